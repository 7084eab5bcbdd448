"""What the contract test of all methods leaves out."""

from dataclasses import replace
from typing import get_args

import numpy as np
import pytest
import torch

from bci_server.pipeline.model.model import Model
from bci_server.pipeline.model.spec import Ftrl
from bci_server.pipeline.settings import Settings
from bci_training.data.finding import find_corpus
from bci_training.data.loading import training_data
from bci_training.evaluation.playback import play
from bci_training.layers.convolutions import convolutions
from bci_training.layers.flashes import balanced_by_repeats
from bci_training.methods.erp_baseline import Classifier
from bci_training.methods.lr_cnn import FtrlOptimizer, LrCnn
from bci_training.methods.lr_cnn.latency import LatencySearch
from bci_training.recipe import load_recipe
from bci_training.training import fit
from tests.pipeline.p300.flashes import of_type, target_probabilities
from tests.training.methods.planted import planted_data
from tests.training.planted import FILES, write_people

TRAITS = {"1": {"age": 25, "sex": "female"}, "2": {"age": 44, "sex": "male"}}


@pytest.fixture(scope="module")
def train(tmp_path_factory):
    folder = tmp_path_factory.mktemp("flashes")
    write_people(folder, load_recipe("lr-cnn-paper").spec, "evoked", n_people=3, n_trials=60)

    def train(name, overrides):
        recipe = load_recipe(name, {"data.files": FILES, "method.schedule.epochs": 2} | overrides)
        corpus = find_corpus(recipe.data, folder)
        model = Model(fit(recipe, training_data(recipe, corpus))[0], name)
        return lambda **settings: play(model, corpus.runs[:1], Settings(**settings))

    return train


def test_the_maps_have_the_papers_sizes():
    assert convolutions(LrCnn().kernels, 31, 90, 2)[-1].in_features == 6448


def test_ftrl_starts_from_the_initial_weights_and_prunes():
    weights = torch.nn.Parameter(torch.tensor([0.5, 0.1]))
    optimizer = FtrlOptimizer([weights], Ftrl(alpha=0.1, beta=1, l1=5, l2=0))
    weights.grad = torch.zeros(2)
    optimizer.step()
    assert weights.tolist() == pytest.approx([0.5, 0.1])
    weights.grad = torch.tensor([0.0, 3.0])
    optimizer.step()
    optimizer.step()
    assert weights.tolist() == [pytest.approx(0.5), 0]


@pytest.mark.parametrize("latency", [-4, 0, 4])
def test_a_users_latency_is_found_without_labels(latency):
    def detector(windows, participant):
        odds = windows[:, 0, 0, 30]
        return torch.stack([0 * odds, odds], 1), windows.flatten(1)

    search = LatencySearch(detector, load_recipe("lr-cnn").spec.preprocessing, reach=0.04)
    windows = torch.randn(500, 1, 1, 1, 80, generator=torch.Generator().manual_seed(0))
    windows[::6, ..., 30 + latency] += 3
    state = torch.zeros(1, search.n_state)
    for window in windows:
        scores, _, state = search(window, torch.zeros(1, 0), state)
    assert scores[0, 1].item() == pytest.approx(window[0, 0, 0, 30 + latency].item(), abs=0.01)


def test_every_flash_trains_and_the_classes_are_balanced():
    data = planted_data(load_recipe("lr-cnn").spec, lambda *_: None, 1, 12)
    data = replace(data, sessions=[replace(data.sessions[0], labels=np.arange(12) // 10)])
    rows, log_shares = balanced_by_repeats(data)
    assert np.bincount(rows.trials).tolist() == [1] * 10 + [5, 5]
    np.testing.assert_allclose(np.exp(log_shares), [10 / 12, 2 / 12])


def test_traits_are_optional_and_an_untrained_category_is_unknown(train):
    session = train("lr-cnn", {"data.traits": TRAITS})
    unknown, known, untrained = (
        target_probabilities(session(participant=traits))
        for traits in ({}, TRAITS["1"], {"age": 70, "handedness": "left"})
    )
    assert np.abs(known - unknown).max() > 1e-3
    np.testing.assert_array_equal(untrained, unknown)


def test_a_recipe_may_name_no_traits(train):
    assert len(target_probabilities(train("lr-cnn", {"participant": None})())) == 60


def test_it_runs_free_and_takes_no_labels_from_flashes(train):
    events = train("lr-cnn-free", {})()
    spans = [(event["start"], event["end"]) for event in of_type("prediction", events)]
    assert spans[:3] == [(0, 1), (0.5, 1.5), (1, 2)]
    assert not of_type("adaptation", events)


@pytest.mark.parametrize("classifier", get_args(Classifier))
def test_each_baseline_exports_and_learns(train, classifier):
    method = {"method.name": "erp-baseline", "method.classifier": classifier}
    events = train("lr-cnn-paper", method | {"method.schedule.epochs": 40})()
    assert np.mean([e["label"] == e["truth"] for e in of_type("prediction", events)]) > 0.7
