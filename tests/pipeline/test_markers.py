"""Where markers land, and which windows they label."""

from types import SimpleNamespace

import numpy as np
import pytest

from bci_server import Chunk, Marker, Pipeline, Settings
from bci_server.pipeline.adaptation.labels import Labels
from bci_server.pipeline.model.spec import Trial
from tests.toy import load_toy, predictions, toy_eeg

LOCKED = load_toy(trigger="flash", sfreq=250)


def push(pipeline, *items):
    return [event for item in items for event in pipeline.push(item)]


@pytest.mark.parametrize("true_rate", [250, 250.27, 249.1])
def test_markers_do_not_drift_when_the_rate_is_off_nominal(true_rate):
    layout, chunk = toy_eeg(300)
    times = 1000 + np.arange(len(chunk.times)) / true_rate
    samples = [10, 30_001, 74_000]
    markers = [Marker(times[sample] + 0.001, "flash") for sample in samples]
    found = push(Pipeline(LOCKED, layout), *markers, Chunk(chunk.data, times))
    assert [event["start"] * 250 for event in found] == pytest.approx(samples)


def test_bursty_stamps_are_seen_through():
    layout, chunk = toy_eeg(20)
    arrivals = np.cumsum(np.random.default_rng(0).uniform(0.002, 0.06, 2000))
    bursty = Chunk(chunk.data, arrivals[arrivals.searchsorted(chunk.times)])
    moments = np.arange(2, 18, 0.37)
    found = push(Pipeline(LOCKED, layout), *(Marker(t, "flash") for t in moments), bursty)
    assert [event["start"] for event in found] == pytest.approx(moments, abs=0.006)


def test_early_markers_wait_and_late_ones_are_served():
    layout, chunk = toy_eeg(12)
    early, marker = Pipeline(LOCKED, layout), Marker(4, "flash/row3")
    assert early.push(marker) == []
    (event,) = early.push(chunk)
    assert (event["start"], event["end"], event["marker"]) == (4, 5, "flash/row3")
    assert push(Pipeline(LOCKED, layout), chunk, marker) == [event]


def test_expired_markers_are_counted():
    layout, chunk = toy_eeg(40)
    chunk.times[-1000:] += 2
    too_old, at_the_gap, in_the_gap = (Marker(t, "flash") for t in (1, 35.5, 37))
    pipeline = Pipeline(LOCKED, layout)
    events = push(pipeline, at_the_gap, in_the_gap, chunk, too_old, Marker(np.nan, "flash"))
    assert not predictions(events)
    assert [e["count"] for e in events if e["state"] == "marker_expired"] == [1, 2, 3, 4]


def test_marker_offset():
    layout, chunk = toy_eeg()
    pipeline = Pipeline(LOCKED, layout, Settings(marker_offset=0.048))
    assert push(pipeline, Marker(2, "flash"), chunk)[0]["start"] == 2.048


@pytest.mark.parametrize("late", [False, True])
@pytest.mark.parametrize(
    ("markers", "n_labelled"),
    [
        ([Marker(1, "left")], 6),
        ([Marker(1, "T2/anything")], 6),
        ([Marker(1, "left", duration=2)], 2),
        ([Marker(1, "left"), Marker(2, "note")], 6),
        ([Marker(1, "note")], 0),
    ],
)
def test_a_cue_labels_the_windows_wholly_within_its_trial(markers, n_labelled, late):
    layout, chunk = toy_eeg()
    model = load_toy(spec={"trial": {"start": 0.5, "end": 4}})
    pipeline = Pipeline(model, layout, Settings(labels={"T2": "right"}))
    push(pipeline, *([chunk, *markers] if late else [*markers, chunk]))
    assert pipeline.adaptation.scores(0)["labels"] == n_labelled


def test_labels_change_no_frozen_prediction():
    layout, chunk = toy_eeg()
    labelled = push(Pipeline(load_toy(), layout), Marker(0, "left"), Marker(5, "right"), chunk)
    assert predictions(labelled) == predictions(Pipeline(load_toy(), layout).push(chunk))


def test_old_cues_are_forgotten_but_not_the_one_that_still_holds():
    labels = Labels(("left", "right"), {}, Trial())
    _, held = labels.add(Marker(0, "left")), labels.add(Marker(10, "right"))
    labels.forget(500)
    assert labels.of(SimpleNamespace(start=500, end=501, marker=None)) is held
    assert labels.of(SimpleNamespace(start=1, end=2, marker=None)) is None
