"""A client learns quickly that the stream, the server or the wearer has gone."""

import asyncio
import runpy
import signal
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from bci_server import BciError
from bci_server.client import AsyncClient, Client, ServerError
from tests.server.support import receive
from tests.servers import as_process
from tests.toy import CHANNELS, toy_eeg, toy_model

TRIAL = runpy.run_path(str(Path(__file__).parents[3] / "examples/orthosis.py"))["trial"]
SOURCE = {"type": "push", "sfreq": 250, "channels": CHANNELS, "unit": "uV"}
freezes = pytest.mark.skipif(not hasattr(signal, "SIGSTOP"), reason="freezes a process")


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    """A real server, with a model that finds imagery whenever C3 is the weakest channel."""
    folder = tmp_path_factory.mktemp("intent")
    spec = {"commands": {"idle": ["rest"]}}
    (folder / "intent.onnx").write_bytes(toy_model(("rest", "imagery"), spec, align=None))
    with as_process("--models", folder) as server:
        yield server


@contextmanager
def frozen(server):
    server.process.send_signal(signal.SIGSTOP)
    try:
        yield
    finally:
        server.process.send_signal(signal.SIGCONT)


@contextmanager
def wearer(url, session):
    """Pushes imagery in real time. Set `gain` to 0 for a flat signal, or to None to stop."""
    state, done = SimpleNamespace(gain=1), threading.Event()
    data = toy_eeg(60)[1].data * np.array([[0.2], [1], [1], [1]])

    def send():
        with Client(url) as client, suppress(ConnectionError):
            began = time.monotonic()
            for at in range(0, data.shape[1], 10):
                if done.wait(began + at / 250 - time.monotonic()):
                    return
                if state.gain is not None:
                    client.push(session, state.gain * data[:, at : at + 10])

    thread = threading.Thread(target=send)
    thread.start()
    try:
        yield state
    finally:
        done.set()
        thread.join()


@pytest.mark.parametrize(
    ("loss", "reason"),
    [
        ("stream", "has stopped"),
        pytest.param("server", "doesn't answer", marks=freezes),
        ("wearer", "is bad|not being worn"),
    ],
)
def test_the_orthosis_lets_go(served, loss, reason):
    closed, opened = threading.Event(), threading.Event()
    orthosis = SimpleNamespace(close=closed.set, open=opened.set)
    with (
        Client(served.url) as client,
        client.session("intent", SOURCE) as session,
        wearer(served.url, session) as person,
        ThreadPoolExecutor() as pool,
    ):
        next(client.predictions(session))
        holding = pool.submit(TRIAL, client, session, orthosis, hold=30)
        assert closed.wait(20), holding.result()
        assert not opened.wait(0.5), holding.result()
        lost = time.monotonic()
        if loss == "server":
            with frozen(served):
                assert opened.wait(5)
        else:
            person.gain = None if loss == "stream" else 0
            assert opened.wait(5)
        print(f"Let go after {time.monotonic() - lost:.2f} s.")
        assert any(part in holding.result() for part in reason.split("|"))


@freezes
def test_no_call_waits_for_a_frozen_server(served):
    async def decide(session):
        async with AsyncClient(served.url, timeout=0.5) as client:
            await client.decide(session)

    with (
        Client(served.url) as owner,
        owner.session("intent", SOURCE) as session,
        Client(served.url, timeout=1) as client,
    ):
        next(events := client.events(session))
        with frozen(served):
            for call in (client.decide, client.stop, lambda _: list(events)):
                with pytest.raises(ConnectionError, match="stopped answering"):
                    call(session)
            with pytest.raises(ConnectionError, match="stopped answering"):
                asyncio.run(decide(session))


def test_a_trial_may_outlast_the_timeout(served):
    with (
        Client(served.url, timeout=2) as client,
        client.session("intent", SOURCE) as session,
        wearer(served.url, session),
    ):
        next(client.predictions(session))
        decision = client.decide(session, among=["rest"], within=3.5)
    assert decision["end"] - decision["start"] > 2


def test_a_silent_socket_beats_with_the_last_id(api):
    session = api.start(SOURCE)
    with api.socket(f"{session}/events?since=0") as socket:
        waiting, beat = receive(socket, type="status"), receive(socket, type="heartbeat")
    assert (beat["id"], beat["state"]) == (waiting["id"], "waiting")
    assert beat["signal_age"] > 0.7


def test_the_client_pushes_samples_with_their_markers(api):
    data = toy_eeg(8)[1].data
    with Client(api.url) as client:
        session = client.start("toy", SOURCE)
        with pytest.raises(BciError, match=r"Give \(4, n_samples\)"):
            client.push(session, data.T)
        client.push(session, data[:, :500])
        with pytest.raises(ServerError):
            client.push(session, data[:, :0], marker="x" * 1000)
        client.push(session, data[:, 500:], marker="left", duration=4)
        decision = next(each for each in client.events(session) if each["type"] == "decision")
    assert (decision["start"], decision["truth"]) == (pytest.approx(2, abs=0.01), "left")
