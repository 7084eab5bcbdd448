"""The decision stage, on probabilities that the test chooses."""

from types import SimpleNamespace

import numpy as np
import pytest

from bci_server.pipeline.data import Chunk
from bci_server.pipeline.decisions.commands import Commander
from bci_server.pipeline.decisions.effort import EffortCommander
from bci_server.pipeline.model.spec import Commands, Effort
from bci_server.pipeline.pipeline import Pipeline
from bci_server.pipeline.settings import Settings
from tests.toy import load_toy, predictions, toy_eeg


def commands(rights, step=0.5, bad=(), **settings):
    """The commands after windows that give `right` these probabilities."""
    commander = Commander(Commands(**settings), ("left", "right"), step)
    windows = (
        SimpleNamespace(
            seq=seq,
            end=seq * step,
            lsl_time=0.0,
            bad=seq in bad,
            probabilities=np.array([1 - p, p]),
        )
        for seq, p in enumerate(rights, 1)
    )
    return [command for window in windows for command in commander(window)]


def test_agreeing_windows_add_up_to_a_command_that_none_would_give_alone():
    (command,) = commands([0.8] * 7)
    assert command["label"] == "right"
    assert command["seq"] > 2
    assert command["confidence"] >= 0.9


@pytest.mark.parametrize("rights", [[0.6] * 500, [0.9, 0.1] * 250, [0.1] * 2 + [1.0]])
def test_weak_or_conflicting_evidence_gives_none(rights):
    assert commands(rights) == []


def test_evidence_fades():
    assert commands([0.9] * 4)
    assert not commands([0.9] * 2 + [0.5] * 30 + [0.9] * 2)


def test_windows_in_the_refractory_time_count_for_nothing():
    assert [c["end"] for c in commands([1.0] * 14, refractory=3)] == [0.5, 3.5, 6.5]
    assert len(commands([1.0] * 6 + [0.5] * 4, refractory=3)) == 1


def test_bad_windows_neither_command_nor_count():
    assert not commands([1.0] * 10 + [0.5], bad=range(1, 11))


def test_an_idle_class_is_never_a_command():
    assert {c["label"] for c in commands([0.0] * 20 + [1.0] * 20, idle=("left",))} == {"right"}


def test_a_shorter_step_makes_it_no_surer():
    assert commands([0.7] * 400, step=0.05)[0]["end"] == pytest.approx(
        commands([0.7] * 40)[0]["end"], abs=0.5
    )


def test_confidence_trades_speed_for_errors():
    rights = 1 / (1 + np.exp(-np.random.default_rng(0).normal(0.5, 1.5, 4000)))
    hasty, careful = (
        [c["label"] == "right" for c in commands(rights, confidence=confidence)]
        for confidence in (0.7, 0.95)
    )
    assert len(hasty) > 2 * len(careful) > 0
    assert np.mean(careful) > np.mean(hasty) + 0.1


def test_a_session_commands_at_its_own_confidence_and_leaves_the_probabilities_alone():
    layout, chunk = toy_eeg(30)
    chunk.data[2, 20 * 250 :] *= 0.6
    hasty, careful = (
        Pipeline(load_toy(), layout, Settings(confidence=confidence)).push(
            Chunk(chunk.data, chunk.times)
        )
        for confidence in (0.9, 0.999999)
    )
    assert predictions(hasty) == predictions(careful) == careful
    given = [event for event in hasty if event["type"] == "command"]
    assert {event["label"] for event in given} == {"left"}
    assert 20 < given[0]["end"] < 24


def efforts(log_odds, right):
    """When commands come, from a model that also gives these log odds of effort."""
    commander = EffortCommander(Commands(), ("left", "right"), 0.5, Effort())
    windows = (
        SimpleNamespace(
            seq=seq, end=seq / 2, lsl_time=0.0, bad=False, features=[0.0, odds],
            probabilities=np.array([1 - p, p]),
        )
        for seq, (odds, p) in enumerate(zip(log_odds, right, strict=True), 1)
    )  # fmt: skip
    return [(each["seq"], each["label"]) for window in windows for each in commander(window)]


def test_a_model_that_gives_effort_commands_once_as_the_effort_begins():
    assert efforts([-1] * 40 + [1] * 40, [0.5] * 40 + [0.9] * 40) == [(42, "right")]


def test_neither_a_rebound_nor_a_lasting_bias_is_a_command():
    assert efforts([0] * 40 + [-1] * 10, [0.5] * 40 + [0.01] * 10) == []
    assert efforts([-1] * 80 + [1] * 10, [0.9] * 90) == []
