"""Feedback, adaptation controls, profiles and recording."""

import json

import numpy as np
import pytest

from bci_server.models import load_model
from bci_server.pipeline.pipeline import Pipeline
from bci_server.recordings import open_recording
from tests.server.support import REPLAY, ask, frame, receive, refused
from tests.toy import predictions


def teach(api):
    """A finished session that has been told that everything is `left`."""
    session = api.start(REPLAY, adapt="ftrl")
    api.wait(session, state="finished")
    api.post(f"{session}/feedback", json={"span": [0, 10], "label": "left"}).raise_for_status()
    return session


def test_feedback_by_seq_and_span_over_rest_and_websocket(api):
    session = api.start(adapt="ftrl")

    def feedback(**body):
        return api.post(f"{session}/feedback", json=body)

    with api.socket(f"{session}/samples") as socket:
        socket.send(frame(5))
        api.wait(session, seq=9)
        assert feedback(seq=1, label="left").json()["labels"] == 1
        assert feedback(span=[1, 3], label="right").json()["labels"] == 4
        assert ask(socket, type="feedback", seq=9, label="left")["status"] == 200

        refused(feedback(seq=1, label="right"), 409, "already")
        refused(feedback(seq=99, label="left"), 404, "99")
        refused(feedback(seq=2, label="up"), 422, "left, right")
        refused(feedback(seq=2), 422, "label")
        refused(feedback(symbol="A"), 422, "spell")
        reply = ask(socket, type="feedback", seq=9, label="left")
        assert (reply["status"], reply["reason"]) == (409, "duplicate")

        socket.send(frame(130))
        api.wait(session, seq=269)
        assert (late := feedback(seq=2, label="left")).status_code == 410
        assert late.json()["reason"] == "expired"
    assert api.get(session).json()["adaptation"]["labels"] == 5


def test_a_selection_is_confirmed_once(api):
    session = api.start(model="flashes", adapt="ftrl", speller={"grid": ["AB", "CD"], "rounds": 1})
    with api.socket(f"{session}/events") as events, api.socket(f"{session}/samples") as samples:
        for seed, text in enumerate(["start", "select", "row1", "row2", "col1", "col2"]):
            samples.send(json.dumps({"type": "marker", "text": text}))
            samples.send(frame(1, seed))
        selection = receive(events, type="selection")
        assert ask(events, type="feedback", symbol="C", seq=selection["seq"])["status"] == 200
    assert api.get(session).json()["adaptation"]["labels"] == 4
    refused(api.post(f"{session}/feedback", json={"symbol": "C"}), 409)


def test_pause_resume_and_reset(api):
    session = api.start(adapt="ftrl")
    with api.socket(f"{session}/events") as events, api.socket(f"{session}/samples") as samples:

        def is_frozen_after(action):
            api.post(f"{session}/adaptation/{action}").raise_for_status()
            seq = api.get(session).json()["seq"]
            if action != "reset":
                api.post(f"{session}/feedback", json={"seq": seq, "label": "left"})
            samples.send(frame(0.5, seq))
            prediction = receive(events, type="prediction", seq=seq + 1)
            return prediction["probabilities"] == prediction["frozen"]

        samples.send(frame(1))
        api.wait(session, seq=1)
        assert is_frozen_after("pause")
        assert not is_frozen_after("resume")
        assert is_frozen_after("reset")
    refused(api.post(f"{api.start()}/adaptation/pause"), 409, "ftrl")


def test_a_profile_carries_learning_to_the_next_session(api, name):
    assert api.post(f"{teach(api)}/profile/save", json={"name": name}).json()["model"] == "toy"

    first = predictions(api.history(api.start(REPLAY, adapt="ftrl", profile=name)))[0]
    assert first["probabilities"]["left"] > first["frozen"]["left"]
    loaded = api.post(f"{api.start(adapt='ftrl')}/profile/load", json={"name": name})
    assert loaded.status_code == 200

    assert name in [profile["name"] for profile in api.get("/profiles").json()]
    assert api.delete(f"/profiles/{name}").status_code == 204
    refused(api.try_start(profile=name), 404, name)


def test_another_models_profile_is_neither_loaded_nor_overwritten(api, name):
    api.history(api.start(REPLAY, profile=name, save_profile=name))

    refused(api.try_start(model="other", profile=name), 409, "another model")
    refused(api.try_start(model="other", save_profile=name), 409, "another model")
    refused(api.post(f"{api.start(model='other')}/profile/save", json={"name": name}), 409)
    api.start(profile=name)


def test_damaged_pickled_and_newer_profiles_are_refused(api, server, name):
    api.post(f"{teach(api)}/profile/save", json={"name": name})
    path = server.config.profiles / f"{name}.npz"
    whole = path.read_bytes()
    with np.load(path) as saved:
        arrays = dict(saved)

    path.write_bytes(whole[: len(whole) // 2])
    refused(api.try_start(profile=name), 422, "damaged")
    np.savez(path, **arrays, extra=np.array([{}], dtype=object))
    refused(api.try_start(profile=name), 422, "damaged")
    header = json.loads(str(arrays["profile_header"])) | {"format_version": 2}
    np.savez(path, **arrays | {"profile_header": json.dumps(header)})
    refused(api.try_start(profile=name), 422, "Upgrade")


def test_a_failed_save_keeps_the_old_profile(api, server, name, monkeypatch):
    session = teach(api)
    api.post(f"{session}/profile/save", json={"name": name})
    before = {path: path.read_bytes() for path in server.config.profiles.iterdir()}
    api.post(f"{session}/adaptation/reset")

    def full(descriptor):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("os.fsync", full)
    refused(api.post(f"{session}/profile/save", json={"name": name}), 507, "No space")
    assert {path: path.read_bytes() for path in server.config.profiles.iterdir()} == before


def test_a_recording_begun_midway_decodes_to_the_same_predictions(api, models, recordings, name):
    session = api.start(adapt="ftrl")
    with api.socket(f"{session}/samples") as samples:
        samples.send(frame(3))
        api.wait(session, seq=5)
        started = api.post(f"{session}/recording", json={"name": name})
        assert started.json()["path"] == f"{name}.xdf"
        refused(api.post(f"{session}/recording"), 409, "Already")
        samples.send(frame(3, 1))
        api.wait(session, seq=10)
        api.post(f"{session}/feedback", json={"seq": 9, "label": "left"})
        samples.send(frame(2, 2))
        api.wait(session, seq=14)
    assert api.delete(f"{session}/recording").status_code == 200
    refused(api.delete(f"{session}/recording"), 409, "not recording")
    refused(api.post(f"{session}/recording", json={"name": name}), 409, "exists")

    recording = open_recording(recordings / f"{name}.xdf")
    pipeline = Pipeline(load_model(models / "toy.onnx"), recording.layout, recording.settings)
    live = predictions(api.get(f"{session}/events?since=5").json())
    for before, after in zip(live, predictions(recording.feed(pipeline)), strict=True):
        assert after["probabilities"] == pytest.approx(before["probabilities"], abs=1e-5)


def test_a_full_disk_stops_the_recording_and_not_the_decoding(api, monkeypatch):
    def full(recorder, content):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("bci_server.sessions.storage.recorder.Recorder._write", full)
    session = api.start(record=True)
    api.wait(session, recording=None)
    with api.socket(f"{session}/samples") as samples:
        samples.send(frame(2))
        api.wait(session, seq=3)
    assert "No space" in api.get(f"{session}/events").text


def test_a_spellers_own_learning_can_be_paused(api):
    assert api.post(f"{api.start(model='flashes')}/adaptation/pause").json()["paused"]
    fixed = api.start(model="flashes", speller={"learn": False})
    refused(api.post(f"{fixed}/adaptation/pause"), 409, "ftrl")
