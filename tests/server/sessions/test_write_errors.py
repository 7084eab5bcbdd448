"""A recording that stops short reaches whoever asked for it."""

import errno
import io
import sys

import pytest

from bci_server.client import Client, ServerError
from bci_server.sessions.storage import recorder
from tests.server.support import PATIENCE, PUSH, REPLAY, Api, frame, refused
from tests.servers import as_process, until


@pytest.fixture
def full_disk(monkeypatch):
    class Disk(io.FileIO):
        def write(self, content):
            if self.tell():
                raise OSError(errno.ENOSPC, "No space left on device")
            return super().write(content)

    monkeypatch.setattr(recorder, "FileIO", Disk)


def push(api, session, seconds=2):
    with api.socket(f"{session}/samples") as samples:
        samples.send(frame(seconds))


def test_the_session_shows_it_and_stopping_the_recording_fails_once(api, full_disk):
    session = api.start(record=True)
    push(api, session)
    assert "No space" in until(lambda: api.get(session).json()["recording_error"])
    refused(api.delete(f"{session}/recording"), 507, "No space")
    assert "Saved" not in api.get(f"{session}/events").text
    assert api.delete(session).status_code == 204


def test_a_replay_that_is_not_recorded_whole_fails(api, full_disk):
    session = api.start(REPLAY, record=True)
    last = api.history(session)[-1]
    assert last["state"] == "failed"
    assert "No space" in last["message"]
    refused(api.delete(session), 507, "No space")
    refused(api.get(session), 404)


def test_the_client_raises_even_if_only_the_last_write_fails(server, full_disk):
    with (
        Client(server.url) as client,
        pytest.raises(ServerError, match="No space"),
        client.session("toy", PUSH, record=True),
    ):
        pass


@pytest.mark.skipif(sys.platform != "linux", reason="needs prlimit")
def test_bci_serve_exits_with_the_cause(models):
    import resource

    with as_process("--models", models) as served, Api(served.url) as api:
        resource.prlimit(served.process.pid, resource.RLIMIT_FSIZE, (50_000, 50_000))
        push(api, api.start(id="game", record="run"), 10)
        served.process.terminate()
        assert served.process.wait(PATIENCE) == 1
        assert "Error: Session 'game': Recording to 'run.xdf' stopped: File too large" in served.log
