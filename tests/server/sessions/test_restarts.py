"""Sessions that choose their id, and that return when their server does."""

import json
import signal
import sys

import httpx
import pytest

from bci_server.recordings import open_recording
from tests.server.support import PATIENCE, REPLAY, Api, amplifier, frame, refused, write_csv
from tests.servers import as_process, in_thread, until
from tests.sources.outlets import eeg, outlet
from tests.toy import CHANNELS

GAME = "/sessions/game"


@pytest.fixture
def folders(models, tmp_path):
    return {"models": [models], "recordings": tmp_path, "profiles": tmp_path / "profiles"}


def ids(api):
    return [each["id"] for each in api.get("/sessions").json()]


def push(api, seconds):
    with api.socket(f"{GAME}/samples") as samples:
        samples.send(frame(seconds))


def test_an_id_is_used_once_at_a_time(api):
    assert api.start(id="game") == GAME
    refused(api.try_start(id="game"), 409, "'game' exists")
    refused(api.try_start(id="../game"), 422, "id")
    refused(api.try_start(id="other", model="absent"), 404)
    api.delete(GAME)
    assert [api.start(id="game"), api.start(id="other")] == [GAME, "/sessions/other"]


def test_a_server_is_ready_until_it_begins_to_stop():
    with in_thread() as server, Api(server.url) as api:
        assert api.get(f"{server.url}/readyz").status_code == 200
        server.manager.close()
        refused(api.get(f"{server.url}/readyz"), 503, "stopping")


@pytest.mark.parametrize("profile", [None, "ada"])
def test_it_returns_with_what_it_learnt_and_goes_on_recording(folders, tmp_path, profile):
    with in_thread(**folders) as server, Api(server.url) as api:
        api.start(id="game", resume=True, adapt="ftrl", save_profile=profile)
        api.start(id="plain")
        api.post(f"{GAME}/recording", json={"name": "run", "participant_code": "P7"})
        push(api, 3)
        api.wait(GAME, seq=5)
        api.post(f"{GAME}/feedback", json={"span": [0, 3], "label": "left"})
        api.post(f"{GAME}/adaptation/pause")
        before = api.get(GAME).json()
    for name in ("run-2.xdf", "run-3.xdf"):
        with in_thread(**folders) as server, Api(server.url) as api:
            assert ids(api) == ["game"]
            now = api.get(GAME).json()
            assert now["recordings"] == [*before["recordings"], name]
            assert before["seq"] <= now["seq"] < 100 and before["last_id"] < now["last_id"] < 200
            assert api.get(f"{GAME}/events?after={before['last_id']}").json()[0]["state"] == "moved"
            before = now
            scores = api.get(GAME).json()["adaptation"]
            assert (scores["labels"], scores["paused"]) == (5, True)
            push(api, 2)
        recording = open_recording(tmp_path / name)
        assert (recording.n_samples, recording.header.participant_code) == (500, "P7")


def test_a_deleted_profile_does_not_return_with_it(folders):
    with in_thread(**folders) as server, Api(server.url) as api:
        api.start(id="game", resume=True, adapt="ftrl", profile="ada", save_profile="ada")
        push(api, 3)
        api.wait(GAME, seq=5)
        api.post(f"{GAME}/feedback", json={"span": [0, 3], "label": "left"})
        api.post(f"{GAME}/profile/save", json={"name": "ada"})
        assert api.delete("/profiles/ada").status_code == 204
    with in_thread(**folders) as server, Api(server.url) as api:
        assert api.get(GAME).json()["adaptation"]["labels"] == 0
        push(api, 2)
    assert not list(folders["profiles"].glob("*.npz"))


def test_what_was_ended_stays_ended(folders, tmp_path):
    write_csv(tmp_path / "noise.csv", 3)
    with in_thread(**folders) as server, Api(server.url) as api:
        api.delete(api.start(resume=True))
        api.wait(api.start(REPLAY, resume=True), state="finished")
        refused(api.try_start(resume=True, model="absent"), 404)
        api.delete(api.start(id="game", resume=True, record="run") + "/recording")
    with in_thread(**folders) as server, Api(server.url) as api:
        assert [(each["id"], each["recording"]) for each in api.get("/sessions").json()] == [
            ("game", None)
        ]
        api.delete(GAME)
    assert not list((tmp_path / ".sessions").iterdir())


def test_two_servers_with_one_folder_never_both_run_it(folders):
    with in_thread(**folders) as first, Api(first.url) as api:
        api.start(id="game", resume=True)
        with in_thread(**folders) as second, Api(second.url) as other:
            assert ids(other) == []
            refused(other.try_start(id="game", resume=True), 409, "Another server")
    with in_thread(**folders) as server, Api(server.url) as api:
        assert ids(api) == ["game"]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"format_version": 2}, "Upgrade"),
        ({"snapshot": "AAAA"}, "damaged"),
        ({"request": {"model": "absent", "source": REPLAY}}, "No model"),
    ],
)
def test_one_that_cannot_return_is_kept_and_stops_nothing(folders, tmp_path, caplog, change, cause):
    with in_thread(**folders) as server, Api(server.url) as api:
        api.start(id="game", resume=True)
    [path] = tmp_path.glob(".sessions/*.json")
    path.write_text(content := json.dumps(json.loads(path.read_text()) | change))
    with in_thread(**folders) as server, Api(server.url) as api:
        assert ids(api) == []
    assert cause in caplog.text
    assert path.read_text() == content
    with in_thread(**folders) as server, Api(server.url) as api:
        assert api.delete(GAME).status_code == 204
    assert not path.exists()


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no such signal or permissions")
def test_after_a_kill_it_waits_for_its_own_amplifier(folders, models, tmp_path, name):
    with (
        as_process("--models", models, "--recordings", tmp_path) as served,
        Api(served.url) as api,
        amplifier(name),
    ):
        api.start({"type": "lsl", "name": name}, id="game", resume=True, record="run")
        served.process.send_signal(signal.SIGKILL)
        served.process.wait(PATIENCE)
    [path] = tmp_path.glob(".sessions/*.json")
    assert (path.stat().st_mode & 0o777, path.parent.stat().st_mode & 0o777) == (0o600, 0o700)

    theirs = outlet(name, eeg(CHANNELS), id="UB-2016.05.45")
    with in_thread(**folders) as server, Api(server.url) as api:
        assert httpx.get(f"{server.url}/readyz", trust_env=False).status_code == 200
        until(lambda: "No EEG stream" in api.get(GAME).json()["message"])
        before = api.get(GAME).json()["seq"]
        assert before >= 1_000_000  # No number comes twice.
        with amplifier(name):
            until(lambda: api.get(GAME).json()["seq"] > before)
            assert not theirs.have_consumers()
    assert open_recording(tmp_path / "run-2.xdf").n_samples >= 250
