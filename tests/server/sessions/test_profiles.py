"""A profile is replaced only by a session that has all that it holds."""

import shutil
import sys

import numpy as np
import onnx
import pytest

from bci_server import load_model
from bci_server.cli.output import write_model
from bci_server.client import Client, ServerError
from bci_server.errors import StorageError
from bci_server.sessions import profile as profile_module
from bci_server.sessions.storage.profiles import Profiles
from tests.server.support import PUSH, Api, frame, refused
from tests.servers import in_thread, until
from tests.toy import load_toy, toy_model


def taught(api, seconds=3, **settings):
    """A session with two labels for each second but the first."""
    session = api.start(adapt="ftrl", **settings)
    with api.socket(f"{session}/samples") as samples:
        samples.send(frame(seconds))
        api.wait(session, seq=2 * seconds - 1)
    api.post(f"{session}/feedback", json={"span": [0, seconds], "label": "left"})
    return session


def labels(api, profile):
    return api.get(api.start(profile=profile)).json()["adaptation"]["labels"]


def save(api, session, name, **more):
    return api.post(f"{session}/profile/save", json={"name": name, **more})


def told(api, session, words):
    return any(words in event.get("message", "") for event in api.get(f"{session}/events").json())


def test_a_profile_that_the_session_never_loaded_is_replaced_only_on_request(api, name):
    first, second = taught(api), taught(api, 2)
    assert save(api, first, name).is_success
    assert save(api, first, name).is_success
    refused(api.try_start(save_profile=name), 409, "exists", '"profile"')
    refused(save(api, second, name), 409, "overwrite")
    assert labels(api, name) == 5
    assert save(api, second, name, overwrite=True).is_success
    refused(save(api, first, name), 409)
    assert labels(api, name) == 3
    api.post(f"{first}/profile/load", json={"name": name})
    assert save(api, first, name).is_success


def test_two_sessions_that_save_one_name_lose_nothing(api, name):
    first = taught(api, save_profile=name)
    refused(api.try_start(profile=name, save_profile=name), 409, first.split("/")[-1])
    assert save(api, taught(api, 2), name).is_success
    refused(api.delete(first), 507, f"'{name}-2'")
    assert (labels(api, name), labels(api, f"{name}-2")) == (3, 5)


def test_a_deleted_profile_stays_deleted(api, server, name, monkeypatch):
    monkeypatch.setattr(profile_module, "AUTOSAVE", 0.02)
    session = taught(api, save_profile=name)
    until(lambda: api.delete(f"/profiles/{name}").is_success)
    api.post(f"{session}/adaptation/pause")  # Something new to save.
    until(lambda: told(api, session, "was deleted"))
    assert api.delete(session).status_code == 204
    assert not list(server.config.profiles.glob(f"{name}*"))


def test_the_last_good_copy_stands_in_for_a_damaged_profile(api, server, name):
    assert save(api, taught(api), name).is_success
    assert save(api, taught(api, 2), name, overwrite=True).is_success
    for _ in range(2):  # The damaged file never becomes the copy.
        (server.config.profiles / f"{name}.npz").write_bytes(b"")
        assert name in [profile["name"] for profile in api.get("/profiles").json()]
        session = api.start(profile=name)
        assert told(api, session, "last good copy")
        assert api.get(session).json()["adaptation"]["labels"] == 5
        assert save(api, session, name).is_success
        assert not told(api, api.start(profile=name), "last good copy")


def test_no_changed_byte_or_diverged_learner_spoils_a_profile(tmp_path):
    profiles, model, path = Profiles(tmp_path), load_toy(), tmp_path / "ada.npz"
    for value in (1.0, 2.0):
        profiles.save("ada", model, {"a": np.full(3, value)}, force=True)
    with pytest.raises(StorageError, match="not finite"):
        profiles.save("ada", model, {"a": np.full(3, np.nan)}, force=True)
    whole = path.read_bytes()
    for at in range(0, len(whole), 3):
        path.write_bytes(whole[:at] + bytes([whole[at] ^ 0x55]) + whole[at + 1 :])
        loaded = profiles.load("ada", model)
        assert loaded.snapshot["a"].tolist() == [1.0 if loaded.is_backup else 2.0] * 3


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no such permissions")
def test_profiles_are_private_even_if_an_earlier_release_saved_them(tmp_path):
    for value in (1.0, 2.0):
        Profiles(tmp_path).save("ada", load_toy(), {"a": np.array(value)}, force=True)
    shutil.copyfile(tmp_path / "ada.npz", tmp_path / "old.npz")
    (tmp_path / "old.npz").chmod(0o644)
    Profiles(tmp_path)
    modes = {path.name: path.stat().st_mode & 0o777 for path in tmp_path.glob("*.npz*")}
    assert modes == dict.fromkeys(["ada.npz", "ada.npz.bak", "old.npz"], 0o600)


def test_an_unattended_session_carries_on_from_its_own_profile(models, tmp_path):
    with in_thread(models=[models], profiles=tmp_path) as server, Api(server.url) as api:
        taught(api, save_profile="ada")
    sessions = {"lab": {"model": "toy", "source": PUSH, "save_profile": "ada"}}
    with in_thread(models=[models], profiles=tmp_path, sessions=sessions) as server:
        assert server.manager.get("lab").scores["labels"] == 5


def test_a_last_save_that_fails_reaches_the_caller(models, tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError(28, "No space left on device")

    with (
        pytest.raises(StorageError, match="Can't save profile 'c': No space"),
        in_thread(models=[models], profiles=tmp_path) as server,
        Api(server.url) as api,
        Client(server.url) as client,
    ):
        first, second, _ = (taught(api, save_profile=name) for name in "abc")
        monkeypatch.setattr("os.fsync", full)
        refused(api.delete(first), 507, "Can't save profile 'a': No space")
        with pytest.raises(ServerError, match="Can't save profile 'b'"):
            client.stop(second.split("/")[-1])


def test_a_session_that_learns_refuses_a_second_participant(api, name):
    session = taught(api, participant_code="Q1", save_profile=name)
    other = {"participant_code": "Q2"}
    refused(api.post(f"{session}/recording", json=other), 409, "'Q1'", "new session")
    refused(api.post(f"{session}/tasks", json={"kind": "cued", **other}), 409, "'Q1'")
    assert api.post(f"{session}/recording", json={"participant_code": "Q1"}).is_success
    assert api.post(f"{api.start(participant_code='Q1')}/recording", json=other).is_success


@pytest.mark.parametrize("sign", [1, -1], ids=["described anew", "retrained"])
def test_a_profile_and_its_session_outlast_the_replacing_of_a_users_model(tmp_path, sign):
    (path := tmp_path / "mine.onnx").write_bytes(toy_model())
    config = {"models": [tmp_path], "recordings": tmp_path / "rec", "profiles": tmp_path}
    with in_thread(**config) as server, Api(server.url) as api:
        session = taught(api, model="mine", profile="ada", save_profile="ada", resume=True)
    old, graph = load_model(path), onnx.load(path)
    weights = graph.graph.initializer[0]
    weights.raw_data = (sign * np.frombuffer(weights.raw_data, np.float32)).tobytes()
    graph.doc_string = "Changed."
    write_model(path, graph.SerializeToString(), force=True)
    with in_thread(**config) as server, Api(server.url) as api:
        until(lambda: api.get(session).json()["adaptation"])
        assert api.get(session).json()["adaptation"]["labels"] == 5
        [resumed] = server.manager.sessions
        assert (resumed.model.sha256 == old.sha256) == (sign == -1)
