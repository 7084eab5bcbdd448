"""The pushed source, on a clock that the test moves, and through a server."""

import numpy as np
import pytest
from hypothesis import given, seed, settings
from hypothesis import strategies as st

from bci_server.pipeline.errors import BciError
from bci_server.pipeline.pipeline import Pipeline
from bci_server.pipeline.stream import Chunk, Marker
from bci_server.sessions.feed import to_json
from bci_server.sessions.monitor import Monitor
from bci_server.sources.base import Notice, SourceOptions
from bci_server.sources.pushed import PushedSource
from bci_server.sources.wiring import Description, wire
from tests.server.support import REPLAY, closing_code, frame, receive
from tests.toy import CHANNELS, load_toy, predictions

MODEL = load_toy(window=0.25, step=0.25)


class Clock:
    now = 100.0

    def __call__(self):
        return self.now


def pushed(clock=None):
    wiring = wire(Description("pushed", 250, CHANNELS), SourceOptions(unit="uV"))
    return PushedSource(wiring, len(CHANNELS), clock or Clock())


def only(kind, items):
    return [item for item in items if isinstance(item, kind)]


@seed(1)
@settings(deadline=None, max_examples=60, database=None)
@given(st.lists(st.tuples(st.binary(max_size=64), st.sampled_from([1, 16, 400])), max_size=6))
def test_any_bytes_are_decoded_to_valid_json_or_refused_whole(patterns):
    source, monitor, accepted, seen = pushed(), Monitor(), 0, 0
    pipeline = Pipeline(MODEL, source.layout)
    for pattern, repeats in patterns:
        data = pattern * repeats
        if data and len(data) % 16 == 0:
            source.push(data)
            accepted += len(data) // 16
        else:
            with pytest.raises(BciError, match="16 bytes"):
                source.push(data)
        for chunk in only(Chunk, source.read(1, 0)):
            seen += len(chunk.times)
            monitor.add(chunk)
            to_json([pipeline.push(chunk), monitor.take(source.layout)])
    assert seen == accepted


@seed(2)
@settings(deadline=None, max_examples=60, database=None)
@given(st.lists(st.tuples(st.integers(1, 40), st.booleans(), st.booleans()), min_size=1))
def test_any_framing_keeps_each_sample_and_puts_markers_on_theirs(frames):
    source, items, marked, at = pushed(), [], [], 0
    sent = np.arange(4 * sum(size for size, _, _ in frames), dtype="<f4").reshape(-1, 4)
    for size, mark, read in frames:
        if mark:
            source.mark("here")
            marked.append(at)
        items += source.read(1, 0) if read else []
        source.push(sent[at : at + size].tobytes())
        at += size
    while rest := source.read(1, 0):
        items += rest

    chunks = only(Chunk, items)
    np.testing.assert_array_equal(np.hstack([chunk.data for chunk in chunks]), sent.T)
    times = np.hstack([chunk.times for chunk in chunks])
    assert [marker.time for marker in only(Marker, items)] == times[marked].tolist()


def test_a_backlog_is_read_a_second_at_a_time_with_its_news_in_order():
    source = pushed()
    source.claim("sender")
    for _ in range(5):
        source.push(frame(0.5))
    source.release("sender")
    reads = [source.read(1, 0) for _ in range(3)]
    assert [len(only(Chunk, items)[0].times) for items in reads] == [250, 250, 125]
    assert reads[-1][-1].state == "stalled"


@pytest.mark.parametrize("rate", [249.8, 250.2])
def test_stamps_follow_a_drifting_crystal_through_jitter(rate):
    source, jitter = pushed(clock := Clock()), np.random.default_rng(0)
    second = frame(1)
    for count in range(1, 601):  # Unsteered, ten minutes would be half a second out.
        clock.now = 200 + count * 250 / rate + jitter.uniform(0, 0.03)
        source.push(second)
        chunk = source.read(1, 0)[-1]
    assert chunk.times[-1] == pytest.approx(200 + 600 * 250 / rate, abs=0.04)


def test_silence_is_a_stall_and_the_clock_starts_again():
    source = pushed(clock := Clock())
    source.push(frame(0.1))
    source.read(1, 0)
    clock.now += 1.5
    assert [notice.state for notice in source.read(1, 0)] == ["stalled"]
    clock.now += 10
    source.push(frame(0.1))
    notice, chunk = source.read(1, 0)
    assert notice == Notice("running", "Samples are arriving.")
    assert chunk.times[-1] == pytest.approx(clock.now)


def test_a_long_silent_sender_gives_way():
    source = pushed(clock := Clock())
    assert source.claim("old")
    assert not source.claim("new")
    clock.now += 11
    assert source.claim("new")
    source.release("old")
    assert source.sender == "new"


def test_a_second_sender_waits_its_turn_and_no_window_spans_the_change(api):
    session = api.start()
    with api.socket(f"{session}/samples") as first:
        first.send(frame(1.4))
        first.send(b"odd")
        assert "whole samples" in receive(first, type="reply")["detail"]
        with api.socket(f"{session}/samples") as second:
            assert closing_code(second) == 4409
    api.wait(session, state="stalled")
    with api.socket(f"{session}/samples") as second:
        second.send(frame(1))
        api.wait(session, seq=2)
    assert predictions(api.get(f"{session}/events").json())[1]["start"] >= 1.4
    with api.socket(f"{api.start(REPLAY)}/samples") as socket:
        assert closing_code(socket) == 4409


def test_a_sender_far_ahead_of_real_time_is_slowed_and_loses_nothing(api):
    names = [*CHANNELS, *["-"] * 252]
    session = api.start({"type": "push", "sfreq": 250, "channels": names})
    block = np.random.default_rng(0).normal(0, 20, (1000, 256)).astype("<f4").tobytes()
    with api.socket(f"{session}/samples") as socket:
        for _ in range(12):
            socket.send(block)
        api.wait(session, seq=95)
