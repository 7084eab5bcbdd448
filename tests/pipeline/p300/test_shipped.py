"""The P300 model and its recipe on real EEG."""

from dataclasses import replace

import numpy as np
import pytest
from sklearn.metrics import roc_auc_score

from bci_server.models import load_model
from bci_server.pipeline.data import Marker
from bci_server.pipeline.model.model import Model
from bci_server.pipeline.pipeline import Pipeline
from bci_server.pipeline.settings import Settings
from bci_server.recordings import open_recording
from bci_training.recipe import load_recipe
from bci_training.training import train
from tests.pipeline.p300.flashes import of_type, spelt, target_probabilities


def decode(model, data, hide=False, gain=1, **settings):
    """Person 09, whose response comes early: the events, and which flashes were targets."""
    pipeline, events, truth = None, [], []
    for path in sorted((data / "p300_speller" / "s09").glob("*.edf")):
        recording = open_recording(path)
        pipeline = pipeline or Pipeline(model, recording.layout, Settings(**settings))
        pipeline.rewind(recording.layout)
        for item in recording.play():
            if not isinstance(item, Marker):
                item = replace(item, data=gain * item.data)
            else:
                kind, _, flash = item.text.partition("/")
                truth += [kind == "target"] * (kind != "select")
                if hide:
                    item = replace(item, text=kind if kind == "select" else flash)
            events += pipeline.push(item)
    return events, np.array(truth)


def test_the_shipped_model_states_its_terms():
    spec = load_model("p300").spec
    assert "non-commercial" in spec.terms
    assert "retrain" in spec.terms
    assert spec.preprocessing == load_recipe("p300").spec.preprocessing


def test_the_shipped_model_spells_without_labels(data):
    """It was trained on this person, so this only guards the file and the pipeline."""
    hidden, truth = decode(load_model("p300"), data, hide=True)
    shown, _ = decode(load_model("p300"), data)
    assert roc_auc_score(truth, target_probabilities(hidden)) > 0.8
    assert spelt(hidden) == "LUKASWATER"
    np.testing.assert_array_equal(target_probabilities(hidden), target_probabilities(shown))
    assert of_type("selection", hidden) == of_type("selection", shown)


@pytest.fixture(scope="module")
def stranger(data):
    recipe = load_recipe("p300", {"data.people": ["03", "05", "07", "08", "10"]})
    return Model(train(recipe, data / "p300_speller")[0], "without 09")


def test_the_recipe_decodes_an_unseen_person_and_ftrl_helps(stranger, data):
    events, truth = decode(stranger, data, adapt="ftrl")
    frozen = target_probabilities(events, "frozen")
    assert roc_auc_score(truth, frozen) > 0.76
    assert frozen.mean() == pytest.approx(truth.mean(), abs=0.03)
    assert roc_auc_score(truth, target_probabilities(events)) > 0.85


def test_ftrl_overrules_the_model_on_inverted_eeg(stranger, data):
    events, truth = decode(stranger, data, gain=-1, adapt="ftrl")
    assert roc_auc_score(truth, target_probabilities(events, "frozen")) < 0.4
    assert roc_auc_score(truth[900:], target_probabilities(events)[900:]) > 0.8
