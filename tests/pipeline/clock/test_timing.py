"""Streams as wireless headsets send them: late, in bursts, with losses, or at another rate."""

import json
from dataclasses import asdict, replace
from itertools import pairwise

import numpy as np
import pytest

from bci_server import Chunk, Marker, Pipeline
from bci_server.models import load_model
from bci_server.pipeline.preprocessing.frontend import Frontend
from tests.toy import load_toy, predictions, toy_eeg
from tests.wireless import read_whole, transmit

FREE, LOCKED = load_toy(), load_toy(trigger="flash", sfreq=250)
STAMPS = ["packet", "backdated", "exact"]


def statuses(events, state):
    return [event for event in events if event.get("state") == state]


def send(model, sfreq=250, seconds=40, markers=(), fixed=False, **link):
    """Noise measured at `sfreq` and declared as 250 Hz: the pipeline, its events and the stamps."""
    layout, chunk = toy_eeg(seconds, sfreq)
    index, stamps = transmit(len(chunk.times), sfreq, declared=250, **link)
    pipeline = Pipeline(model, replace(layout, sfreq=250, sfreq_is_fixed=fixed))
    items = (*markers, Chunk(chunk.data[:, index], stamps))
    return pipeline, [event for item in items for event in pipeline.push(item)], index, stamps


@pytest.mark.parametrize("stamps", STAMPS)
def test_lost_packets_are_counted_told_and_filled_in(stamps):
    pipeline, events, index, _ = send(FREE, loss=0.05, stamps=stamps)
    assert pipeline.frontend.timing.loss == pytest.approx(1 - len(index) / 10_000, abs=0.005)
    assert pipeline.frontend.timing.sfreq == pytest.approx(250, abs=0.5)
    (told,) = statuses(events, "loss")
    assert f"lost {told['count']} samples" in told["message"]
    assert not statuses(events, "clock")
    found = predictions(events)
    assert len(found) >= 76
    assert found[-1]["lsl_time"] == pytest.approx(found[-1]["end"], abs=0.15)
    marked = {(event["quality"], *event["reasons"]) for event in found}
    assert marked == {("good",), ("degraded", "lost")}


def test_a_window_that_is_largely_filled_in_is_bad():
    _, events, _, _ = send(FREE, loss=0.3, delay=0.002)
    assert ("bad", "lost") in {(e["quality"], *e["reasons"]) for e in predictions(events)}


@pytest.mark.parametrize("stamps", STAMPS)
@pytest.mark.parametrize(("sfreq", "loss"), [(242.5, 0), (256, 0.04), (125, 0), (500, 0)])
def test_a_wrong_rate_is_measured_told_and_used(sfreq, loss, stamps):
    pipeline, events, _, _ = send(FREE, sfreq, loss=loss, stamps=stamps)
    assert pipeline.frontend.timing.sfreq == pytest.approx(sfreq, rel=0.002)
    assert pipeline.frontend.timing.loss == pytest.approx(loss, abs=0.01)
    (told,) = statuses(events, "clock")
    assert "not 250 Hz" in told["message"]
    assert loss or not statuses(events, "loss")
    first, *_, last = predictions(events)[-41:]
    assert last["lsl_time"] - first["lsl_time"] == pytest.approx(20, abs=0.1)


def test_a_rate_that_the_user_gave_is_kept_and_the_doubt_is_told():
    pipeline, events, _, _ = send(FREE, 256, fixed=True)
    (told,) = statuses(events, "clock")
    assert "256 Hz" in told["message"]
    assert "Still using 250 Hz" in told["message"]
    assert (len(predictions(events)), pipeline.frontend.timing.lost) == (80, 0)


@pytest.mark.parametrize(
    ("sfreq", "link"),
    [
        (250, {"loss": 0.05}),
        (250, {"loss": 0.04, "delay": 0.02, "packet": 10, "stamps": "backdated"}),
        (242.5, {"loss": 0.03}),
        (125, {}),
        (500, {}),
        (500, {"packet": 16, "stamps": "backdated"}),
        (125, {"stamps": "backdated"}),
        (250, {"packet": 120, "delay": 0.004}),
    ],
)
def test_markers_stay_on_their_signal(sfreq, link):
    """Each marker has a bump in the signal 0.3 s after it, which its window must show there."""
    layout, chunk = toy_eeg(60, sfreq)
    moments = np.arange(12, 57, 1.13)
    chunk.data[:] = 0.1 * chunk.data
    chunk.data[:] += 90 * np.exp(-(((chunk.times[:, None] - moments - 0.3) / 0.03) ** 2)).sum(1)
    index, stamps = transmit(len(chunk.times), sfreq, declared=250, **link)
    model = load_toy(trigger="flash", sfreq=250, bands=[(1, 30)], align=None)

    def peaks(declared, signal):
        frontend = Frontend(model.spec.preprocessing, replace(layout, sfreq=declared))
        items = (*(Marker(moment, "flash") for moment in moments), signal)
        windows = [out for item in items for out in frontend.stream(item) if hasattr(out, "data")]
        return np.array([window.data[0, 0].argmax() / 250 for window in windows])

    errors = peaks(250, Chunk(chunk.data[:, index], stamps)) - peaks(sfreq, chunk)
    assert np.percentile(np.abs(errors), 80) <= 0.013


@pytest.mark.parametrize(("packet", "delay"), [(120, 0.008), (8, 0.03), (500, 0.008), (1000, 0.03)])
@pytest.mark.parametrize("stamps", STAMPS[:2])
def test_bursts_with_no_loss_decode_as_the_clean_stream(packet, delay, stamps):
    pipeline, events, index, _ = send(FREE, seconds=48, packet=packet, delay=delay, stamps=stamps)
    layout, chunk = toy_eeg(48)
    clean = Pipeline(FREE, layout).push(chunk)
    assert len(index) == len(chunk.times)
    assert len(events) >= len(clean) - 1  # The last may wait to see whether it was only late.
    assert [e.get("probabilities") for e in events] == [
        e["probabilities"] for e in clean[: len(events)]
    ]
    assert pipeline.frontend.timing.lost == 0


def test_jitter_is_measured():
    assert send(FREE, stamps="exact")[0].frontend.timing.jitter == 0
    assert send(FREE, stamps="backdated", delay=0.02)[0].frontend.timing.jitter == pytest.approx(
        0.02, 0.5
    )
    assert send(FREE, packet=120)[0].frontend.timing.jitter == pytest.approx(0.45, abs=0.03)


def test_a_delay_that_is_made_up_is_no_gap_and_a_dropout_is():
    layout, chunk = toy_eeg(20.16)
    _, stamps = transmit(5040, 250)
    stamps[2000:2500] = np.maximum(stamps[2000:2500], 9 + np.arange(500) / 500)
    assert len(Pipeline(FREE, layout).push(Chunk(chunk.data, stamps))) == 39
    stamps[4000:] += 0.5
    (gap,) = statuses(Pipeline(FREE, layout).push(Chunk(chunk.data, stamps)), "gap")
    assert "+0.5" in gap["message"] or "+0.49" in gap["message"]


@pytest.mark.parametrize("stamps", STAMPS)
@pytest.mark.parametrize("model", [FREE, LOCKED], ids=["free", "locked"])
def test_chunking_changes_nothing_on_a_lossy_link(model, stamps):
    markers = [Marker(moment, "flash") for moment in np.arange(1, 18, 0.7)]
    pipeline, whole, index, times = send(model, 256, 20, markers, loss=0.05, stamps=stamps)
    data, pipeline = toy_eeg(20, 256)[1].data[:, index], Pipeline(model, pipeline.layout)
    cuts = np.sort(np.random.default_rng(0).integers(len(index), size=600))
    chunks = [Chunk(data[:, a:b], times[a:b]) for a, b in pairwise([0, *cuts, len(index)])]
    assert [event for item in (*markers, *chunks) for event in pipeline.push(item)] == whole


def test_real_ssvep_survives_a_wrong_rate(data):
    layout, signal, markers = read_whole(data / "ssvep/s03/s03_session1.edf")
    trials = [marker for marker in markers if marker.text != "rest"]

    def accuracy(declared, index, times):
        pipeline = Pipeline(load_model("ssvep"), replace(layout, sfreq=declared))
        found = predictions(pipeline.push(Chunk(signal[:, index], times)))
        return np.mean(
            [
                event["label"] == trial.text
                for trial in trials
                for event in found
                if 2 <= event["lsl_time"] - trial.time <= 5
            ]
        )

    index = np.arange(signal.shape[1])
    clean = accuracy(256, index, index / 256)
    assert clean > 0.6
    assert (
        accuracy(250, *transmit(len(index), 256, stamps="backdated", declared=250)) > clean - 0.04
    )


@pytest.mark.parametrize("seed", range(12))
def test_wild_stamps_break_nothing_and_chunking_still_changes_nothing(seed):
    random, (layout, chunk) = np.random.default_rng(seed), toy_eeg(16)
    steps = random.choice([0, 0.002, 0.004, 0.008], 16).repeat(250)
    steps += (random.random(4000) < 0.01) * random.choice([-9, -0.1, 0.02, 0.1, 0.5, 1e6], 4000)
    stamps = steps.cumsum() + random.random(4000) * random.choice([0, 0.001, 0.3])
    whole, pipeline = Pipeline(FREE, layout).push(Chunk(chunk.data, stamps)), Pipeline(FREE, layout)
    parts = [slice(at, at + 37) for at in range(0, 4000, 37)]
    assert [e for at in parts for e in pipeline.push(Chunk(chunk.data[:, at], stamps[at]))] == whole
    json.dumps([whole, asdict(pipeline.frontend.timing)], allow_nan=False)
