"""Recordings through the real server and the real trainer."""

from itertools import islice

from typer.testing import CliRunner

from bci_server.cli.app import app
from bci_server.client import Client
from bci_server.demo.person import Person
from bci_server.demo.tasks import task_for
from bci_server.models import load_model
from bci_server.offline import decode
from bci_server.pipeline.pipeline import Pipeline
from bci_server.sessions.storage.recorder import Recorder
from tests.recordings.helpers import make_raw, save
from tests.servers import in_thread
from tests.toy import load_toy, predictions, toy_model


def test_a_live_sessions_recording_decodes_to_what_its_client_received(tmp_path):
    (tmp_path / "toy.onnx").write_bytes(toy_model())
    save(make_raw(20), tmp_path / "a.edf")
    source = {"type": "replay", "path": "a.edf", "speed": 5}
    with in_thread(recordings=tmp_path, models=[tmp_path]) as server, Client(server.url) as client:
        session, received = client.start("toy", source, adapt="ftrl", record="run"), []
        for event in client.predictions(session):
            received.append({key: value for key, value in event.items() if key != "id"})
            if event["seq"] == 2:
                client.feedback(session, "right", seq=1)
    assert len(received) > 30
    assert predictions(decode(tmp_path / "run.xdf", tmp_path / "toy.onnx")) == received


def test_a_recipe_trains_on_recordings(tmp_path):
    spec = load_toy().spec
    for seed, name in enumerate(("ann", "bob")):
        person = Person(seed=seed)
        recorder = Recorder(tmp_path / f"{name}-1.xdf", Pipeline(load_toy(), person.layout), print)
        for item in person.live(islice(task_for(spec, seed=seed).scenes, 24)):
            recorder.add(item)
        recorder.close()
    recipe = tmp_path / "mine.toml"
    recipe.write_text(
        "format_version = 1\nextends = 'tangent-space'\n[data]\n"
        r"files = [{ pattern = '(?P<person>[a-z]+)-(?P<session>\d+)\.xdf$' }]",
        encoding="utf-8",
    )
    model = tmp_path / "mine.onnx"
    arguments = ["train", recipe, "--data", tmp_path, "--out", model]
    result = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == 0, result.output

    stranger = Person(seed=9)
    pipeline = Pipeline(load_model(model), stranger.layout)
    scenes = list(islice(task_for(spec, seed=9).scenes, 16))
    events = [event for item in stranger.live(scenes) for event in pipeline.push(item)]
    said = {event["end"]: event["label"] for event in predictions(events)}
    assert sum(said[7 * n + 3] == scene.marker for n, scene in enumerate(scenes[::2])) >= 7
