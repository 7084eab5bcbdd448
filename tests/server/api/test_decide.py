"""One blocking call, one decision."""

import asyncio
import time
from concurrent.futures import ThreadPoolExecutor

import httpx
import numpy as np
import pytest

from bci_server import decode
from bci_server.client import AsyncClient, Client, ServerError
from bci_server.recordings import open_recording
from bci_server.sources.lsl.library import pylsl
from tests.server.support import PATIENCE, PUSH, REPLAY, frame, receive, refused
from tests.servers import until

LIVE = REPLAY | {"speed": 4, "loop": True}


def thinking_left(seconds, seed=1):
    samples = np.frombuffer(frame(seconds, seed), "<f4").reshape(-1, 4)
    return (samples * np.float32([1, 1, 0.2, 1])).tobytes()


@pytest.fixture(autouse=True)
def patient(monkeypatch):
    """A stall would answer the open trials, and on a busy computer the test itself may pause."""
    monkeypatch.setattr("bci_server.sources.pushed.STALL", PATIENCE)


@pytest.fixture
def ask(api, server):
    """Asks from another thread, and returns the answer's future once the trial is open."""
    opened = []
    listeners = server.manager.services.marker_listeners
    listeners.append(lambda session, marker: opened.append(marker))

    def ask(session, **body):
        answer = pool.submit(lambda: api.post(f"{session}/decide", json=body).json())
        until(lambda: opened).clear()
        return answer

    with ThreadPoolExecutor() as pool:
        yield ask
    listeners.clear()


def test_the_answer_is_the_event_and_the_recording_gives_it_again(api, ask, models, server, name):
    session = api.start(adapt="ftrl", record=name, outlets=name)
    [info] = pylsl().resolve_byprop("name", f"{name}-decisions", timeout=PATIENCE)
    inlet = pylsl().StreamInlet(info, recover=False)
    inlet.open_stream(PATIENCE)
    with api.socket(f"{session}/events") as events, api.socket(f"{session}/samples") as samples:
        samples.send(frame(12))
        api.wait(session, seq=23)
        answer = ask(session, among=["left", "right"], within=8, truth="left")
        samples.send(thinking_left(10))
        decision = answer.result(PATIENCE)
        assert decision == receive(events, type="decision")
        assert receive(events, type="adaptation")["labels"] > 0
    assert (decision["label"], decision["best"]) == ("left", "left")
    assert 11.9 < decision["start"] < decision["end"] < decision["start"] + 8
    assert inlet.pull_sample(PATIENCE)[0] == ["left"]

    api.delete(session)
    path = server.config.recordings / f"{name}.xdf"
    again = [event for event in decode(path, models / "toy.onnx") if event["type"] == "decision"]
    assert [event | {"id": decision["id"]} for event in again] == [decision]
    assert [(m.text, m.duration) for m in open_recording(path).markers] == [("left", 8)]


def test_a_trial_whose_caller_has_gone_is_not_learnt(api, models, server, name):
    session = api.start(adapt="ftrl", record=name)
    with api.socket(f"{session}/events") as events, api.socket(f"{session}/samples") as samples:
        samples.send(frame(12))
        api.wait(session, seq=23)
        with pytest.raises(httpx.ReadTimeout):
            api.post(f"{session}/decide", json={"within": 8, "truth": "left"}, timeout=0.5)
        trials = server.manager.get(session.rpartition("/")[2])._answers
        until(lambda: [trial for trial in list(trials) if trial.truth is None])
        samples.send(thinking_left(10))
        assert receive(events, type="decision")["truth"] is None
    assert api.post(f"{session}/adaptation/pause").json()["labels"] == 0
    api.delete(session)
    again = list(decode(server.config.recordings / f"{name}.xdf", models / "toy.onnx"))
    assert [event["truth"] for event in again if event["type"] == "decision"] == [None]


def test_a_trial_starts_when_it_is_asked_and_not_at_the_last_window(api, ask):
    session = api.start()
    with api.socket(f"{session}/samples") as samples:
        samples.send(frame(1))
        api.wait(session, seq=1)
        time.sleep(1.3)  # That second came at once, so its stamps reach a second ahead.
        answer = ask(session)
    assert answer.result(PATIENCE)["start"] >= 1.29


@pytest.mark.parametrize("ending", ["stall", "delete"])
def test_a_caller_is_answered_when_the_signal_stops(api, ask, ending):
    session = api.start()
    with api.socket(f"{session}/samples") as samples:
        samples.send(frame(2))
        api.wait(session, seq=3)
        answer = ask(session, within=600)
        if ending == "delete":
            api.delete(session)
    decision = answer.result(PATIENCE)
    assert (decision["label"], decision["best"]) == (None, None)


def test_with_no_signal_at_all_it_abstains_at_the_deadline(api):
    decision = api.post(f"{api.start()}/decide", json={"within": 0.2}).json()
    assert (decision["type"], decision["best"]) == ("decision", None)


def test_a_long_trial_does_not_wait_long_for_a_silent_source(api, monkeypatch):
    monkeypatch.setattr("bci_server.api.sessions._SILENT", 0.1)
    assert api.post(f"{api.start()}/decide", json={"within": 600}).json()["best"] is None


def test_a_question_that_cannot_be_answered_is_refused(api):
    session = api.start()
    refused(api.post(f"{session}/decide", json={"among": ["left", "up"]}), 422, "'up'")
    refused(api.post(f"{session}/decide", json={"truth": "up"}), 422, "'up'")
    refused(api.post(f"{session}/decide", json={"within": 0}), 422, "within")
    refused(api.post(f"{api.start(model='flashes')}/decide"), 422, "marker")
    refused(api.post(f"{api.start(model=None)}/decide"), 409, "no model")
    api.history(ended := api.start(REPLAY))
    refused(api.post(f"{ended}/decide"), 409, "ended")


def test_the_client_decides_marks_and_ends_its_session(api):
    with Client(api.url) as client:
        with pytest.raises(ZeroDivisionError), client.session("toy", LIVE) as session:
            assert client.decide(session)["best"] in ("left", "right")
            assert client.decide(session, ["right"], within=3)["probabilities"].keys() == {"right"}
            assert client.mark(session, "hello", 12.5, duration=2) == 12.5
            raise ZeroDivisionError
        with pytest.raises(ServerError, match="No session"):
            client.decide(session)

        with client.session("toy", PUSH) as session:
            with api.socket(f"/sessions/{session}/samples") as samples:
                samples.send(frame(12) + thinking_left(6))
                commands = client.commands(session, since=23)
                assert next(commands)["label"] == "left"
                commands.close()
            client.stop(session)


def test_the_async_client_does_the_same(api):
    async def main():
        async with AsyncClient(api.url) as client:
            async with client.session("toy", LIVE) as session:
                assert (await client.decide(session, within=3))["best"] in ("left", "right")
                assert await client.mark(session, "hello", 12.5, duration=2) == 12.5
            assert await client.request("GET", "/sessions") == []
            async with client.session("toy", REPLAY, confidence=0.55) as session:
                return {event["type"] async for event in client.commands(session)}

    assert asyncio.run(main()) == {"command"}
