"""The five published methods as shipped models.

The files were trained on the people scored here, so the floors only guard against regressions.
"""

import numpy as np
import pytest
from typer.testing import CliRunner

from bci_server.cli.app import app
from bci_server.models import load_model, shipped_models
from bci_server.pipeline.adaptation.auc import auc
from bci_server.pipeline.settings import Settings
from bci_training.data.finding import find_corpus
from bci_training.data.runs import by_person
from bci_training.evaluation.metrics import Scored, decoding_figures
from bci_training.evaluation.playback import play
from bci_training.recipe import load_recipe
from tests.demo.simulation import simulate

NAMES = ("lr-cnn", "manifold-tsk", "mhrf", "rcsp-wmem", "topogram-cnn")


@pytest.mark.parametrize(
    ("name", "folder", "people", "figure", "floor"),
    [
        ("lr-cnn", "p300_speller", ["08"], "auc", 0.8),
        ("manifold-tsk", "eegmat", ["01", "02", "03", "04"], "window_accuracy", 0.66),
        ("mhrf", "eegmmidb", ["002", "007"], "trial_accuracy", 0.75),
        ("rcsp-wmem", "eegmmidb", ["002", "007"], "trial_accuracy", 0.75),
        ("topogram-cnn", "eegmmidb", ["002", "007"], "trial_accuracy", 0.75),
    ],
)
def test_floor_on_real_eeg(data, name, folder, people, figure, floor):
    model, recipe = load_model(name), load_recipe(name, {"data.people": people})
    sessions = by_person(find_corpus(recipe.data, data / folder).runs).values()
    played = (play(model, runs, Settings(labels=recipe.data.labels)) for runs in sessions)
    found = [decoding_figures(Scored.of(events, model.spec.classes))[figure] for events in played]
    assert np.mean(found) > floor


@pytest.mark.parametrize("name", NAMES)
def test_it_follows_the_demos_simulated_person(name):
    model = load_model(name)
    spec = model.spec
    windows, labels = simulate(model, 90)
    if spec.preprocessing.trigger:
        cued = [(window.marker.split("/")[0], window) for window in windows]
    else:
        cued = [(cue.label, window) for window in windows if (cue := labels.of(window))]
    second = spec.classes[1]
    scores = np.array([window.probabilities[second] for _, window in cued])
    assert auc(scores, np.array([cue == second for cue, _ in cued])) > 0.8


def test_they_alone_name_a_paper_and_together_take_under_15_mb():
    paths = {name: path for name, path in shipped_models().items() if load_model(name).spec.paper}
    assert tuple(paths) == NAMES
    assert sum(path.stat().st_size for path in paths.values()) < 15e6


def test_bci_models_lists_them_after_the_recommended_ones():
    recommended, published = CliRunner().invoke(app, ["models"]).output.split("Published methods")
    assert "motor-imagery" in recommended.splitlines()
    assert set(NAMES) <= set(published.splitlines()) - set(recommended.splitlines())
