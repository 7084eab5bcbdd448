from dataclasses import replace

import numpy as np
import pytest
import pywt
import torch
from scipy.linalg import eigh
from scipy.optimize import minimize

from bci_server.errors import BciError
from bci_training.data.loading import load_training_data
from bci_training.layers.csp import class_means, covariances, csp
from bci_training.methods.rcsp_wmem import RcspWmem, filters, selection, wmem
from bci_training.methods.rcsp_wmem.head import distances, template
from bci_training.methods.rcsp_wmem.network import SubBandEntropy
from bci_training.methods.rcsp_wmem.parcels import grow_parcels, prelocalise
from bci_training.recipe import load_recipe
from bci_training.training import fit
from tests.training.planted import FILES, write_people

CHANNELS = load_recipe("rcsp-wmem-paper").spec.preprocessing.channels
SMALL = {"data.files": FILES, "method.gammas": [0, 0.1], "method.schedule.epochs": 3}


@pytest.fixture(scope="module")
def head():
    return template(CHANNELS)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("rcsp")
    write_people(folder, load_recipe("rcsp-wmem-paper").spec, "rhythm", n_people=5, n_trials=12)
    return folder


@pytest.fixture(scope="module")
def planted(folder):
    return load_training_data(load_recipe("rcsp-wmem-paper", SMALL), folder)


def noisy_channel_per_class(n_classes=2):
    windows = np.random.default_rng(0).standard_normal((90, 6, 100))
    labels = np.arange(90) % n_classes
    windows[np.arange(90), labels] *= 3
    return windows, labels


def test_csp_gives_the_extreme_generalised_eigenvectors():
    windows, labels = noisy_channel_per_class()
    means = class_means(covariances(windows), labels, 2)
    expected = eigh(means[1], means.sum(axis=0))[1].T[[0, 1, -2, -1]]
    np.testing.assert_allclose(np.abs(csp(means)), np.abs(expected), atol=1e-8)


def test_csp_of_three_classes_survives_an_average_reference():
    windows, labels = noisy_channel_per_class(3)
    windows -= windows.mean(axis=1, keepdims=True)
    found = csp(class_means(covariances(windows), labels, 3), n_pairs=1)
    assert np.abs(found[::2]).argmax(axis=1).tolist() == [0, 1, 2]


def test_beta_and_gamma_follow_equations_9_and_10():
    windows, labels = noisy_channel_per_class()
    matrices, specific, beta, gamma = covariances(windows), np.arange(90) < 20, 0.3, 0.2
    expected = []
    for label in (0, 1):
        own, generic = (matrices[(labels == label) & rows] for rows in (specific, ~specific))
        mixed = (1 - beta) * own.sum(axis=0) + beta * generic.sum(axis=0)
        mixed /= (1 - beta) * len(own) + beta * len(generic)
        expected.append((1 - gamma) * mixed + gamma / 6 * np.trace(mixed) * np.eye(6))
    means = filters.weighted_means(matrices, labels, filters.window_weights(specific, beta), 2)
    found = filters.regularised_csp(means, gamma, 2)
    np.testing.assert_allclose(np.abs(found), np.abs(csp(np.array(expected))), atol=1e-8)


@pytest.mark.parametrize("n_samples", [250, 125])
def test_sub_band_entropy_matches_pywavelets(n_samples):
    rng = np.random.default_rng(0)
    window, spatial = rng.standard_normal((5, n_samples)), rng.standard_normal((4, 5))
    bands = pywt.wavedec(spatial @ window, "db3", "zero", 3)[::-1]
    shares = [band**2 / sum((each**2).sum() for each in bands) for band in bands]
    expected = np.log([-(p * np.log(p)).sum(axis=1) for p in shares]).T.ravel()
    found = SubBandEntropy(spatial)(torch.tensor(window[None, None], dtype=torch.float32))
    np.testing.assert_allclose(found[0], expected, atol=1e-4)


def test_the_dual_optimum_matches_a_general_optimiser():
    rng = np.random.default_rng(0)
    roots = rng.standard_normal((7, 5, 2))
    fields, boxes = roots @ roots.mT, 6 * rng.standard_normal((3, 5))
    variances, active = rng.uniform(0.1, 2, (3, 7)), rng.uniform(0.01, 0.9, (3, 7))
    found, _ = wmem.maximise_dual(boxes, fields, variances, active)

    def negative_dual(x, box, v, a):
        free_energy = np.logaddexp(np.log(1 - a), np.log(a) + v * (fields @ x @ x) / 2).sum()
        return free_energy + x @ x / 2 - x @ box

    for multipliers, *problem in zip(found, boxes, variances, active, strict=True):
        expected = minimize(negative_dual, np.zeros(5), tuple(problem)).x
        np.testing.assert_allclose(multipliers, expected, atol=1e-3)


def test_parcels_share_out_the_cortex_from_the_prelocalised_source(head):
    gain = head.gain - head.gain.mean(axis=0)
    scores = prelocalise(gain[:, [200]].T, gain)[0]
    parcels = grow_parcels(scores, head.adjacency)
    assert 200 in parcels[0]
    assert sorted(np.concatenate(parcels)) == list(range(len(head.sources)))


def test_shrinkage_removes_most_noise_and_keeps_a_burst():
    noise = np.random.default_rng(0).standard_normal((8, 256))
    burst = 30 * np.sin(np.arange(256)) * np.exp(-(((np.arange(256) - 128) / 15) ** 2))
    assert (wmem.wavelet_boxes(noise) ** 2).sum() < 0.25 * (noise**2).sum()
    assert (wmem.wavelet_boxes(noise + burst) ** 2).sum() > 0.8 * 8 * (burst**2).sum()


@pytest.mark.parametrize("site", ["C3", "Pz", "FC4"])
def test_wmem_finds_a_patch_and_spreads_less_than_minimum_norm(head, site):
    away = distances(head.electrodes[[CHANNELS.index(site)]], head.sources)[0]
    noise = head.gain @ np.random.default_rng(0).standard_normal((len(away), 2250))
    burst = 20 * np.sin(np.arange(250)) * np.exp(-(((np.arange(250) - 125) / 25) ** 2))
    eeg = np.outer(head.gain @ (away < 15), burst) + noise[:, :250]
    whitener = wmem.whitening(np.cov(noise[:, 250:]))
    boxes, gain = wmem.strongest(wmem.wavelet_boxes(whitener @ eeg), 8), whitener @ head.gain
    entropic = (wmem.wmem(boxes, gain, head) ** 2).sum(axis=0)
    linear = (wmem.minimum_norm(boxes, gain) ** 2).sum(axis=0)
    assert away[entropic.argmax()] < 15
    outside = np.maximum(away - 15, 0)
    assert np.average(outside, weights=entropic) < 0.5 * np.average(outside, weights=linear)


def test_single_trials_show_the_rhythm_that_each_class_keeps(planted, head):
    left, right = selection.trial_sources(planted, head)
    assert "C3" in np.array(CHANNELS)[selection.pick_channels(left[None], head, 4)]
    assert "C4" in np.array(CHANNELS)[selection.pick_channels(right[None], head, 4)]


def test_the_average_is_locked_to_the_cue_and_not_to_the_window(planted, head):
    rng, sessions = np.random.default_rng(0), []
    beneath = distances(head.electrodes[[CHANNELS.index("P4")]], head.sources).argmin()
    pattern = head.gain[:, beneath] / head.gain[:, beneath].max()
    for session in planted.sessions:
        since_cue = 0.5 + rng.integers(50, size=len(session)) / 100
        wave = np.sin(2 * np.pi * 11 * (since_cue[:, None] + np.arange(250) / 100))
        data = rng.standard_normal(session.data.shape) + pattern[:, None] * wave[:, None, None] / 2
        sessions.append(replace(session, data=data, since_cue=since_cue))
    maps = selection.average_sources(replace(planted, sessions=sessions), head)
    assert [CHANNELS[index] for index in selection.pick_channels(maps, head, 1)] == ["P4"]


def test_a_user_is_matched_with_the_people_who_are_like_them(planted):
    mirrored = [replace(s, labels=1 - s.labels) for s in planted.sessions[2:]]
    data = replace(planted, sessions=[*planted.sessions[:2], *mirrored])
    recipe = load_recipe("rcsp-wmem-paper", SMALL | {"method.user": "5", "method.sources": "off"})
    _, fitted = fit(recipe, data)
    assert sorted(fitted.notes["Best-matched people"].split(", ")) == ["3", "4"]
    assert float(fitted.notes["Regularisation"].split()[1].rstrip(",")) < 0.5


@pytest.mark.parametrize(
    "overrides",
    [{"method.sources": "average"}, {"method.regularised": False}, {"preprocessing.align": {}}],
)
def test_one_person_trains_a_model_of_the_picked_channels(folder, overrides):
    recipe = load_recipe("rcsp-wmem-paper", SMALL | {"data.people": ["1"]} | overrides)
    _, fitted = fit(recipe, load_training_data(recipe, folder))
    assert 8 <= len(fitted.spec.preprocessing.channels) <= 16
    assert fitted.notes["Channels"] == ", ".join(fitted.spec.preprocessing.channels)
    assert "Sources" in fitted.figures


def test_mistakes_name_their_remedy(planted):
    with pytest.raises(BciError, match=r"method\.user is 'zed'.*1, 2"):
        RcspWmem(user="zed").fit(planted)
    with pytest.raises(BciError, match=r"EMG.*sources=off"):
        template(("C3", "EMG"))
    spec = load_recipe("tangent-space").spec
    with pytest.raises(BciError, match="needs one band"):
        RcspWmem().fit(replace(planted, spec=spec))
