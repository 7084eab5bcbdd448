"""Untidy senders in plain pylsl: lossy, bursty, misdeclared, or with a clock that steps."""

import time
from contextlib import closing

import numpy as np
import pylsl
import pytest
from sklearn.metrics import roc_auc_score

from bci_server import Chunk, Pipeline
from bci_server.client import Client
from bci_server.models import load_model
from bci_server.sources.base import SourceOptions
from bci_server.sources.lsl.chunking import Chunking
from tests.servers import in_thread, until
from tests.sources.outlets import SITES, eeg, listening, marker_outlet, outlet, send, unique
from tests.toy import load_toy, predictions, toy_eeg
from tests.wireless import read_whole, transmit

now = pylsl.local_clock


def decode(heard):
    pipeline = Pipeline(load_toy(), heard.source.layout)
    chunks = (item for item in heard.items if isinstance(item, Chunk))
    return pipeline, [event for chunk in chunks for event in pipeline.push(chunk)]


def test_real_eeg_in_lossy_bursts_decodes_as_well_as_the_clean_recording(data):
    """Three people's P300, in 31 ms packets stamped on arrival, of which 5% are lost."""

    def auc(events):
        found = predictions(events)
        truth = [event["marker"].startswith("target") for event in found]
        return roc_auc_score(truth, [event["probabilities"]["target"] for event in found])

    drops = []
    with in_thread() as server, Client(server.url) as client:
        for seed, person in enumerate(("s07", "s09", "s10")):
            layout, signal, markers = read_whole(data / f"p300_speller/{person}/{person}_run1.edf")
            pipeline, size = Pipeline(load_model("p300"), layout), signal.shape[1]
            items = (*markers, Chunk(signal, np.arange(size) / 256))
            clean = [event for item in items for event in pipeline.push(item)]

            index, stamps = transmit(size, 256, packet=8, loss=0.05, seed=seed)
            cues = marker_outlet(f"{(name := unique())}-markers")
            sender = outlet(name, eeg(layout.ch_names), 256)
            session = client.start("p300", {"type": "lsl", "name": name})
            until(lambda a=sender, b=cues: a.have_consumers() and b.have_consumers())
            start, waiting, heard = now(), list(markers), []
            for at in range(0, len(index), 256):  # Faster than real time, with the same stamps.
                part = slice(at, at + 256)
                while waiting and waiting[0].time < stamps[part][-1]:
                    cues.push_sample([waiting[0].text], start + waiting.pop(0).time)
                sender.push_chunk(
                    signal[:, index[part]].T.tolist(), (start + stamps[part]).tolist()
                )
                time.sleep(0.01)
            with closing(client.events(session)) as events:
                for event in events:
                    heard.append(event)
                    if event["seq"] >= 0.98 * len(predictions(clean)):
                        break
            timing = client.request("GET", f"/sessions/{session}")["timing"]
            client.stop(session)
            assert timing["loss"] == pytest.approx(1 - len(index) / size, abs=0.005)
            assert "loss" in [event.get("state") for event in heard]
            assert auc(clean) > 0.75
            drops.append(auc(clean) - auc(heard))
    assert np.mean(drops) < 0.04


@pytest.mark.parametrize(
    ("sfreq", "given", "packet", "told"),
    [(250, None, 120, []), (256, None, 8, ["clock"]), (256, 256, 8, [])],
    ids=["cyton-bursts", "wrong-rate", "rate-given"],
)
def test_arrival_stamps_give_every_window_at_the_true_rate(sfreq, given, packet, told):
    signal = toy_eeg(24, sfreq, SITES)[1].data
    index, stamps = transmit(signal.shape[1], sfreq, packet, delay=0.004)
    sender = outlet(name := unique(), sfreq=250)
    with listening(name, SourceOptions(sfreq=given), senders=[sender]) as heard:
        sender.push_chunk(signal.T.tolist(), (now() + stamps).tolist())
        heard.samples(len(index))
    pipeline, events = decode(heard)
    assert [event["state"] for event in events if "state" in event] == told
    assert len(predictions(events)) >= 45
    assert pipeline.frontend.timing.sfreq == pytest.approx(sfreq, abs=0.5)


def test_long_chunks_are_no_stall_and_their_size_is_told():
    sender = outlet(name := unique())
    with listening(name, senders=[sender]) as heard:
        for count in (1, 2, 3):
            due = now() + 2
            heard.until(lambda _, due=due: now() > due)
            send(sender, now() - 2, 500)
            heard.samples(500 * count)
    # Another test's marker stream may be in sight.
    assert [each.state for each in heard.notices if "Not reading" not in each.message] == [
        "warning"
    ]
    assert "chunks of 500 samples (2 s)" in heard.said("warning")


def test_one_backlog_is_no_habit_and_a_habit_can_end():
    chunking = Chunking("amp", 250)
    assert chunking.seconds >= 4
    news = [chunking.hear(size, size > 10, at) for at, size in enumerate([10, 1000, 10])]
    assert (news, chunking.seconds) == ([None] * 3, 0)
    news = [chunking.hear(1000, True, at) for at in (10, 14, 18)]
    assert ([bool(each) for each in news], chunking.seconds) == ([False, True, False], 4)
    chunking.hear(10, False, 30)
    assert chunking.seconds == 0


@pytest.mark.parametrize("markers_step_too", [False, True])
@pytest.mark.parametrize("step", [-5, 30])
def test_a_clock_that_steps_is_judged_again(step, markers_step_too):
    sender, markers = outlet(name := unique()), marker_outlet(f"{name}-markers")
    with listening(name, senders=[sender, markers]) as heard:
        start, sent = now(), 0

        def play(until_sample, offset):
            """Send what is due, with a marker on the first sample."""
            nonlocal sent
            markers.push_sample([str(sent)], start + sent / 250 + offset * markers_step_too)
            while sent < until_sample:
                if size := int((now() - start) * 250) - sent:
                    sent += len(send(sender, start + sent / 250 + offset, size))
                heard.items += heard.source.read(10, 0.02)

        play(100, 0)
        play(200, step)
        play(300, step)
        heard.samples(sent).until(lambda heard: len(heard.markers) == 3)
    assert f"stepped by {step:+.1f} s" in heard.said("clock")
    assert heard.times == pytest.approx(start + np.arange(sent) / 250, abs=1e-6)
    for marker in heard.markers:
        assert marker.time == pytest.approx(heard.times[int(marker.text)], abs=1e-6)


def test_a_pause_is_no_step_of_the_clock():
    sender = outlet(name := unique())
    with listening(name, senders=[sender]) as heard:
        first = send(sender, now() - 2, 100)
        heard.samples(100)
        second = send(sender, now() - 0.4, 100)
        heard.samples(200)
    assert np.array_equal(heard.times, np.concatenate([first, second]))


def test_a_marker_sent_just_before_its_outlet_closes_is_kept():
    sender, names = outlet(name := unique()), [unique("game") for _ in range(8)]
    games = [marker_outlet(each) for each in names]
    with listening(name, markers=names, senders=[sender, *games]) as heard:
        heard.samples(len(send(sender, now(), 10)))
        while games:  # Meanwhile the session reads nothing, as between two windows.
            games[-1].push_sample(["last"])
            time.sleep(0.05)
            games.pop()
        heard.until(lambda heard: heard.said("warning").count("closed") == 8)
    assert [marker.text for marker in heard.markers] == ["last"] * 8


def test_each_code_of_a_numeric_marker_stream_that_declares_a_rate_is_an_event():
    sender = outlet(name := unique())
    codes = outlet(f"{name}-markers", 1, 250, type="Markers", form="int32")
    with listening(name, senders=[sender, codes]) as heard:
        start = now()
        for at, code in enumerate([1, 1, 2, 2, 1]):
            codes.push_sample([code], start + 0.15 * at)
        send(sender, start, 200)
        heard.until(lambda heard: len(heard.markers) == 5)
    assert [marker.text for marker in heard.markers] == list("11221")
