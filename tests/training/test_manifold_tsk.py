from dataclasses import replace

import numpy as np
import pytest
import torch
from scipy.signal import lfilter
from sklearn.naive_bayes import GaussianNB

from bci_server.errors import BciError
from bci_server.pipeline.model.model import Model
from bci_server.pipeline.settings import Settings
from bci_training.data.finding import find_corpus
from bci_training.data.loading import load_training_data
from bci_training.evaluation.metrics import Scored, decoding_figures
from bci_training.evaluation.playback import play
from bci_training.layers.scaling import Standardiser
from bci_training.methods.manifold_tsk import ManifoldTsk, embedding
from bci_training.methods.manifold_tsk.comparisons import Kalman, NaiveBayes
from bci_training.methods.manifold_tsk.decoder import balanced
from bci_training.methods.manifold_tsk.lobes import lobe_of, lobe_sets, under
from bci_training.methods.manifold_tsk.spectra import (
    BandPower,
    Smoother,
    burg,
    gaussian_taps,
    smooth,
)
from bci_training.methods.manifold_tsk.tsk import Tsk, fuzzy_c_means
from bci_training.networks import apply
from bci_training.recipe import load_recipe
from bci_training.training import fit
from bci_training.windows import Windows
from tests.training.planted import FILES, write_people

SMALL = {
    "data.files": FILES,
    "preprocessing.channels": ["Fp1", "Fp2", "C3", "C4", "O1", "O2"],
    "method.embedding": "pca",
    "method.smoothing": 0.3,
}
CORNERS = np.array([[-2, -2], [2, 2], [-2, 2], [2, -2]])


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("manifold")
    write_people(
        folder, load_recipe("manifold-tsk-paper", SMALL).spec, "rhythm", n_people=4, n_trials=12
    )
    return folder


def rows_of(points, labels):
    same = np.full(len(labels), "")
    return Windows(np.float32(points), labels, *[same] * 9)


def clusters(n=400, width=2):
    rng, which = np.random.default_rng(0), np.arange(n) % 4
    points = 0.4 * rng.standard_normal((n, width))
    points[:, :2] += CORNERS[which]
    return points, which


def test_burg_recovers_an_autoregressive_process():
    signal = lfilter([2], [1, -1.2, 0.8], np.random.default_rng(0).standard_normal(20_000))
    coefficients, noise = burg(torch.tensor(signal), 4)
    np.testing.assert_allclose(coefficients, [1, -1.2, 0.8, 0, 0], atol=0.03)
    assert noise.item() == pytest.approx(4, rel=0.05)


def test_band_power_adds_up_to_the_variance_and_lies_in_the_right_band():
    signal = 2 * np.sin(2 * np.pi * 10 * np.arange(800) / 80)
    signal += np.random.default_rng(0).standard_normal(800)
    power = BandPower([(0, 8), (8, 15), (15, 40)], 80, 12)
    densities = np.exp(apply(power, np.float32(signal)[None, None, None]))[0, 0]
    np.testing.assert_allclose(densities * (8, 7, 25), [0.2, 2.175, 0.625], rtol=0.25)


def test_flat_channels_and_pure_tones_stay_finite():
    windows = np.float32([[[np.zeros(80), np.ones(80), 1e5 * np.sin(np.arange(80))]]])
    assert np.isfinite(apply(BandPower([(1, 4), (8, 15)], 80, 20), windows)).all()


@pytest.mark.parametrize("sigma", [0, 2])
def test_live_smoothing_equals_training_smoothing(sigma):
    rows, taps = np.float32(np.random.default_rng(0).normal(5, 1, (12, 3))), gaussian_taps(sigma)
    smoother = Smoother(taps, 3)
    state = torch.zeros(1, smoother.n_state)
    for row, expected in zip(rows, smooth(rows, taps), strict=True):
        found, state = smoother(torch.tensor(row[None]), state)
        np.testing.assert_allclose(found[0], expected, rtol=1e-5)


def test_fuzzy_c_means_finds_the_clusters():
    points, which = clusters()
    memberships = fuzzy_c_means(points, 4, seed=0)
    np.testing.assert_allclose(memberships.sum(axis=1), 1)
    assert len(set(zip(which, memberships.argmax(axis=1), strict=True))) == 4
    assert len(set(memberships.argmax(axis=1))) == 4


def test_tsk_solves_exclusive_or_and_says_how():
    points, which = clusters()
    rows = rows_of(points, which // 2)
    tsk = Tsk(rows, 2, n_rules=4, scale=2, seed=0)
    assert np.mean(tsk.play(rows).argmax(axis=1) == rows.labels) > 0.98
    rules = [line for line in tsk.describe(["same", "opposed"]).splitlines() if "IF" in line]
    assert len(rules) == 4
    for rule in rules:
        assert ("THEN opposed" in rule) == (rule.count("low") == rule.count("high") == 1)


def test_naive_bayes_matches_scikit_learn():
    points, which = clusters()
    rows = rows_of(points * (1 + which[:, None]), np.minimum(which, 2))
    found = torch.softmax(torch.tensor(NaiveBayes(rows, 3).play(rows)), 1)
    expected = GaussianNB().fit(rows.data, rows.labels).predict_proba(rows.data)
    np.testing.assert_allclose(found, expected, atol=1e-3)


def test_kalman_gathers_evidence_that_single_windows_lack():
    labels = np.arange(3000) // 100 % 3
    rows = rows_of(CORNERS[labels] + np.random.default_rng(0).normal(0, 4, (3000, 2)), labels)
    kalman, bayes = (
        np.mean(decoder(rows, 3).play(rows).argmax(axis=1) == labels)
        for decoder in (Kalman, NaiveBayes)
    )
    assert bayes < 0.65 < 0.8 < kalman


def test_the_learnt_map_puts_new_windows_in_their_tsne_cluster():
    points, which = clusters(300)
    points = np.float32(points @ np.random.default_rng(1).standard_normal((2, 8)))
    places = apply(
        embedding.tsne(points[:200], Standardiser(points[:200]), 2, 120, 20, seed=0)[0], points
    )
    centres = np.array([places[:200][which[:200] == c].mean(axis=0) for c in range(4)])
    nearest = np.linalg.norm(places[200:, None] - centres, axis=-1).argmin(axis=1)
    assert np.mean(nearest == which[200:]) > 0.95


def test_a_long_rest_recording_does_not_outweigh_the_task():
    rows = balanced(rows_of(np.zeros((400, 2)), np.repeat([0, 1], [300, 100])), seed=0)
    assert np.bincount(rows.labels + 1).tolist() == [200, 100, 100]


def test_the_projection_keeps_the_class_and_drops_the_person():
    rng, people, labels = np.random.default_rng(0), np.arange(800) // 40, np.arange(800) % 2
    points = rng.standard_normal((800, 8)) + 5 * rng.standard_normal((20, 1))[people]
    points[:, 0] += 4 * labels
    rows = replace(rows_of(points, labels), people=people.astype(str))

    def likeness(projection):
        method = ManifoldTsk(embedding="pca", projection=projection)
        first = apply(method.embed(rows, 0)[0], rows.data)[:, 0]
        return abs(np.corrcoef(first, labels)[0, 1])

    assert likeness(False) < 0.2 < 0.8 < likeness(True)


def test_lobes():
    sites = "Fp1 AFz FC3 FT7 T3 T6 TP8 Cz CP3 P3 PO7 Oz".split()
    assert "".join(lobe_of(site)[0] for site in sites) == "fffttttpppoo"
    assert len(lobe_sets(sites)) == 15
    with pytest.raises(BciError, match="from occipital"):
        under(["frontal"], ["Oz"])
    with pytest.raises(BciError, match="lobes=all"):
        lobe_of("ECG")


def test_the_search_finds_the_lobe_with_the_effect(folder):
    recipe = load_recipe("manifold-tsk-paper", SMALL)
    _, fitted = fit(recipe, load_training_data(recipe, folder))
    ranking = fitted.notes["Lobes, by accuracy on held-out training people"].splitlines()
    assert ["parietal" in line for line in ranking] == [True] * 4 + [False] * 3
    kept = {lobe_of(name) for name in fitted.spec.preprocessing.channels}
    assert kept == set(ranking[0].split("  ")[1].split(", "))
    assert set(fitted.figures) == {"Manifold", "Fuzzy sets"}
    assert fitted.notes["Rules"].count("IF") == 5


@pytest.mark.parametrize("decoder", ["bayes", "lstm", "kalman"])
def test_each_comparison_serves_what_it_learnt(folder, decoder):
    overrides = {"method.decoder": decoder, "method.lobes": ["parietal"], "method.relative": True}
    recipe = load_recipe("manifold-tsk-paper", SMALL | overrides)
    data = load_training_data(recipe, folder)
    content, _ = fit(recipe, data.only(data.people[:3]))
    events = play(Model(content, decoder), find_corpus(recipe.data, folder).runs[3:], Settings())
    assert decoding_figures(Scored.of(events, recipe.spec.classes))["auc"] > 0.9


def test_the_graph_carries_its_state_as_training_did(folder):
    overrides = {"method.decoder": "kalman", "method.lobes": "all", "method.relative": True}
    recipe = load_recipe("manifold-tsk-paper", SMALL | overrides)
    method, data = recipe.build_method(), load_training_data(recipe, folder)
    rows = method.features(data)
    latents = replace(rows, data=apply(method.embed(rows, 0)[0], rows.data))
    trained = method.decode(latents, 2, 0).play(latents)[rows.people == "4"]
    model = Model(fit(recipe, data)[0], "kalman")
    events = play(model, find_corpus(recipe.data, folder).runs[3:], Settings())
    usable = [e for e in events if e["type"] == "prediction" and e["quality"] != "bad"]
    odds = [np.log(e["probabilities"]["arithmetic"] / e["probabilities"]["rest"]) for e in usable]
    assert np.corrcoef(odds, trained[:, 1] - trained[:, 0])[0, 1] > 0.999


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"method.sub_bands": [[30, 45]]}, "half of sfreq"),
        ({"method.order": 50}, "40 or less"),
        ({"method.dimensions": 30}, r"Lower method\.dimensions"),
        ({"training.step": 0.25}, r"Unset training\.step"),
    ],
)
def test_mistakes_name_their_remedy(folder, overrides, message):
    recipe = load_recipe("manifold-tsk-paper", SMALL | {"data.max_people": 2} | overrides)
    with pytest.raises(BciError, match=message):
        ManifoldTsk(**recipe.method).fit(load_training_data(recipe, folder))
