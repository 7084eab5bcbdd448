"""What a server has stored opens only with the user's token, even on loopback."""

import asyncio
import json
import sys
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from bci_server.access import ensure_token, token_file
from bci_server.client import AsyncClient, Client, ServerError
from tests.server.support import PUSH, REPLAY, Api, closing_code, frame, receive, refused
from tests.servers import in_thread, until

OPEN_ROUTES = {
    "GET /models", "GET /streams", "GET /sessions", "POST /sessions", "POST /check",
    "GET /sessions/{id}", "DELETE /sessions/{id}",
}  # fmt: skip


@pytest.fixture
def stranger(server):
    with Api(server.url, anonymous=True) as api:
        yield api


@pytest.fixture
def data_folder(tmp_path, monkeypatch):
    monkeypatch.setattr("bci_server.access.data_folder", lambda: tmp_path / "data")
    return tmp_path / "data"


def learning(api, **settings):
    session = api.start(adapt="ftrl", **settings)
    with api.socket(f"{session}/samples") as socket:
        socket.send(frame(4))
        until(lambda: api.get(session).json()["seq"])
    return session


def test_every_route_needs_the_token_unless_it_is_a_live_one(stranger):
    routes = stranger.get(f"{stranger.url}/openapi.json").json()["paths"]
    stored = [
        (method.upper(), path.removeprefix("/api/v1"))
        for path, methods in routes.items()
        for method in methods
        if path.startswith("/api/v1") and "/sessions/{id}/" not in path
    ]
    stored = [route for route in stored if " ".join(route) not in OPEN_ROUTES]
    assert len(stored) >= 7
    for method, path in stored:
        refused(stranger.request(method, path), 401, "link")


def test_a_replay_and_its_signal_need_the_token(api, stranger):
    for route in ("/sessions", "/check"):
        refused(stranger.post(route, json={"model": "toy", "source": REPLAY}), 401)
    session = api.start(REPLAY | {"speed": 1, "loop": True})
    refused(stranger.get(f"{session}/electrodes"), 401)
    with stranger.socket(f"{session}/monitor") as socket:
        assert closing_code(socket) == 4401
    with api.socket(f"{session}/monitor") as socket:
        assert receive(socket, type="eeg")
    with stranger.socket(f"{session}/events") as socket:
        assert receive(socket, type="prediction")


def test_a_live_session_is_open_but_reaches_no_stored_profile(api, stranger, name):
    session = learning(stranger, record=True)
    assert stranger.post(f"{session}/adaptation/reset").status_code == 200
    assert stranger.post(f"{session}/profile/save", json={"name": name}).status_code == 200
    for action in ("save", "load"):
        refused(stranger.post(f"{session}/profile/{action}", json={"name": name}), 401)
    for key in ("profile", "save_profile"):
        refused(stranger.try_start(**{key: name}), 401)
    owners = learning(api, profile=name, save_profile=name)
    refused(stranger.post(f"{owners}/adaptation/reset"), 401)


def test_a_stranger_cannot_reset_a_profile_that_its_first_session_has_saved(api, stranger, name):
    session = learning(api, save_profile=name)
    assert api.post(f"{session}/profile/save", json={"name": name}).is_success
    refused(stranger.post(f"{session}/adaptation/reset"), 401)


def test_our_clients_pick_up_the_token_even_across_a_restart(recordings, data_folder):
    async def listed(url):
        async with AsyncClient(url) as client:
            return await client.request("GET", "/recordings")

    with in_thread(recordings=recordings) as first:
        client = Client(first.url)
        assert "noise.csv" in [each["path"] for each in client.request("GET", "/recordings")]
    port = int(first.url.rpartition(":")[2])
    with in_thread(recordings=recordings, port=port) as second, client:
        assert second.console_link == first.console_link
        assert "noise.csv" in [each["path"] for each in client.request("GET", "/recordings")]
        assert asyncio.run(listed(f"http://localhost:{port}"))
        token_file().unlink()  # As for another account.
        with pytest.raises(ServerError, match="need the token"):
            client.request("GET", "/recordings")
        assert client.start(None, PUSH)


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no such modes")
def test_the_token_is_private_and_is_replaced_once_it_was_not(data_folder):
    token = ensure_token()
    assert [path.stat().st_mode & 0o777 for path in (data_folder, token_file())] == [0o700, 0o600]
    token_file().chmod(0o644)
    assert ensure_token() != token
    assert token_file().stat().st_mode & 0o777 == 0o600


def test_a_server_with_nowhere_to_keep_a_token_still_serves_and_guards(data_folder):
    data_folder.write_text("A file is in the folder's way.")
    with in_thread() as server, Api(server.url, anonymous=True) as api:
        refused(api.get("/recordings"), 401)
        assert api.get(f"/recordings?{server.console_link.partition('#')[2]}").status_code == 200


def test_another_accounts_server_learns_nothing_that_opens_ours(stranger):
    health, heard = json.dumps(stranger.get(f"{stranger.url}/healthz").json()).encode(), []

    class Impostor(BaseHTTPRequestHandler):
        protocol_version = "HTTP/1.1"

        def do_GET(self):
            heard.append(self.headers["Authorization"])
            self.send_response(200 if self.path == "/healthz" else 401)
            self.send_header("Content-Length", str(len(health)))
            self.end_headers()
            self.wfile.write(health)

    with HTTPServer(("127.0.0.1", 0), Impostor) as impostor:
        threading.Thread(target=impostor.handle_request, daemon=True).start()
        url = f"http://127.0.0.1:{impostor.server_port}"
        with Client(url) as client, pytest.raises(ServerError):
            client.request("GET", "/recordings")
    (given,) = filter(None, heard)
    assert ensure_token() not in given
    refused(stranger.get("/recordings", headers={"Authorization": given}), 401)
