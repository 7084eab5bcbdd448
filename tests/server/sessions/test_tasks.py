"""Tasks that the server plans, records and scores."""

import csv
import io
import json
import os
from datetime import datetime

import mne
import numpy as np
import pytest

from bci_server import Marker, Pipeline, Settings, decode
from bci_server.scoring.run import Run
from bci_server.scoring.scores import scorable
from bci_server.scoring.totals import RunningTotals
from bci_server.sessions.tasks import task as task_module
from bci_server.sources.lsl.library import pylsl
from tests.pipeline.p300.flashes import LAYOUT, linear_model, spelling
from tests.pipeline.test_decisions import IMAGERY, eeg, only, pieces
from tests.recordings.helpers import bci
from tests.server.support import PUSH, Api, ask, refused
from tests.servers import in_thread, until
from tests.toy import load_toy, toy_eeg


def start(api, session, **request):
    response = api.post(f"{session}/tasks", json={"kind": "cued", **request})
    assert response.status_code == 201, response.text
    return f"{session}/tasks/{response.json()['id']}", response.json()


def perform(api, session, cues, wrong=(), seconds=3):
    """Pushes a trial for each cue. In those numbered in `wrong`, the person does the other."""
    with api.socket(f"{session}/samples") as socket:
        for n, cue in enumerate(cues):
            data = toy_eeg(seconds + 2, seed=n)[1].data
            data[2 if (cue in ("left", "hum")) != (n in wrong) else 0, 500:] *= 0.3
            for text, part in (("pause", data[:, :500]), (cue, data[:, 500:])):
                duration = seconds * (text == cue)
                socket.send(json.dumps({"type": "marker", "text": text, "duration": duration}))
                socket.send(part.T.astype("<f4").tobytes())
        ask(socket, type="clock")


def of_file(api, kind, task):
    response = api.get(f"/recordings/{kind}", params={"path": task["recording"]})
    assert response.status_code == 200, response.text
    return response


def test_each_task_has_its_own_score_and_file_and_they_agree(api, recordings, models):
    session = api.start(record=True, participant_code="P01")
    perform(api, session, ["left", "right"])  # Before any task.
    tasks = []
    for n_trials, wrong in ((6, [1]), (4, [0, 2])):
        route, task = start(api, session, n_trials=n_trials, seconds=3)
        assert sorted(task["plan"]) == sorted(["left", "right"] * (n_trials // 2))
        refused(api.post(f"{session}/tasks", json={"kind": "cued"}), 409, "is running")
        refused(api.get("/recordings/file", params={"path": task["recording"]}), 409)
        assert api.get(session).json()["task"] == task["id"]
        perform(api, session, task["plan"], wrong)
        api.post(f"{route}/display", json={"id": "a", "frames": 90, "dropped_frames": 10})
        tasks.append(api.post(f"{route}/stop").json())
    perform(api, session, ["left"])

    assert api.get(f"{session}/tasks").json() == tasks
    headlines = [task["score"]["headline"] for task in tasks]
    assert headlines == ["5 of 6 trials right", "2 of 4 trials right"]
    for task in tasks:
        assert (task["state"], task["done"]) == ("finished", len(task["plan"]))
        assert task["recording"].startswith("P01_cued_")
        assert of_file(api, "score", task).json() == task["score"]
        page = of_file(api, "report", task).text
        assert task["score"]["headline"] in page
        assert "stopped after" not in page
        assert "10 of 100 frames (10.0%) were dropped" in page
        rows = csv.DictReader(io.StringIO(of_file(api, "csv", task).text))
        marks = {row["trial"]: row["best"] == row["truth"] for row in rows if row["truth"]}
        assert f"{sum(marks.values())} of {len(marks)} trials right" == task["score"]["headline"]
        again = only("decision", decode(recordings / task["recording"], models / "toy.onnx"))
        assert [each["best"] for each in again] == [t["answer"] for t in task["score"]["trials"]]

    whole = api.delete(f"{session}/recording").json()["path"]
    totals = api.get(f"{session}/totals").json()
    assert (totals["trials_right"], totals["trials"], totals["seconds"]) == (10, 13, 65)
    assert of_file(api, "score", {"recording": whole}).json()["headline"] == "10 of 13 trials right"


def test_one_page_shows_it_and_another_goes_on_where_that_left(api):
    session = api.start()
    route, task = start(api, session, n_trials=4, record=False)
    assert api.post(f"{route}/display", json={"id": "first", "frames": 5}).json()["shown"]
    refused(api.post(f"{route}/display", json={"id": "second"}), 409, "Another page")
    perform(api, session, task["plan"][:2])
    until(lambda: api.get(route).json()["done"] == 2)
    api.post(f"{route}/display", json={"id": "first", "frames": 7, "leaving": True})
    task = api.post(f"{route}/display", json={"id": "second", "frames": 3}).json()
    assert (task["done"], task["frames"], task["recording"]) == (2, 10, None)
    assert api.post(f"{route}/stop").json()["state"] == "stopped"
    refused(api.post(f"{route}/display", json={"id": "second"}), 409, "has ended")


def test_it_stops_with_its_recording_when_its_page_has_gone(api, recordings, monkeypatch):
    session = api.start()
    route, task = start(api, session)
    perform(api, session, task["plan"][:1])
    until(lambda: api.get(route).json()["score"]["scored"] == 1)
    monkeypatch.setattr(task_module, "ABANDONED", 0.1)
    until(lambda: api.get(route).json()["state"] == "stopped")
    task = api.get(route).json()
    assert "no page" in task["message"]
    assert of_file(api, "score", task).json() == task["score"]
    assert api.get(session).json()["task"] is None
    assert f"stopped after 1 of {len(task['plan'])} planned" in of_file(api, "report", task).text
    os.utime(recordings / task["recording"], (0, 0))  # As a copy may.
    [listed] = [each for each in api.get("/recordings").json() if each["path"] == task["recording"]]
    assert abs(datetime.fromisoformat(listed["date"]).timestamp() - task["started"]) < 5


def test_own_classes_are_recorded_with_no_model_and_trained_on_after_a_restart(tmp_path):
    with in_thread(recordings=tmp_path) as server, Api(server.url) as api:
        session = api.start(model=None)
        route, task = start(api, session, classes=["hum", "walk"], n_trials=10, record=False)
        perform(api, session, task["plan"])
        task = api.post(f"{route}/stop").json()
        assert (task["score"]["headline"], task["trainable"]) == ("10 trials recorded", True)
    with in_thread(recordings=tmp_path) as server, Api(server.url) as api:
        [listed] = api.get("/recordings").json()
        assert (listed["task"]["classes"], listed["model"]) == (["hum", "walk"], None)
        assert "10 trials recorded" in of_file(api, "report", task).text
        assert of_file(api, "file", task).content.startswith(b"XDF:")
        trained = api.post("/models", json={"recording": listed["path"]}).json()
        assert (trained["classes"], trained["accuracy"]) == (["hum", "walk"], 1)
        with Api(server.url, anonymous=True) as stranger:
            refused(stranger.get("/recordings/score", params={"path": listed["path"]}), 401)


def test_copy_spelling_is_scored_by_symbol(tmp_path):
    (tmp_path / "linear.onnx").write_bytes(linear_model()._content)
    source = PUSH | {"sfreq": LAYOUT.sfreq, "channels": LAYOUT.ch_names}
    with in_thread(recordings=tmp_path) as server, Api(server.url) as api:
        session = api.start(source, "linear", speller={"learn": False})
        refused(api.post(f"{session}/tasks", json={"kind": "spelling", "text": "é"}), 422, "grid")
        route, task = start(api, session, kind="spelling", text="hi")
        assert task["plan"] == ["H", "I"]
        *markers, chunk = spelling("HI", response=(0, 6, 0), rounds=5, labelled=True)[0]
        cuts = [round(marker.time * LAYOUT.sfreq) for marker in markers]
        with api.socket(f"{session}/samples") as socket:
            for part, marker in zip(np.split(chunk.data.T, cuts), [*markers, None], strict=True):
                socket.send(part.astype("<f4").tobytes())
                if marker:  # The console's `select` names no symbol.
                    text = "select" if marker.text.startswith("select") else marker.text
                    socket.send(json.dumps({"type": "marker", "text": text}))
            ask(socket, type="clock")
        task = api.post(f"{route}/stop").json()
        assert (task["state"], task["score"]["headline"]) == ("finished", "2 of 2 symbols right")
        assert of_file(api, "score", task).json() == task["score"]
        assert "2 of 2" in of_file(api, "report", task).text
        rows = csv.DictReader(io.StringIO(of_file(api, "csv", task).text))
        copied = [(row["true_symbol"], row["final_symbol"]) for row in rows if row["symbol"]]
        assert copied == [("H", "H"), ("I", "I")]
        assert api.get(f"{session}/totals").json()["symbols_right"] == 2
        refused(api.post(f"{session}/tasks", json={"kind": "spelling"}), 422, "`keyboard`")


@pytest.mark.parametrize(
    ("request_", "words"),
    [
        ({"classes": ["left", "left"]}, "2 to 8"),
        ({"classes": ["left", "pause"]}, "markers use it"),
        ({"kind": "flicker"}, "'ssvep'"),
        ({"participant_code": "O'Brien"}, "letters, digits"),
    ],
)
def test_a_task_that_makes_no_sense_is_refused(api, request_, words):
    session = api.start()
    refused(api.post(f"{session}/tasks", json={"kind": "cued", **request_}), 422, words)


def test_totals_of_a_long_session_are_those_of_its_report_in_bounded_memory():
    layout, chunk = eeg(1500)
    rng, model = np.random.default_rng(0), load_toy(spec=IMAGERY)
    cues = [Marker(t, rng.choice(["left", "right"])) for t in np.cumsum(rng.uniform(4, 6, 280))]
    pipeline, totals, events = Pipeline(model, layout), RunningTotals(), []
    totals.follow(model.spec, Settings(), layout.sfreq)
    waiting = cues.copy()
    for piece in pieces(chunk):
        while waiting and waiting[0].time < piece.times[-1]:
            totals.add(waiting[0])
            events += pipeline.push(waiting.pop(0))
        for event in pipeline.push(piece):
            events.append(event)
            totals.add(event)
    trials = scorable(Run(model.spec, Settings(), layout.sfreq, events, cues).trials)
    found = totals.totals()
    assert found.trials == len(trials) == 280
    assert found.trials_right == sum(trial.answer == trial.truth for trial in trials)
    assert len(totals._events) < found.windows / 5


def test_flicker_is_reported_by_its_targets_names(api):
    channels = ["Fz", "C3", "Cz", "C4", "Pz", "PO7", "Oz", "PO8"]
    session = api.start(PUSH | {"channels": channels}, "ssvep", frequencies=[13, 15, 17, 21])
    names = ["Yes", "No", "Help", "<Stop>"]
    refused(api.post(f"{session}/tasks", json={"kind": "flicker", "names": names[:3]}), 422, "4")
    route, task = start(api, session, kind="flicker", names=names, n_trials=4)
    with api.socket(f"{session}/samples") as socket:
        for n, cue in enumerate(task["plan"]):
            chunk = toy_eeg(5, ch_names=channels, seed=n)[1]
            chunk.data[5:] += 15 * np.sin(2 * np.pi * float(cue[:-2]) * chunk.times)
            socket.send(json.dumps({"type": "marker", "text": cue, "duration": 4}))
            socket.send(chunk.data.T.astype("<f4").tobytes())
        ask(socket, type="clock")
    task = api.post(f"{route}/stop").json()
    assert task["score"]["headline"] == "4 of 4 trials right"
    page = of_file(api, "report", task).text.partition("</style>")[2]
    assert "Decoded as &lt;Stop&gt;" in page
    assert "Decoded as 13Hz" not in page
    assert " 0 degraded" in page  # The cap lacks some of the model's sites, which is no fault.
    assert "--" not in page


def test_a_mistyped_site_is_remarked_on(api):
    source = PUSH | {"channels": ["C3", "Cz", "C4", "P07"]}
    for model in ("toy", None):
        [warning] = api.post("/check", json={"model": model, "source": source}).json()["warnings"]
        assert "'P07'" in warning
        assert "meant PO7" in warning


def test_a_stream_with_no_names_starts_with_no_model(api, name):
    info = pylsl().StreamInfo(name, "EEG", 3, 250, "float32", name)
    outlet, source = pylsl().StreamOutlet(info), {"type": "lsl", "name": name}
    refused(api.try_start(source), 422, "3 unlabelled channels")
    assert api.get(api.start(source, None)).json()["channels"] == ["Ch1", "Ch2", "Ch3"]
    del outlet


def test_a_cue_that_was_cut_short_is_neither_scored_nor_learnt(api, recordings, tmp_path):
    session = api.start(adapt="ftrl")
    route, _ = start(api, session, n_trials=2, seconds=3)
    perform(api, session, ["left"])
    until(lambda: api.get(route).json()["score"]["scored"] == 1)
    with api.socket(f"{session}/samples") as socket:
        for text, duration, seconds in (("right", 3, 0.2), ("abort/trial", 0, 4)):
            socket.send(json.dumps({"type": "marker", "text": text, "duration": duration}))
            socket.send(toy_eeg(5)[1].data[:, : round(250 * seconds)].T.astype("<f4").tobytes())
        ask(socket, type="sync")
    task = api.post(f"{route}/stop").json()
    assert [each["answer"] for each in task["score"]["trials"]] == ["left", None]
    assert of_file(api, "score", task).json() == task["score"]
    rows = csv.DictReader(io.StringIO(of_file(api, "csv", task).text))
    labelled = [row["truth"] for row in rows if row["truth"]]
    assert set(labelled) == {"left"}
    assert api.post(f"{session}/adaptation/pause").json()["labels"] == len(labelled)
    bci("export", recordings / task["recording"], "--fif", tmp_path)
    notes = mne.io.read_raw_fif(next(tmp_path.glob("*.fif")), verbose="error").annotations
    assert notes.duration[notes.description == "right"] == pytest.approx([0.2], abs=0.01)
