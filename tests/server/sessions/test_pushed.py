"""The pushed source, on a clock that the test moves, and through a server."""

import json
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from time import sleep

import numpy as np
import pytest
from hypothesis import given, seed, settings
from hypothesis import strategies as st
from websockets.exceptions import ConnectionClosed

from bci_server.api import server as server_module
from bci_server.errors import BciError
from bci_server.pipeline.data import Chunk, Marker
from bci_server.pipeline.pipeline import Pipeline
from bci_server.recordings import open_recording
from bci_server.sessions.outputs.feed import to_json
from bci_server.sessions.outputs.monitor import Monitor
from bci_server.sources import pushed as pushed_module
from bci_server.sources.base import Notice, SourceOptions
from bci_server.sources.channel_map import map_channels
from bci_server.sources.description import Description
from bci_server.sources.pushed import PushedSource
from tests.server.support import PATIENCE, REPLAY, Api, closing_code, frame, receive
from tests.servers import in_thread, until
from tests.toy import CHANNELS, load_toy, predictions

MODEL = load_toy(window=0.25, step=0.25)


class Clock:
    now = 100.0

    def __call__(self):
        return self.now


def pushed(clock=None):
    channel_map = map_channels(Description("pushed", 250, CHANNELS), SourceOptions(unit="uV"))
    return PushedSource(channel_map, len(CHANNELS), clock or Clock())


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


WIDE = {"type": "push", "sfreq": 250, "channels": [*CHANNELS, *["-"] * 1020]}
WIDE_SECOND = np.random.default_rng(0).normal(0, 20, (250, 1024)).astype("<f4").tobytes()


def send_all(socket, frames, sent):
    for each in frames:
        socket.send(each)
        sent.append(len(each))


def wait_until_held_up(sent):
    count = None
    while count != (count := len(sent)) or not count:
        sleep(0.5)


def test_a_fast_sender_is_slowed_outlasts_its_pings_and_loses_nothing(
    models, tmp_path, monkeypatch
):
    monkeypatch.setattr(server_module, "PING", 0.5)
    sent, seconds = [], 100
    with in_thread(models=[models], recordings=tmp_path) as server, Api(server.url) as api:
        session = api.start(WIDE, id="fast", record="run")
        with api.socket(f"{session}/samples") as socket, ThreadPoolExecutor() as pool:
            with server.manager.get("fast")._decoding:
                sending = pool.submit(send_all, socket, [WIDE_SECOND] * seconds, sent)
                wait_until_held_up(sent)
                sleep(2 * server_module.PING)
                assert len(sent) < seconds / 2  # All but two of those are in the sockets' buffers.
            sending.result(PATIENCE)
            assert api.delete(session).status_code == 204
    assert open_recording(tmp_path / "run.xdf").n_samples == seconds * 250


@pytest.mark.parametrize("ending", ["hang up and delete", "stop recording", "stop the server"])
def test_all_that_was_sent_before_the_end_is_recorded(models, tmp_path, ending):
    signal, size = frame(120), 16 * 10
    with in_thread(models=[models], recordings=tmp_path) as server, Api(server.url) as api:
        session = api.start(record="run")
        with api.socket(f"{session}/samples") as socket:
            for at in range(0, len(signal), size):
                socket.send(signal[at : at + size])
            socket.send(json.dumps({"type": "marker", "text": "the end"}))
            if ending == "stop recording":
                assert api.delete(f"{session}/recording").status_code == 200
            elif ending == "stop the server":
                server.manager.close()
            else:
                socket.close()
                assert api.delete(session).status_code == 204
            recording = open_recording(tmp_path / "run.xdf")
    kept = np.hstack([chunk.data for chunk in recording.chunks()])
    assert kept.T.astype("<f4").tobytes() == signal
    assert [marker.text for marker in recording.markers] == ["the end"]


@pytest.mark.parametrize("speed", [1, 20])
def test_a_sender_that_never_stops_does_not_keep_its_session_from_ending(api, speed, monkeypatch):
    monkeypatch.setattr(pushed_module, "_MAX_LATE_SECONDS", 1.0)
    session, each = api.start(), frame(0.04 * speed)

    def send(socket):
        with suppress(ConnectionClosed):
            while not sleep(0.04):
                socket.send(each)

    with api.socket(f"{session}/samples") as socket, api.socket(f"{session}/events") as events:
        threading.Thread(target=send, args=[socket]).start()
        until(lambda: api.get(session).json()["seq"])
        assert api.delete(session).status_code == 204
        assert any("is not kept" in message for message in events) == (speed > 1)
