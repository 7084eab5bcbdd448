import re
from dataclasses import replace

import numpy as np
import pytest
import torch
from mne.time_frequency import tfr_array_morlet

from bci_server.errors import BciError
from bci_server.pipeline.model.model import Model
from bci_training.export import export_torch
from bci_training.export.graphs import describe
from bci_training.layers.scalp import mirror
from bci_training.methods.topogram_cnn import TopogramCnn, scalp
from bci_training.methods.topogram_cnn.blinks import find_blinks
from bci_training.methods.topogram_cnn.clusters import Cluster, ClusterTest, shifts
from bci_training.methods.topogram_cnn.network import Network, Perturbation
from bci_training.methods.topogram_cnn.resnet import ResNet
from bci_training.recipe import load_recipe
from bci_training.training import fit
from tests.training.methods.planted import planted_data, tone

SMALL = {
    "method.eyes": [],
    "method.test.permutations": 200,
    "method.reference": "average",
    "method.symmetric": False,
    "method.schedule": {"epochs": 4, "batch_size": 16, "held_out": 0},
}
RECIPE = load_recipe("topogram-cnn", SMALL)
PREPROCESSING = RECIPE.spec.preprocessing
CHANNELS = PREPROCESSING.channels
SITES = CHANNELS[7:]
PLACES = scalp.flatten(SITES)
LINKED = scalp.neighbours(PLACES)
TIMES, FREQUENCIES = np.array([1.0, 2.0, 3.0]), np.array([8.0, 12.0, 25.0])


def burst(window, label, person, rng):
    """20 Hz over C4 and CP4, from 1.75 to 2.5 s after the first class's cue."""
    for name in ("C4", "CP4") if label == 0 else ():
        window[0, CHANNELS.index(name), 375:450] += 0.7 * tone(20, PREPROCESSING, rng)[:75]


def perturbation(memory=1):
    identity = np.eye(len(CHANNELS))
    return Perturbation(PREPROCESSING, identity, np.array([-1.0]), TIMES, FREQUENCIES, memory)


def test_a_planted_cluster_is_recovered_and_decoded():
    content, fitted = fit(RECIPE, planted_data(RECIPE.spec, burst, 14, 20))
    first, stability, *_ = fitted.notes["Clusters"].splitlines()
    *bounds, sites = re.search(r"left at (.+)-(.+) Hz, (.+)-(.+) s, over (.+) \(", first).groups()
    low, high, start, end = map(float, bounds)
    assert 17 <= low < 20 < high <= 23
    assert (start, end) == pytest.approx((1.75, 2.5), abs=0.16)  # A wavelet's sigma.
    # A cluster's edge takes in a few points by chance.
    assert {"C4", "CP4"} <= set(sites.split()) <= {"C4", "CP4", "C2", "C6", "FC4", "P4"}
    assert "found 14 times in 14" in stability
    assert "Cluster maps" in fitted.figures

    model, right = Model(content, "planted"), []
    inputs, stranger = model.blank_inputs(), planted_data(RECIPE.spec, burst, 1, 40, seed=1).stack()
    for window, label in zip(stranger.data, stranger.labels, strict=True):
        scores, _, inputs["state"] = model.run(inputs | {"windows": window[None]})
        right.append(scores.argmax() == label)
    assert np.mean(right) > 0.8


def test_the_maps_are_of_the_scalp():
    assert load_recipe("topogram-cnn").spec.preprocessing.align is None


def test_each_clusters_map_is_an_example_and_a_mirror_swaps_the_hands():
    boxes, opposite = torch.eye(3)[:, None].expand(3, 3, 3), mirror(SITES)
    votes, painter = np.array([3.0, 1.0, 0.0]), scalp.painter(PLACES, 16)
    resnet = ResNet(1, [1], 4, 16)
    network = Network(perturbation(), boxes, painter, resnet, True, votes, opposite).eval()
    means = torch.rand(2, 3, len(SITES))
    assert network.topograms(means).shape == (6, 1, 16, 16)
    scores = network.classify(means)[0]
    alone = [network.classify(means[:, [cluster] * 3])[0] for cluster in range(2)]
    torch.testing.assert_close(scores, 0.75 * alone[0] + 0.25 * alone[1])
    torch.testing.assert_close(network.classify(means[..., opposite])[0], -scores)


def test_shuffled_labels_give_no_significant_cluster():
    data, rng = planted_data(RECIPE.spec, burst, 14, 20), np.random.default_rng(0)
    shuffled = [replace(each, labels=rng.permutation(each.labels)) for each in data.sessions]
    with pytest.raises(BciError, match="No significant cluster among 14 training people"):
        fit(RECIPE, replace(data, sessions=shuffled))


def test_false_alarms_come_at_about_alpha():
    rng, test, alarms = np.random.default_rng(0), ClusterTest(min_neighbours=0, permutations=60), 0
    for seed in range(40):
        try:
            alarms += bool(test.run(rng.standard_normal((12, 16, 4, 4)), LINKED, seed))
        except BciError as error:
            assert "No significant cluster" in str(error)
    assert alarms <= 6


def test_a_channel_needs_its_neighbours():
    differences = np.random.default_rng(0).standard_normal((12, 16, 6, 6))
    patch = [SITES.index(name) for name in ("C3", "C1", "CP3")]
    differences[:, patch, :2, :2] += 3
    differences[:, SITES.index("C6"), 3:, 3:] -= 3
    strict, lax = (
        ClusterTest(min_neighbours=n, permutations=200).run(differences, LINKED, 0).clusters
        for n in (2, 0)
    )
    assert [np.flatnonzero(each.mask.any((1, 2))).tolist() for each in strict] == [patch]
    assert [each.mass > 0 for each in lax] == [True, False]


def test_too_few_people_are_told_so():
    with pytest.raises(BciError, match=r"needs 6 training people .* and has 5"):
        ClusterTest().run(np.ones((5, 16, 4, 4)), LINKED, 0)


def test_shifts_follow_equations_4_and_5():
    def cluster(times, frequencies, mass=1.0):
        mask = np.zeros((1, 10, 10), bool)
        mask[0, times, frequencies] = True
        return Cluster(mask, mass, 0.01)

    grid, common = np.arange(10.0), cluster(slice(2, 7), slice(0, 6))
    moved, opposite = cluster(slice(3, 9), slice(0, 5)), cluster(slice(2, 7), slice(0, 6), -1.0)
    assert shifts(common, [opposite, moved], grid, grid) == pytest.approx([3 / 8, 1 / 10])
    assert np.isnan(shifts(common, [opposite], grid, grid)).all()


def test_the_change_from_baseline_matches_mnes_morlet_power():
    windows = np.random.default_rng(0).standard_normal((1, *PREPROCESSING.shape), np.float32)
    power = tfr_array_morlet(windows[:, 0], 100, FREQUENCIES, n_cycles=FREQUENCIES, output="power")
    ratios = (power[..., [300, 400, 500]] / power[..., [100]]).swapaxes(2, 3)
    module = perturbation()
    change, _ = module(torch.tensor(windows), torch.zeros(1, module.n_state))
    # MNE's wavelets run to five sigmas, and ours to three.
    assert np.quantile(np.abs(np.log((1 + change.numpy()) / ratios)), 0.9) < 0.03


def test_the_baseline_runs_over_earlier_trials_but_for_bad_ones():
    session = planted_data(RECIPE.spec, burst, 1, 3).sessions[0]
    gains = np.array([1, 100, 2], np.float32)[:, None, None, None]
    session = replace(
        session, data=session.data[:1] * gains, quality=np.array(["good", "bad", "good"])
    )
    own, running = (1 + perturbation(memory).session(session) for memory in (1, 30))
    np.testing.assert_allclose(own[2], own[0], atol=1e-3, rtol=1e-3)
    np.testing.assert_allclose(running[2], 2 * own[0], atol=1e-3, rtol=1e-3)


def test_blinks_are_removed_and_the_brain_is_kept():
    rng = np.random.default_rng(0)
    brain = (np.eye(6) + 0.2 * rng.random((6, 6)))[:, 1:] @ rng.laplace(size=(5, 4000))
    blinks = np.outer([1, 0.9, 0.5, 0.3, 0.1, 0.05], 30 * (np.arange(4000) % 400 < 20))
    cleaner = find_blinks(brain + blinks, [0, 1], seed=0).cleaner
    assert np.std(cleaner @ (brain + blinks) - brain) < 0.1 * np.std(blinks)
    assert find_blinks(rng.standard_normal((6, 4000)), [0, 1], seed=0).pattern is None


@pytest.mark.parametrize(("name", "top", "right"), [("FC3", True, False), ("P4", False, True)])
def test_a_topogram_is_seen_from_above_with_the_nose_up(name, top, right):
    image = scalp.painter(PLACES, 64)[SITES.index(name)]
    row, column = np.unravel_index(image.argmax(), image.shape)
    assert (row < 32, column > 32) == (top, right)


def test_resnet_50_at_224_pixels_takes_a_step_and_exports():
    paper = TopogramCnn()
    resnet = ResNet(3, paper.blocks, paper.width)
    assert sum(weights.numel() for weights in resnet.parameters()) == 23_508_032  # As published.

    torch.manual_seed(0)
    painter = scalp.painter(scalp.flatten(CHANNELS), paper.pixels)
    network = Network(perturbation(), torch.eye(3)[:, None].expand(3, 3, 3), painter, resnet)
    means = torch.rand(2, 3, len(CHANNELS))
    assert network.topograms(means).shape == (2, 3, 224, 224)

    def loss():
        return torch.nn.functional.cross_entropy(network.classify(means)[0], torch.tensor([0, 1]))

    (before := loss()).backward()
    torch.optim.Adam(network.parameters(), 1e-5).step()
    assert loss() < before

    fitted = export_torch(network, RECIPE.spec, network.perturbation.n_state)
    model = Model(describe(fitted.graph, fitted.spec), "resnet-50")
    inputs = model.blank_inputs() | {"windows": torch.randn(1, *PREPROCESSING.shape).numpy()}
    np.testing.assert_allclose(model.run(inputs)[0], fitted.scores(inputs), atol=1e-4)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"classes": ["left", "right", "feet"]}, "two classes"),
        ({"preprocessing.trigger": None}, "Set preprocessing.trigger"),
        ({"preprocessing.window": 5.5}, "tmin = -2 and preprocessing.window = 6"),
        ({"method.band": [8, 45]}, "holds method.band"),
        ({"method.interval": [2, 1]}, "interval must rise"),
        ({"method.eyes": ["EOG"]}, "names EOG"),
        ({"method.exclude": [c for c in CHANNELS if c[-1] != "z"]}, "not in one line"),
    ],
)
def test_unsuitable_settings_are_refused(change, message):
    with pytest.raises(BciError, match=message):
        recipe = load_recipe("topogram-cnn", SMALL | change)
        fit(recipe, planted_data(recipe.spec, burst, 2, 4))
