"""A crash, a closed terminal, a slow disk, a bad stream and a restart."""

import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import httpx
import numpy as np
import pytest

from bci_server.client import Client
from bci_server.sessions import profile as profile_module
from bci_server.sessions.storage import recording_files
from tests.server.support import PATIENCE, PUSH, REPLAY, Api, amplifier, frame, receive, refused
from tests.servers import in_thread, until


def saved_labels(path):
    if path.exists():
        with np.load(path) as profile:
            return profile["scores.counts"][0]


def test_a_profile_is_saved_while_the_session_runs(api, server, name, monkeypatch):
    assert profile_module.AUTOSAVE <= 30
    monkeypatch.setattr(profile_module, "AUTOSAVE", 0.05)
    session = api.start(adapt="ftrl", save_profile=name)
    with api.socket(f"{session}/samples") as samples:
        samples.send(frame(3))
        api.wait(session, seq=5)
        api.post(f"{session}/feedback", json={"span": [0, 3], "label": "left"})
        until(lambda: saved_labels(server.config.profiles / f"{name}.npz") == 5)
    body = {"name": name, "overwrite": False}
    refused(api.post(f"{session}/profile/save", json=body), 409, "exists")


def test_a_save_outlasts_a_scanner_that_has_the_file_open(api, name, monkeypatch):
    replace, refusals = Path.replace, [PermissionError(13, "Access is denied")] * 2

    def scanned(draft, path):
        if refusals:
            raise refusals.pop()
        return replace(draft, path)

    monkeypatch.setattr(Path, "replace", scanned)
    assert api.post(f"{api.start()}/profile/save", json={"name": name}).status_code == 200
    api.start(profile=name)


@pytest.mark.parametrize("blocked", ["profile", "recording"])
def test_decoding_goes_on_while_a_disk_blocks(api, name, blocked, monkeypatch):
    entered, freed = threading.Event(), threading.Event()

    def block(*arguments):
        entered.set()
        freed.wait(2 * PATIENCE)

    monkeypatch.setattr(profile_module, "AUTOSAVE", 0.05)
    monkeypatch.setattr("bci_server.sessions.storage.profiles.write_file", lambda *_, **__: block())
    create = recording_files.create_file
    monkeypatch.setattr(recording_files, "create_file", lambda path: block() or create(path))
    session = api.start(save_profile=name if blocked == "profile" else None)
    with ThreadPoolExecutor() as pool:
        try:
            if blocked == "recording":
                pool.submit(api.post, f"{session}/recording")
            for seq in (1, 2):
                with api.socket(f"{session}/samples") as samples:
                    samples.send(frame(1))
                api.wait(session, seq=seq, state="stalled")
                assert entered.wait(PATIENCE)
        finally:
            freed.set()


def test_an_amplifier_that_returns_mislabelled_is_a_stall_and_not_the_end(models, name, tmp_path):
    request = {"model": "toy", "source": {"type": "lsl", "name": name}, "save_profile": "ada"}
    with (
        in_thread(models=[models], profiles=tmp_path, sessions={"lab": request}) as server,
        Api(server.url) as api,
        api.socket("/sessions/lab/events?since=0") as events,
    ):
        with amplifier(name):
            receive(events, type="prediction")
        seq = receive(events, state="stalled")["seq"]
        with amplifier(name, ch_names=("Ch1", "Ch2", "Ch3", "Ch4")):
            until(lambda: "can't be used" in api.get("/sessions/lab").json()["message"])
            info = api.get("/sessions/lab").json()
            assert (info["state"], info["seq"]) == ("stalled", seq)
            assert "`channels`" in info["message"]
        with amplifier(name):
            assert receive(events, type="prediction")["seq"] == seq + 1
    assert (tmp_path / "ada.npz").exists()


def test_an_unattended_session_records_again_and_its_reader_outlasts_a_restart(models, recordings):
    request = {"model": "toy", "source": REPLAY | {"speed": 2, "loop": True}, "record": "day"}
    config = {"models": [models], "recordings": recordings, "sessions": {"lab": request}}
    with in_thread(**config) as first:
        client = Client(first.url)
        events = client.events("lab", patience=PATIENCE)
        assert next(events)["id"] == 1
    assert next(event for event in events if event.get("state") == "closed")["resumes"]
    with client, in_thread(**config, port=httpx.URL(first.url).port):
        assert next(events)["message"] == "Recording to 'day-2.xdf'."
        assert next(event for event in events if event["type"] == "prediction")["seq"] == 1
        client.stop("lab")
        assert list(events)[-1]["message"] == "The session was deleted."
    assert sorted(path.name for path in recordings.glob("day*")) == ["day-2.xdf", "day.xdf"]


def test_a_reader_is_told_if_the_server_never_returns(models):
    with in_thread(models=[models], sessions={"lab": {"model": "toy", "source": PUSH}}) as server:
        client = Client(server.url)
        events = client.events("lab", patience=0.2)
        next(events)
    with client, pytest.raises(ConnectionError):
        list(events)
