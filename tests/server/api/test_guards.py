"""Brain data stays private, and limits are kept."""

import os
import shutil
import socket
import ssl
import subprocess

import httpx
import pytest
from websockets.exceptions import InvalidStatus
from websockets.sync.client import connect

from bci_server.api.server import Server
from bci_server.client import Client, ServerError
from bci_server.errors import BciError
from bci_server.sessions.config import ServerConfig, load_config
from tests.server.support import (
    PUSH,
    REPLAY,
    Api,
    ask,
    closing_code,
    frame,
    receive,
    refused,
    write_csv,
)
from tests.servers import in_thread, until
from tests.toy import toy_model

TOKEN = "correct-horse"
APP = "http://localhost:5173"


def handshake(api, route, **options):
    try:
        with api.socket(route, **options):
            return 101
    except InvalidStatus as error:
        return error.response.status_code


def link(path, target):
    try:
        path.symlink_to(target)
    except OSError:
        pytest.skip("this user may not make symbolic links")


@pytest.mark.parametrize("origin", ["https://evil.example", "null", "http://127.0.0.1:1", APP])
def test_a_foreign_page_is_refused(api, origin):
    session = api.start()
    refused(api.delete(session, headers={"origin": origin}), 403, "--allow-origin")
    for kind in ("events", "samples", "monitor"):
        assert handshake(api, f"{session}/{kind}", origin=origin) == 403
    assert api.get(session, headers={"origin": api.url}).status_code == 200
    assert handshake(api, f"{session}/events", origin=api.url) == 101


def test_a_foreign_page_can_neither_embed_routes_nor_frame_the_console(api):
    refused(api.get("/sessions", headers={"sec-fetch-site": "cross-site"}), 403)
    console = api.get(f"{api.url}/", headers={"sec-fetch-site": "cross-site"})
    assert console.headers["content-security-policy"] == "frame-ancestors 'none'"


@pytest.mark.parametrize("host", ["evil.example", "127.0.0.1.evil.example", "x@localhost", ""])
def test_a_rebound_name_is_refused(api, host):
    refused(api.get("/sessions", headers={"host": host, "origin": f"http://{host}"}), 403, "Host")
    assert api.get("/sessions", headers={"host": "localhost:8000"}).status_code == 200


def test_a_rebound_name_is_refused_on_a_websocket(api):
    # The name only fills the Host header: the connection is made here, to our own port.
    ours = socket.create_connection(("127.0.0.1", httpx.URL(api.url).port))
    address = f"ws://evil.example/api/v1{api.start()}/events"
    with ours, pytest.raises(InvalidStatus, match="403"), connect(address, sock=ours):
        pass


def test_the_users_own_app_and_name_can_be_allowed(models):
    with (
        in_thread(models=[models], allow_origins=[APP], allow_hosts=["lab-pc"]) as server,
        Api(server.url) as api,
    ):
        asking = {"origin": APP, "access-control-request-method": "POST"}
        assert api.options("/sessions", headers=asking).status_code == 200
        response = api.get("/sessions", headers={"origin": APP, "host": "lab-pc:80"})
        assert (response.status_code, response.headers["access-control-allow-origin"]) == (200, APP)
        assert handshake(api, f"{api.start()}/events", origin=APP) == 101
        refused(api.get("/sessions", headers={"origin": "http://localhost:5174"}), 403)


@pytest.mark.parametrize("host", ["0.0.0.0", "::", "192.0.2.1", "lab-pc"])
def test_listening_beyond_loopback_needs_a_token(host):
    with pytest.raises(BciError, match="BCI_TOKEN"):
        load_config(host=host)
    with pytest.raises(BciError, match="8 characters"):
        load_config(host=host, token="short")
    assert TOKEN not in repr(load_config(host=host, token=TOKEN))


def test_the_token_guards_every_route_and_is_never_logged(models, caplog):
    caplog.set_level("DEBUG")
    with in_thread(models=[models], token=TOKEN) as server, Api(server.url, anonymous=True) as api:
        for route, methods in api.get(f"{api.url}/openapi.json").json()["paths"].items():
            for method in methods:
                status = api.request(method, api.url + route).status_code
                assert status == (200 if route in ("/healthz", "/readyz") else 401), route
        refused(api.get("/sessions?token=wrong-hörse"), 401)
        refused(api.get("/sessions", headers={"authorization": f"Bearer {TOKEN}x"}), 401)
        with Client(server.url, token=TOKEN) as client:
            events = f"/sessions/{client.start('toy', PUSH)}/events"
        assert handshake(api, events) == 401
        assert handshake(api, f"{events}?token={TOKEN}") == 101
    ours = [r for r in caplog.records if r.name.startswith(("bci_server", "uvicorn"))]
    assert ours
    assert not [record for record in ours if TOKEN in record.getMessage()]
    assert not [record for record in ours if record.levelname == "ERROR"]


@pytest.mark.skipif(not shutil.which("openssl"), reason="openssl makes the certificate")
def test_tls(models, recordings, tmp_path):
    cert, key = tmp_path / "cert.pem", tmp_path / "key.pem"
    make = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=test"
    names = ["-addext", "subjectAltName=IP:127.0.0.1", "-out", cert, "-keyout", key]
    subprocess.run([*make.split(), *names], check=True, capture_output=True)
    config = {"models": [models], "recordings": recordings, "token": TOKEN}
    trust = ssl.create_default_context(cafile=cert)
    with in_thread(**config, tls_cert=cert, tls_key=key) as server:
        assert server.url.startswith("https://127.0.0.1:")
        with Client(server.url, token=TOKEN, tls=trust) as client:
            assert len(list(client.predictions(client.start("toy", REPLAY)))) == 19
        with Client(server.url, tls=trust) as client, pytest.raises(ServerError, match="token"):
            client.start("toy", REPLAY)
    with pytest.raises(BciError, match="PEM"):
        Server(ServerConfig(tls_cert=key))


def test_replays_and_models_stay_in_their_folders(api, recordings, models, tmp_path):
    write_csv(tmp_path / "private.csv", 2)
    (tmp_path / "private.onnx").write_bytes(toy_model())
    link(recordings / "linked.csv", tmp_path / "private.csv")
    link(recordings / "linked.onnx", tmp_path / "private.onnx")
    link(recordings / "door", tmp_path)

    relative = os.path.relpath(tmp_path, recordings)
    for stem in (f"{tmp_path}/private", f"{relative}/private", "linked", "door/private", "\0"):
        refused(api.try_start(REPLAY | {"path": f"{stem}.csv"}), 422, "outside")
        refused(api.try_start(model=f"{stem}.onnx"), 404, "--models")
    refused(api.try_start(PUSH | {"device": str(tmp_path / "device.toml")}), 422, "device")
    assert "linked" not in api.get("/recordings").text + api.get("/models").text
    api.start(model=str(models / "toy.onnx"))


def test_a_brainvision_header_cannot_name_a_file_outside(api, recordings, tmp_path):
    (tmp_path / "private.eeg").write_bytes(frame(2))
    (recordings / "sly.vhdr").write_text(
        "Brain Vision Data Exchange Header File Version 1.0\n[Common Infos]\n"
        f"DataFile={tmp_path / 'private.eeg'}\nDataFormat=BINARY\nDataOrientation=MULTIPLEXED\n"
        "NumberOfChannels=4\nSamplingInterval=4000\n[Binary Infos]\nBinaryFormat=IEEE_FLOAT_32\n"
        "[Channel Infos]\nCh1=C3,,1\nCh2=Cz,,1\nCh3=C4,,1\nCh4=Pz,,1\n",
        encoding="utf-8",
    )
    refused(api.try_start({"type": "replay", "path": "sly.vhdr"}), 422, "private.eeg")


def test_names_stay_in_their_folders(api, server, recordings, tmp_path):
    session = api.start()
    for name in ("../up", "..", "/root", "a\\b", "C:x", "a\n", ".hidden", "x" * 300):
        for route in ("profile/save", "profile/load", "recording"):
            refused(api.post(f"{session}/{route}", json={"name": name}), 422, "name")
    server.config.profiles.mkdir(exist_ok=True)
    link(server.config.profiles / "trap.npz", tmp_path / "planted")
    link(recordings / "trap.xdf", tmp_path / "planted")
    for route in ("profile/save", "recording"):
        refused(api.post(f"{session}/{route}", json={"name": "trap"}), 422, "outside")
    assert not list(tmp_path.iterdir())
    assert api.get(f"{api.url}/%2e%2e/models.py").status_code == 404


def test_text_cannot_forge_a_log_line(api, caplog):
    caplog.set_level("INFO", "bci_server")
    session = api.start({"type": "lsl", "name": "x\nERROR forged \x1b[2J", "wait": True})
    until(lambda: "forged" in caplog.text)
    api.delete(session)
    assert all(record.getMessage().isprintable() for record in caplog.records)


def test_limits_on_sessions_clients_and_size(models, recordings):
    limits = {"sessions": 2, "clients": 2, "monitors": 1, "message_bytes": 2048}
    with (
        in_thread(models=[models], recordings=recordings, limits=limits) as server,
        Api(server.url) as api,
    ):
        session, ended = api.start(), api.start(REPLAY)
        api.history(ended)
        api.start()
        refused(api.get(ended), 404)
        refused(api.try_start(), 429, "at most 2 sessions")

        with api.socket(f"{session}/monitor") as monitor:
            receive(monitor)
            with api.socket(f"{session}/monitor") as second:
                assert closing_code(second) == 4429
            with api.socket(f"{session}/samples") as samples:
                with api.socket(f"{session}/events") as third:
                    assert closing_code(third) == 4429
                samples.send(frame(1))
                assert closing_code(samples) == 1009

        refused(api.post(f"{session}/markers", json={"text": "x" * 3000}), 413, "2048")
        refused(api.post(f"{session}/markers", content=iter([b" " * 1500] * 2)), 413)


def test_limits_on_channels_and_markers(models):
    with (
        in_thread(models=[models], limits={"markers_per_second": 1}) as server,
        Api(server.url) as api,
    ):
        refused(api.try_start(PUSH | {"channels": ["C3"] * 1025}), 422, "1024")
        session = api.start()
        answers = [api.post(f"{session}/markers", json={"text": "x"}) for _ in range(10)]
        assert answers[0].status_code == 200
        assert 429 in [answer.status_code for answer in answers]
        with api.socket(f"{session}/events") as events, api.socket(f"{session}/samples") as samples:
            assert 429 in [ask(events, type="marker", text="x")["status"] for _ in range(10)]
            statuses = [ask(samples, type="marker", text="x")["status"] for _ in range(10)]
            assert (statuses[0], 429 in statuses) == (200, True)
            samples.send(frame(1))
            assert ask(samples, type="marker", text="x")["status"] == 200  # The signal earns it.
            receive(events, type="prediction")


def test_a_client_past_the_limit_is_refused_without_a_traceback(models, caplog):
    with in_thread(models=[models], limits={"clients": 1}) as server, Api(server.url) as api:
        session = api.start()
        with api.socket(f"{session}/events") as first:
            ask(first, type="clock")
            for route in ("events", "samples", "monitor"):
                with api.socket(f"{session}/{route}") as extra:
                    assert closing_code(extra) == 4429
    assert not [record for record in caplog.records if record.exc_info]
