"""Freezes and overload: old signal is never acted on, and the cause is named."""

import json
import time

import numpy as np
import pytest

from bci_server import decode
from bci_server.recordings import open_recording
from bci_server.sessions.load import SLOWEST, Load
from bci_server.sources.backlog import Backlog
from bci_server.sources.lsl.library import local_clock
from tests.server.support import PUSH, ask, frame, receive
from tests.servers import until
from tests.toy import predictions

STEP = 0.04  # Seconds in a chunk.


def skipped(arrivals, step=STEP):
    """Which of the chunks that arrive at these times are skipped."""
    backlog, flags = Backlog("EEG", 250), []
    for now in arrivals:
        backlog.hear(round(250 * step), now)
        flags.append(backlog.is_skipping)
    return np.array(flags)


@pytest.mark.parametrize("speed", [1.5, 10, 1000])
@pytest.mark.parametrize("frozen", [4, 60])
def test_less_than_a_window_of_a_backlog_is_decoded_if_it_comes_at_once(speed, frozen):
    measured = np.arange(0, 300, STEP)
    catching_up = 10 + frozen + (measured - 10) / speed
    arrivals = np.where(measured < 10, measured, np.maximum(measured, catching_up))
    flags, age = skipped(arrivals), arrivals - measured
    # It takes longer to see that a slow one gains on the clock.
    assert (~flags[age > 1]).sum() * STEP < (1 if speed > 2 else 2.5)
    assert not flags[age == 0].any()


@pytest.mark.parametrize(
    "arrivals",
    [
        np.r_[np.arange(0, 10, STEP), np.arange(70, 90, STEP)],
        np.r_[np.arange(0, 10, STEP / 50), np.arange(70, 72, STEP / 50)],
        np.arange(0, 100, STEP * 3),
        np.arange(0, 100, STEP) // 4 * 4,
    ],
    ids=["lost", "fast", "slow", "long-chunks"],
)
def test_other_senders_lose_nothing(arrivals):
    assert not skipped(arrivals).any()


def test_a_pushed_backlog_is_recorded_and_not_decoded(api, server, models):
    route = api.start(record=True)
    [session] = server.manager.sessions
    source, now = server.manager.pushed(session.id), [local_clock()]
    source._clock = lambda: now[0]
    signal, size = frame(80), len(frame(0.2))
    for index in range(400):  # The sender freezes from 10 s to 70 s.
        now[0] += 60 if index == 50 else 0.001 if 50 < index < 350 else 0.2
        source.push(signal[index * size : (index + 1) * size])
    source.catch_up()
    path = server.config.recordings / session.recordings[0]
    api.delete(route)

    events = [json.loads(text) for text in session.feed.read(0)[0]]
    live = predictions(events)
    [count] = [event["count"] for event in events if event.get("state") == "skipped"]
    assert 58 < count / 250 < 60
    assert 38 <= len(live) <= 42
    assert sum(len(chunk.times) for chunk in open_recording(path).chunks()) == 80 * 250
    again = predictions(decode(path, models / "toy.onnx"))
    assert [each["probabilities"] for each in again] == [each["probabilities"] for each in live]


def test_flashes_slow_until_the_session_keeps_up_and_then_recover():
    load, news = Load(), []
    for cost in [1.5] * 20:
        news.append(load.add(2 * cost / load.slowdown, 2, age=1))
    assert 1.5 / 0.8 < load.slowdown <= SLOWEST
    assert "overloaded" in news[0] and news[-1] is None
    for cost in [0.1] * 20:
        load.add(2 * cost / load.slowdown, 2, age=0)
    assert load.slowdown == 1


def test_an_overloaded_keyboard_says_so_and_slows_its_flashes(api, server):
    route = api.start(PUSH, "p300-open", keyboard=True)
    [session] = server.manager.sessions
    usual, stream = api.post(f"{route}/prompt").json()["seconds"], session.pipeline.stream

    def starved(item):
        time.sleep(2 * len(item.times) / 250)
        return stream(item)

    session.pipeline.stream = starved
    with api.socket(f"{route}/events") as events, api.socket(f"{route}/samples") as samples:
        for _ in range(20):
            samples.send(frame(0.1))
        assert "Close other programs" in receive(events, state="overloaded")["message"]
        until(lambda: ask(events, type="prompt")["seconds"] >= 1.5 * usual)
