"""Live senders whose timestamps are erratic, in another unit, ahead of the clock, or no times."""

import time

import numpy as np
import pylsl
import pytest

from bci_server import Chunk, Marker, Pipeline
from bci_server.models import load_model
from bci_server.sources.lsl.clock import Lead
from tests.sources.outlets import eeg, listening, marker_outlet, outlet, send, unique
from tests.toy import load_toy, predictions, toy_eeg
from tests.wireless import at_125_hz, real_stamps

now = pylsl.local_clock


def decode(heard, model=None):
    pipeline = Pipeline(model or load_toy(), heard.source.layout)
    items = (item for item in heard.items if isinstance(item, Chunk | Marker))
    return [event for item in items for event in pipeline.push(item)]


def test_real_p300_with_a_users_stamps_spells_its_word(data):
    """Sent faster than real time, with the OpenBCI GUI's stamps, and with the labels hidden."""
    layout, signal, cues = at_125_hz(data / "p300_speller/s10/s10_run2.edf")
    _, stamps, times = real_stamps(data / "stamps/openbci-gui_125Hz_07.npz")
    sender = outlet(name := unique(), eeg(layout.ch_names), 125)
    markers, size = marker_outlet(f"{name}-markers"), signal.shape[1]
    with listening(name, senders=[sender, markers]) as heard:
        start = now()
        for cue in cues:
            text = "select" if cue.text.startswith("select") else cue.text.partition("/")[2]
            markers.push_sample(
                [text], start + np.interp(125 * cue.time, range(size), times[:size])
            )
        sender.push_chunk(signal.T.tolist(), (start + stamps[:size]).tolist())
        heard.samples(size).until(lambda heard: len(heard.markers) == len(cues))
    heard.items.sort(
        key=lambda item: not isinstance(item, Marker)
    )  # As in real time, none is late.
    events = decode(heard, load_model("p300"))
    assert "".join(event["symbol"] for event in events if "symbol" in event) == "WATER"
    assert not [event for event in events if event["type"] == "status"]


@pytest.mark.parametrize("per_second", [1e3, 1e9])
def test_unix_stamps_in_a_smaller_unit_are_converted(per_second):
    sender, markers = outlet(name := unique()), marker_outlet(f"{name}-markers")
    with listening(name, senders=[sender, markers]) as heard:
        stamps = (time.time() + np.arange(1000) / 250) * per_second
        markers.push_sample(["cue"], stamps[50])
        sender.push_chunk(toy_eeg(4)[1].data[:3].T.tolist(), stamps.tolist())
        heard.samples(1000).until(lambda heard: heard.markers)
    assert "Unix time" in heard.said("clock")
    assert heard.markers[0].time == pytest.approx(heard.times[50], abs=0.002, rel=0)
    assert len(predictions(events := decode(heard))) == len(events) == 7


@pytest.mark.parametrize("wild", [slice(0, 1), slice(500, 501), slice(1999, None), slice(0, 300)])
def test_a_stamp_that_is_no_time_costs_only_its_sample(wild):
    sender, markers = outlet(name := unique()), marker_outlet(f"{name}-markers")
    with listening(name, senders=[sender, markers]) as heard:
        stamps = now() - 1 + np.arange(2000) / 250
        stamps[wild] = 1e308
        markers.push_sample(["untimed"], -1e308)
        markers.push_sample(["cue"], stamps[1500])
        for at in range(0, 2000, 100):
            sender.push_chunk(np.ones((100, 3)), stamps[at : at + 100].tolist())
        heard.samples(np.sum(stamps < 1e308)).until(lambda heard: heard.markers and heard.notices)
    assert "no times" in heard.said("clock")
    assert len(predictions(decode(heard))) >= 12
    assert [marker.text for marker in heard.markers] == ["cue"]


def test_markers_follow_stamps_that_run_ahead():
    sender, markers = outlet(name := unique()), marker_outlet(f"{name}-markers")
    with listening(name, senders=[sender, markers]) as heard:
        start, sent = now(), 0

        def play():
            nonlocal sent
            if size := int((now() - start) * 250) - sent:
                sent += len(send(sender, start + 0.8 + sent / 250, size))
            heard.items += heard.source.read(1, 0.02)

        while "clock" not in heard.states:
            assert now() < start + 30
            play()
        moment = now()
        markers.push_sample(["true clock"], moment)
        markers.push_sample(["the sender's clock"], moment + 0.8)
        heard.until(lambda heard: len(heard.markers) == 2, meanwhile=play)
    assert "in the future" in heard.said("clock")
    assert [m.time - moment for m in heard.markers] == pytest.approx([0.8, 0.8], abs=0.03)


@pytest.mark.parametrize(
    ("first", "last", "speed", "expected"),
    [(0.2, 0.3, 1, 0.3), (-0.001, 0.5, 1, 0), (0.2, 0.3, 2, 0), (-0.1, -0.001, 1, 0)],
    ids=["ahead", "player", "fast-replay", "prompt"],
)
def test_only_a_steady_lead_of_every_sample_moves_markers(first, last, speed, expected):
    lead = Lead("amp")
    news = [lead.hear(speed * at + np.array([first, last]), at) for at in np.arange(0, 9, 0.5)]
    assert lead.seconds == pytest.approx(expected)
    assert (sum(map(bool, news)), lead.is_in_doubt) == (bool(expected), False)
