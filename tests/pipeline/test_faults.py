"""Bad channels, bad samples and bad timestamps."""

import json

import numpy as np
import pytest

from bci_server import Chunk, Marker, Pipeline, Settings
from tests.toy import load_toy, predictions, toy_eeg

CAP = "FC3 C5 C3 C1 Cz C2 C4 C6 CP4".split()
SECONDS = np.arange(2500) / 250


def decode(chunk, layout, **model):
    events = Pipeline(load_toy(channels=layout.ch_names, **model), layout).push(chunk)
    json.dumps(events, allow_nan=False)
    return events


def states(events):
    return [event["state"] for event in events if event["type"] == "status"]


@pytest.mark.parametrize(
    ("fault", "spoil"),
    [
        ("flat", lambda x: 0 * x + 5),
        ("flat", lambda x: x * 1e-4),
        ("clipped", lambda x: x.clip(-10, 10)),
        ("noisy", lambda x: x * 30),
        ("mains", lambda x: x + 200 * np.sin(2 * np.pi * 50 * SECONDS)),
        ("mains", lambda x: x + 200 * np.sin(2 * np.pi * 60 * SECONDS)),
        ("invalid", lambda x: x * np.nan),
        ("invalid", lambda x: x * np.inf),
        ("invalid", lambda x: x * 1e300),
    ],
)
def test_one_bad_channel_degrades_and_is_named(fault, spoil):
    layout, chunk = toy_eeg(ch_names=CAP)
    chunk.data[2, 1000:] = spoil(chunk.data[2])[1000:]
    found = predictions(decode(chunk, layout))
    assert {event["quality"] for event in found[:7]} == {"good"}
    assert (found[-1]["quality"], found[-1]["reasons"]) == ("degraded", {fault: ["C3"]})


@pytest.mark.parametrize(
    ("factor", "fault"), [(1e-6, "scale"), (1e3, "scale"), (0, "coverage"), (80, "artefact")]
)
def test_a_whole_cap_gone_wrong_is_bad(factor, fault):
    layout, chunk = toy_eeg(ch_names=CAP)
    events = decode(Chunk(chunk.data * factor, chunk.times), layout)
    if factor == 0:
        assert events.pop(0)["state"] == "unworn"
    for event in events:
        assert (event["type"], event["quality"]) == ("prediction", "bad")
        assert event["reasons"][fault] == CAP


@pytest.mark.parametrize("poison", [np.nan, np.inf, -1e38])
def test_a_burst_of_nan_leaves_no_trace(poison):
    layout, chunk = toy_eeg(40, ch_names=CAP)
    clean = predictions(decode(chunk, layout))
    chunk.data[:, 2500:2510] = poison
    found = predictions(decode(chunk, layout))
    assert [event["start"] for event in found if event["quality"] != "good"] == [9.5, 10]
    assert found[-1]["probabilities"] == pytest.approx(clean[-1]["probabilities"], abs=0.02)


@pytest.mark.parametrize(("fault", "size", "value"), [("invalid", 1, np.nan), ("clipped", 28, 90)])
def test_a_fault_that_a_windows_last_samples_make_is_found(fault, size, value):
    layout, chunk = toy_eeg(3, ch_names=CAP)
    chunk.data[2, -size:] = value
    *earlier, last = predictions(decode(chunk, layout))
    assert {event["quality"] for event in earlier} == {"good"}
    assert last["reasons"] == {fault: ["C3"]}


def test_a_channel_that_starts_as_nan_joins_without_ringing():
    layout, chunk = toy_eeg(ch_names=CAP)
    chunk.data[2] += 700_000
    chunk.data[2, :500] = np.nan
    assert {event["quality"] for event in predictions(decode(chunk, layout))[4:]} == {"good"}


def test_bad_windows_teach_nothing():
    layout, chunk = toy_eeg()
    pipeline = Pipeline(load_toy(), layout, Settings(adapt="ftrl"))
    pipeline.push(Marker(0, "left"))
    pipeline.push(chunk)
    pipeline.rewind(layout)
    before = pipeline.snapshot()
    pipeline.push(Marker(0, "right"))
    assert len(predictions(pipeline.push(Chunk(chunk.data * 80, chunk.times)))) == 19
    pipeline.rewind(layout)
    np.testing.assert_equal(pipeline.snapshot(), before)


def test_unequal_gains_are_reported_but_not_interpolated():
    layout, chunk = toy_eeg(ch_names=CAP[:8])
    gains = np.array([0.1, 0.1, 0.5, 0.5, 5, 5, 5000, 5000])[:, None]
    clean = predictions(decode(chunk, layout))[-1]
    last = predictions(decode(Chunk(chunk.data * gains, chunk.times), layout))[-1]
    assert (last["quality"], last["reasons"]) == ("degraded", {"scale": ["C4", "C6"]})
    assert last["probabilities"] == pytest.approx(clean["probabilities"], abs=1e-4)


@pytest.mark.parametrize(
    "collapse", [lambda x: x - x.mean(axis=0), lambda x: x[[0, 0, 2, 3, 4, 5, 6, 7, 7]]]
)
def test_rank_deficient_channels_stay_bounded(collapse):
    layout, chunk = toy_eeg(20, ch_names=CAP)
    found = predictions(decode(Chunk(collapse(chunk.data), chunk.times), layout))
    assert {event["quality"] for event in found} == {"good"}
    assert all(0.02 < event["probabilities"]["left"] < 0.98 for event in found)


@pytest.mark.parametrize(("jump", "resumes"), [(2.0, 7.2), (0.008, 5.208), (-3.0, 5.2)])
def test_no_window_spans_a_jump(jump, resumes):
    layout, chunk = toy_eeg()
    chunk.times[1300:] += jump
    events = decode(chunk, layout)
    assert states(events) == ["gap"]
    found = predictions(events)
    assert [event["seq"] for event in found] == list(range(1, len(found) + 1))
    assert (found[8]["end"], found[9]["start"]) == (5, resumes)


def test_bluetooth_bursts_are_not_gaps():
    layout, chunk = toy_eeg()
    arrivals = np.cumsum(np.random.default_rng(0).uniform(0.002, 0.06, 1000))
    events = decode(Chunk(chunk.data, arrivals[arrivals.searchsorted(chunk.times)]), layout)
    assert states(events) == []
    assert len(predictions(events)) == 19


def test_samples_with_no_time_are_a_gap():
    layout, chunk = toy_eeg()
    chunk.times[1000:1100] = np.nan
    assert states(decode(chunk, layout)) == ["gap"]
