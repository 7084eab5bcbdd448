"""Sessions and their events, through a real server."""

import json
import re
from datetime import datetime

import numpy as np
import pytest

from bci_server.models import load_model
from bci_server.pipeline.pipeline import Pipeline
from bci_server.recordings import open_recording
from bci_server.sources.base import SourceOptions
from tests.server.support import (
    PUSH,
    REPLAY,
    ask,
    closing_code,
    frame,
    receive,
    refused,
    write_csv,
)  # fmt: skip
from tests.servers import until
from tests.toy import predictions, toy_model


def test_a_replay_gives_the_offline_predictions(api, models, recordings):
    recording = open_recording(recordings / "noise.csv", SourceOptions(sfreq=250))
    pipeline = Pipeline(load_model(models / "toy.onnx"), recording.layout)
    expected = predictions(recording.feed(pipeline))

    events = api.history(api.start(REPLAY))

    assert [event["id"] for event in events] == list(range(1, len(events) + 1))
    assert (events[0]["state"], events[-1]["state"]) == ("running", "finished")
    assert [event["seq"] for event in predictions(events)] == list(range(1, 20))
    for live, offline in zip(predictions(events), expected, strict=True):
        assert (live["start"], live["end"]) == (offline["start"], offline["end"])
        assert live["probabilities"] == pytest.approx(offline["probabilities"], abs=1e-5)


def test_a_replays_speed_changes_no_prediction(api, recordings):
    write_csv(recordings / "short.csv", 4)

    live, fast = (
        predictions(api.history(api.start(REPLAY | {"path": "short.csv", "speed": speed})))
        for speed in (1, 0)
    )

    assert len(live) == 7
    assert [each["probabilities"] for each in live] == [each["probabilities"] for each in fast]


def test_a_finished_session_is_read_from_any_point(api):
    session = api.start(REPLAY)
    events = api.history(session)
    fifth = predictions(events)[4]

    assert api.history(session, "since=5") == events[fifth["id"] :]
    assert api.history(session, "after=3") == events[3:]
    assert api.history(session, "") == events[-1:]
    assert api.history(session, "since=999") == []
    assert api.get(f"{session}/events?since=5").json() == events[fifth["id"] :]


def test_without_since_a_client_gets_only_what_is_new(api):
    session = api.start()
    with api.socket(f"{session}/samples") as samples:
        samples.send(frame(2))
        api.wait(session, seq=3)
        with api.socket(f"{session}/events") as events:
            samples.send(frame(0.5))
            assert receive(events, type="prediction")["seq"] == 4


def test_deleting_a_session_tells_its_clients(api):
    session = api.start()
    with api.socket(f"{session}/events") as events, api.socket(f"{session}/samples") as samples:
        assert api.delete(session).status_code == 204
        assert receive(events)["state"] == "closed"
        assert closing_code(events) == closing_code(samples) == 1000
    refused(api.get(session), 404, "No session")
    with api.socket(f"{session}/events") as events:
        assert closing_code(events) == 4404


def test_bad_requests_are_refused_and_disturb_nobody(api, recordings):
    (recordings / "corrupt.onnx").write_bytes(toy_model()[:200])
    (recordings / "newer.onnx").write_bytes(re.sub(rb'version":\d', b'version":9', toy_model()))
    (recordings / "corrupt.edf").write_bytes(b"not EEG")
    write_csv(recordings / "short.csv", 0.5)
    bystander = api.start()

    refused(api.try_start(model="nope"), 404, "nope", "toy")
    refused(api.try_start(model="corrupt.onnx"), 422, "corrupt")
    refused(api.try_start(model="newer"), 422, "Upgrade")
    refused(api.try_start(PUSH | {"channels": ["O1", "O2"]}), 422, "C3")
    refused(api.try_start(PUSH | {"sfreq": 1e9}), 422, "Hz")
    refused(api.try_start(REPLAY | {"path": "absent.edf"}), 404, "absent.edf")
    refused(api.try_start(REPLAY | {"path": "corrupt.edf"}), 422, "corrupt.edf")
    refused(api.try_start(REPLAY | {"path": "short.csv"}), 422, "shorter")
    refused(api.try_start(adpt="ftrl"), 422, "adpt")
    refused(api.post("/sessions", content='{"model": "toy"}'), 422, "Content-Type")
    nan = json.dumps({"model": "toy", "source": PUSH, "step": float("nan")})
    refused(api.post("/sessions", content=nan, headers={"content-type": "application/json"}), 422)

    assert len(api.get("/sessions").json()) == 1
    assert "corrupt" not in [model["name"] for model in api.get("/models").json()]
    with api.socket(f"{bystander}/samples") as samples:
        samples.send(frame(1))
        api.wait(bystander, seq=1)


def test_markers_over_rest_and_websocket_lock_windows(api):
    session = api.start(model="flashes")
    with api.socket(f"{session}/events") as events, api.socket(f"{session}/samples") as samples:
        samples.send(frame(1))
        ask(samples, type="marker", text="row1")
        samples.send(frame(3))
        first = receive(events, type="prediction")
        assert (first["marker"], first["start"]) == ("row1", 1.0)

        # Both are late, and are served from the buffer.
        api.post(f"{session}/markers", json={"text": "row2", "time": first["lsl_time"] + 0.5})
        second = receive(events, type="prediction")
        ask(events, type="marker", text="col3", time=first["lsl_time"] + 1.5)
        api.wait(session, seq=3)  # A long frame is decoded a second at a time.
        third = predictions(api.get(f"{session}/events?since=2").json())[0]
        assert (second["marker"], third["marker"]) == ("row2", "col3")
        assert second["start"] == pytest.approx(2, abs=0.06)
        assert third["start"] == pytest.approx(3, abs=0.06)

        api.post(f"{session}/markers", json={"text": "row1", "time": first["lsl_time"] - 500})
        assert api.get(session).json()["expired_markers"] == 1


def test_an_unstamped_marker_is_on_the_clock_that_queries_read(api):
    session = api.start()
    with api.socket(f"{session}/events") as socket:
        before = ask(socket, type="clock")["time"]
        by_rest = api.post(f"{session}/markers", json={"text": "x"}).json()["time"]
        by_socket = ask(socket, type="marker", text="x")["time"]
        assert before < by_rest < by_socket < ask(socket, type="clock")["time"]


def test_a_wrong_message_gets_a_reply_and_keeps_the_socket(api):
    with api.socket(f"{api.start()}/events") as socket:
        for message in ("{", "[]", '{"type": "dance"}', b"\0\0\0\0"):
            socket.send(message)
            assert receive(socket, type="reply")["status"] == 422
        assert "text" in ask(socket, type="marker")["detail"]


def test_check_says_whether_a_source_suits(api):
    def check(channels):
        request = {"model": "toy", "source": PUSH | {"channels": channels}}
        return api.post("/check", json=request).json()

    assert check(["c3", "CZ", "C4."])["suitable"]
    gone = api.post("/check", json={"model": "toy", "source": {"type": "replay", "path": "no.edf"}})
    assert (gone.status_code, gone.json()["suitable"]) == (200, False)
    partial = check(["C3", "C1", "C2", "C4"])
    assert (partial["suitable"], partial["absent"]) == (True, ["Cz"])
    assert not check(["O1", "O2"])["suitable"]
    assert api.get("/sessions").json() == []


def test_the_monitor_shows_thinned_eeg_only_while_watched(api, server):
    session = api.start(PUSH | {"sfreq": 500})
    outputs = server.manager.get(session.rpartition("/")[2]).outputs
    with api.socket(f"{session}/monitor") as monitor, api.socket(f"{session}/samples") as samples:
        channels = receive(monitor, type="channels")["channels"]
        assert [channel["name"] for channel in channels] == list(PUSH["channels"])
        assert channels[0]["position"] == pytest.approx([-0.5, 0], abs=0.01)

        ask(samples, type="marker", text="<b>")
        samples.send((700_000 + np.frombuffer(frame(2), "<f4")).tobytes())
        data, markers = np.empty((4, 0)), []
        while data.shape[1] < 125:
            message = receive(monitor, type="eeg")
            data, markers = np.hstack([data, message["data"]]), markers + message["markers"]
        assert data.shape == (4, 125)
        assert 5 < data.std() < 20
        assert [marker["text"] for marker in markers] == ["<b>"]
    until(lambda: not outputs.monitors)


def test_metrics(api):
    api.history(api.start(REPLAY))

    metrics = api.get(f"{api.url}/metrics").text
    assert 'bci_sessions{state="finished"} 1.0' in metrics
    assert 'bci_predictions_total{quality="good"}' in metrics


def test_recordings_are_listed_with_date_length_and_participant(api, server, name):
    api.history(api.start(REPLAY, record=name, participant_code="P7"))
    folder = server.manager.services.config.recordings
    (folder / "cut.xdf").write_bytes((folder / f"{name}.xdf").read_bytes()[:-2000])
    for damaged in ("damaged.xdf", "damaged.edf"):
        (folder / damaged).write_bytes(b"XDF:\x01\x05nonsense")

    listed = {each["path"]: each for each in api.get("/recordings").json()}
    facts = {path: (each["seconds"], each["participant_code"]) for path, each in listed.items()}
    assert facts[f"{name}.xdf"] == (10, "P7")
    assert facts["cut.xdf"] == (None, "P7")
    assert facts["noise.csv"] == facts["damaged.xdf"] == facts["damaged.edf"] == (None, None)
    written = datetime.fromisoformat(listed["noise.csv"]["date"]).timestamp()
    assert written == int((folder / "noise.csv").stat().st_mtime)


def test_inventory_and_schema(api):
    toy = next(model for model in api.get("/models").json() if model["name"] == "toy")
    assert (toy["classes"], toy["step"]) == (["left", "right"], 0.5)
    assert api.get(f"{api.url}/healthz").json()["status"] == "ok"
    schemas = api.get(f"{api.url}/openapi.json").json()["components"]["schemas"]
    assert {"seq", "id", "probabilities"} <= set(schemas["Prediction"]["required"])
    assert "text/html" in api.get(f"{api.url}/").headers["content-type"]
