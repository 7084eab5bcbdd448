"""Cues recalibrate a user's confidence, and learning from them does no harm."""

import numpy as np
import pytest

from bci_server import BciError, Layout, Marker, Pipeline, Settings, load_model
from tests.pipeline.test_decisions import IMAGERY, feed, only, pieces
from tests.toy import load_toy, toy_eeg

ROWS = {"left": 2, "right": 0}
TURNS = ["left", "right"] * 12
UNSCORED = IMAGERY | {"scores": {"auc": 0.5}, "provenance": {"caps": {}}}


def session(done, cued, spec=IMAGERY, snapshot=None, **settings):
    """A trial every 5 s, in which the user does one thing and the marker says another."""
    layout, chunk = toy_eeg(5 * len(done) + 20)
    starts = 15 + 5 * np.arange(len(done))
    for start, name in zip(starts, done, strict=True):
        chunk.data[ROWS[name], (chunk.times >= start) & (chunk.times < start + 4)] *= 0.3
    pipeline = Pipeline(load_toy(spec=spec), layout, Settings(**settings))
    if snapshot:
        pipeline.restore(snapshot)
    markers = [Marker(float(start), text) for start, text in zip(starts, cued, strict=True)]
    return pipeline, feed(pipeline, [*markers, *pieces(chunk)]) + pipeline.finish()


def labels(events):
    return [decision["label"] for decision in only("decision", events)]


def messages(events):
    return " ".join(event["message"] for event in only("status", events))


def test_a_user_whose_cues_bear_the_decoder_out_stays_sure():
    assert labels(session(TURNS, TURNS)[1]) == TURNS


def test_a_weak_user_gets_best_guesses_but_no_sure_ones_and_a_profile_remembers():
    pipeline, events = session(TURNS, ["left", "left", "right", "right"] * 6)
    assert labels(events)[:8] == TURNS[:8] and not any(labels(events)[-8:])
    assert [decision["best"] for decision in only("decision", events)] == TURNS
    assert "little better than chance" in messages(events)
    saved, asked = pipeline.snapshot(), ["decide"] * 2
    _, later = session(TURNS[:2], asked, snapshot=saved)
    assert not any(labels(later)) and not only("command", later)
    older = {k: v for k, v in saved.items() if not k.startswith(("calibration.", "ftrl.leads"))}
    assert labels(session(TURNS[:2], asked, snapshot=older)[1]) == TURNS[:2]
    with pytest.raises(BciError, match="damaged"):
        pipeline.restore(saved | dict.fromkeys(saved.keys() - older.keys(), np.zeros(1)))


def test_a_model_scored_at_chance_is_silent_until_cues_of_two_classes_show_that_it_works():
    for done, cued in ((TURNS, ["decide"] * 24), (["left"] * 24, ["left"] * 24)):
        _, events = session(done, cued, UNSCORED)
        assert not any(labels(events)) and not only("command", events)
        assert "not known to work on this cap" in messages(events)
    _, events = session(TURNS, TURNS, UNSCORED)
    assert not any(labels(events)[:8]) and labels(events)[-8:] == TURNS[-8:]
    assert only("command", events) and "decoder works" in messages(events)


def test_ftrl_learns_next_to_nothing_while_only_one_class_is_cued():
    cues = (["left"] * n + ["decide"] * (24 - n) for n in (4, 24))
    few, many = (session(TURNS, cued, adapt="ftrl")[0] for cued in cues)
    assert np.array_equal(few.snapshot()["ftrl.weights"], many.snapshot()["ftrl.weights"])
    assert many.adaptation.scores(0)["using"] == "frozen"


@pytest.mark.parametrize("gone", [False, True])
def test_an_abandoned_trial_is_decided_but_teaches_nothing(gone):
    layout, chunk = toy_eeg(20)
    pipeline = Pipeline(load_toy(spec=IMAGERY), layout, Settings(adapt="ftrl"))
    feed(pipeline, pieces(chunk, 0, 10))
    trial = pipeline.decide(truth="left")
    feed(pipeline, pieces(chunk, 10, 11))
    if gone:
        pipeline.abandon(pipeline.frontend.now - trial.start)
    feed(pipeline, pieces(chunk, 11))
    assert trial.decision["truth"] == (None if gone else "left")
    assert pipeline.snapshot()["ftrl.weights"].any() != gone


def test_a_profile_keeps_what_was_learnt_at_other_flicker_rates():
    model = load_model("ssvep")

    def reopened(snapshot, *rates):
        layout = Layout("cap", 256, model.spec.preprocessing.channels)
        pipeline = Pipeline(model, layout, Settings(frequencies=rates))
        if snapshot:
            pipeline.restore(snapshot)
        return pipeline.snapshot()

    first = reopened(None, 13, 17)
    first["flicker.lean"] += 1
    second = reopened(first, 15, 19)
    assert not second["flicker.lean"].any()
    again = reopened(reopened(second, 21, 23), 13, 17)
    assert np.array_equal(again["flicker.lean"], first["flicker.lean"])
