"""The Python clients, through a connection that the test can cut."""

import asyncio
import threading
from contextlib import closing, suppress

import httpx
import pytest

from bci_server.access import ensure_token
from bci_server.api.server import Server
from bci_server.client import AsyncClient, Client, ServerError
from bci_server.sessions.config import load_config
from tests.server.support import PUSH, REPLAY
from tests.servers import as_process, in_thread, until


@pytest.fixture
def flaky(server):
    """The server's address through a relay that cuts each WebSocket after about 1 kB."""
    cuts = []

    async def relay(reader, writer):
        request = await reader.read(65536)
        theirs, ours = await asyncio.open_connection("127.0.0.1", httpx.URL(server.url).port)
        ours.write(request)
        budget = 1000 if b"Upgrade: websocket" in request else 10**9
        with suppress(ConnectionError):
            upstream = asyncio.create_task(pipe(reader, ours, 10**9))
            await pipe(theirs, writer, budget)
            await upstream

    async def pipe(reader, writer, budget):
        with closing(writer), suppress(ConnectionError):
            while budget and (data := await reader.read(budget)):
                writer.write(data)
                budget -= len(data)
            cuts.extend([None] * (budget == 0))

    async def main():
        async with await asyncio.start_server(relay, "127.0.0.1", 0) as listener:
            ports.append(listener.sockets[0].getsockname()[1])
            await asyncio.to_thread(done.wait)

    ports, done = [], threading.Event()
    thread = threading.Thread(target=asyncio.run, args=(main(),))
    thread.start()
    yield f"http://127.0.0.1:{until(lambda: ports)[0]}"
    done.set()
    thread.join()
    assert len(cuts) > 2


def test_the_client_resumes_with_nothing_lost_or_doubled(api, flaky):
    # The ticket that a client makes for itself is no good through a relay.
    with Client(flaky, token=ensure_token()) as client:
        session = client.start("toy", REPLAY | {"speed": 20})
        assert list(client.events(session)) == api.history(f"/sessions/{session}")
        assert [event["seq"] for event in client.predictions(session, 16)] == [17, 18, 19]


def test_the_async_client_resumes_with_nothing_lost_or_doubled(api, flaky):
    async def main():
        async with AsyncClient(flaky, token=ensure_token()) as client:
            session = await client.start("toy", REPLAY | {"speed": 20})
            return session, [event async for event in client.events(session)]

    session, events = asyncio.run(main())
    assert events == api.history(f"/sessions/{session}")


def test_refusals_carry_the_servers_words(api):
    with Client(api.url) as client:
        session = client.start("toy", PUSH)
        client.mark(session, "left")
        with pytest.raises(ServerError, match="No prediction 3") as refusal:
            client.feedback(session, "left", seq=3)
        assert (refusal.value.status, refusal.value.reason) == (404, "unknown")
        client.stop(session)
        with pytest.raises(ServerError, match="No session"):
            next(client.events(session))


def test_a_server_that_is_gone_is_reported_at_once():
    with in_thread() as server:
        pass
    with Client(server.url) as client, pytest.raises(ConnectionError, match="bci serve"):
        next(client.events("any"))


def test_an_unattended_session_is_read_afresh_after_the_server_is_killed(
    models, recordings, tmp_path
):
    config = tmp_path / "server.toml"
    config.write_text(
        '[sessions.lab]\nmodel = "toy"\n'
        'source = { type = "replay", path = "noise.csv", sfreq = 250, loop = true }',
        encoding="utf-8",
    )
    options = {"models": [models], "recordings": recordings}
    arguments = ["--config", config, "--models", models, "--recordings", recordings]
    with as_process(*arguments) as first, Client(first.url) as client:
        events = client.events("lab")
        assert next(events)["id"] == 1
        first.process.kill()
        first.process.wait()
        with Server(load_config(config, port=httpx.URL(first.url).port, **options)):
            again = next(event for event in events if event["id"] == 1)
            assert again["state"] == "running"
            events.close()
