"""What differs on Windows, as far as it can be shown on any system."""

import _thread
import asyncio
import threading
from types import SimpleNamespace

import pytest
from fastapi import APIRouter

from bci_server.api.server import Server
from bci_server.client import Client
from bci_server.sessions.config import ServerConfig
from tests.server.support import PUSH, REPLAY, Api
from tests.toy import predictions


def test_the_server_works_on_the_loop_whose_listener_survives(models, recordings, monkeypatch):
    monkeypatch.setattr("bci_server.api.server.sys", SimpleNamespace(platform="win32"))
    router = APIRouter()

    @router.get("/selects")
    async def selects() -> bool:
        return isinstance(asyncio.get_running_loop(), asyncio.SelectorEventLoop)

    config = ServerConfig(port=0, models=[models], recordings=recordings)
    with Server(config, [router]) as server, Api(server.url) as api:
        assert api.get("/selects").json() is True
        assert len(predictions(api.history(api.start(REPLAY)))) == 19


@pytest.mark.timeout(60)
def test_ctrl_c_stops_a_client_that_waits_for_events(api):
    with Client(api.url) as client, client.session("toy", PUSH) as session:
        events = client.events(session)
        next(events)
        # Like Windows' Ctrl-C, this sets a flag and wakes nobody.
        threading.Timer(0.3, _thread.interrupt_main).start()
        with pytest.raises(KeyboardInterrupt):
            list(events)
