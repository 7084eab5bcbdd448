"""The second promise: what users stored with an earlier release opens whole."""

import json
import shutil

import numpy as np
import onnx
import pytest
from typer.testing import CliRunner

from bci_server import decode, load_model, models
from bci_server.cli.app import app
from tests.server.support import REPLAY, Api, refused, write_csv
from tests.servers import in_thread
from tests.toy import predictions, toy_model


def left(events):
    return [event["probabilities"]["left"] for event in predictions(events)]


def stored(released, pattern):
    """Such files of every release. The first one's are at the top, and later ones' in folders."""
    found = sorted(released.rglob(pattern))
    assert found
    return found


def test_each_releases_recording_and_models_give_its_figures(released):
    for path in stored(released, "*.onnx"):
        expected = json.loads(path.with_name("expected.json").read_bytes())[path.name]
        if isinstance(expected[-1], list):  # 0.1.0's figures follow another field.
            expected = expected[-1]
        events = decode(path.with_name("session.xdf"), path)
        assert left(events) == pytest.approx(expected, abs=2e-4), path


def test_each_releases_recording_decodes_with_the_present_model_too(released):
    assert len(left(decode(released / "session.xdf", "motor-imagery"))) == 41
    for path in stored(released, "*.xdf"):
        assert len(left(decode(path, "motor-imagery"))) >= 41, path


def test_each_releases_profiles_start_sessions_with_all_that_they_learnt(released, tmp_path):
    with in_thread(profiles=tmp_path) as server, Api(server.url) as api:
        for number, path in enumerate(stored(released, "*.npz")):
            name = f"user{number}"
            shutil.copyfile(path, tmp_path / f"{name}.npz")
            (listed,) = (each for each in api.get("/profiles").json() if each["name"] == name)
            assert listed["model"] in listed["fits"], path
            channels = load_model(listed["model"]).spec.preprocessing.channels
            source = {"type": "push", "sfreq": 256, "channels": channels}
            idle = api.start(source, listed["model"], adapt="ftrl", profile=name)
            assert api.post(f"{idle}/profile/save", json={"name": f"{name}-again"}).is_success
            with np.load(path) as old, np.load(tmp_path / f"{name}-again.npz") as new:
                assert api.get(idle).json()["adaptation"]["labels"] == old["scores.counts"][0] > 0
                for key in set(old) - {"profile_header"}:
                    if old[key].dtype.kind == "U":
                        assert new[key].tolist() == old[key].tolist()
                    else:
                        np.testing.assert_allclose(new[key], old[key], 1e-12, err_msg=key)


def test_the_first_releases_profile_adapts_and_is_saved_again(released, tmp_path):
    shutil.copyfile(released / "profiles" / "first.npz", tmp_path / "first.npz")
    shutil.copyfile(released / "session.xdf", tmp_path / "session.xdf")
    with in_thread(profiles=tmp_path, recordings=tmp_path) as server, Api(server.url) as api:
        replay = {"type": "replay", "path": "session.xdf", "speed": 0}
        settings = {"adapt": "ftrl", "profile": "first", "save_profile": "first"}
        events = api.history(api.start(replay, "motor-imagery", **settings))
    assert any(event["probabilities"] != event["frozen"] for event in predictions(events))
    assert events[-1]["state"] == "finished"


def test_the_released_recipe_trains(released, data, tmp_path):
    for person in sorted((data / "eegmmidb").glob("S*"))[:4]:
        shutil.copytree(person, tmp_path / "data" / person.name)
    arguments = [released / "recipe.toml", "--quick", "--data", tmp_path / "data"]
    result = CliRunner().invoke(app, map(str, ["train", *arguments, "--out", tmp_path / "a.onnx"]))
    assert result.exit_code == 0, result.output
    assert load_model(tmp_path / "a.onnx").spec.preprocessing.channels == ("C3", "Cz", "C4")
    assert len(left(decode(released / "session.xdf", tmp_path / "a.onnx"))) == 41


def test_every_model_of_the_first_release_is_kept_as_it_was():
    kept = {name: load_model(name).sha256[:8] for name in models.earlier_models()}
    assert (
        kept.items()
        >= {
            "motor-imagery@0.1": "bcaed432",
            "motor-imagery@0.2": "d0b19f49",
            "p300@0.1": "41ee7417",
            "p300@0.2": "60922358",
            "p300-open@0.2": "9536272e",
            "ssvep@0.1": "7b231b07",
            "ssvep@0.2": "24b47754",
            "workload@0.1": "5db8eb83",
            "workload@0.2": "edd0c4c9",
        }.items()
    )


@pytest.fixture
def upgrade(tmp_path, monkeypatch):
    """Ships a toy model, with which a user makes a recording and a profile, and then another."""
    (earlier := tmp_path / "shipped" / "earlier").mkdir(parents=True)
    monkeypatch.setattr(models, "SHIPPED", earlier.parent)
    monkeypatch.setattr(models, "EARLIER", earlier)
    (shipped := earlier.parent / "toy.onnx").write_bytes(toy_model())
    write_csv(tmp_path / "noise.csv", 10)
    with in_thread(profiles=tmp_path, recordings=tmp_path) as server, Api(server.url) as api:
        api.history(first := api.start(REPLAY, adapt="ftrl"))
        api.post(f"{first}/feedback", json={"span": [0, 10], "label": "left"})
        api.post(f"{first}/profile/save", json={"name": "ada"})
        before = left(api.history(api.start(REPLAY, adapt="ftrl", profile="ada", record="run")))

        def upgrade(content):
            shipped.rename(earlier / "toy@0.1.onnx")
            shipped.write_bytes(content)
            models._versions.cache_clear()
            return api, before

        yield upgrade
    models._versions.cache_clear()


def test_after_retraining_a_profile_goes_on_with_the_model_that_it_knows(upgrade, tmp_path):
    retrained = onnx.load_from_string(toy_model())
    weights = retrained.graph.initializer[0]
    weights.raw_data = (-np.frombuffer(weights.raw_data, np.float32)).tobytes()
    api, before = upgrade(retrained.SerializeToString())

    events = api.history(api.start(REPLAY, adapt="ftrl", profile="ada", save_profile="ada"))
    assert "an earlier" in events[0]["message"]
    assert left(events) == pytest.approx(before)
    assert left(api.history(api.start(REPLAY))) != pytest.approx(before, abs=0.1)
    assert left(decode(tmp_path / "run.xdf", "toy@0.1")) == pytest.approx(before, abs=1e-5)
    assert len(left(decode(tmp_path / "run.xdf", "toy"))) == len(before)

    session = api.start(adapt="ftrl", record="split")
    assert api.post(f"{session}/profile/load", json={"name": "ada"}).json()["labels"] == 19
    assert api.get(session).json()["recordings"] == ["split.xdf", "split-2.xdf"]
    assert api.post(f"{session}/profile/save", json={"name": "b"}).json()["sha256"] == (
        load_model("toy@0.1").sha256
    )

    # A user's own model of the same name is no version of the shipped one.
    (tmp_path / "mine.onnx").write_bytes(toy_model(bands=[(8, 13)]))
    refused(api.try_start(model="mine", profile="ada"), 409, "another model")


def test_new_metadata_alone_keeps_profiles_and_snapshots_on_the_present_model(upgrade, tmp_path):
    api, before = upgrade(toy_model(spec={"description": "Scored again."}))

    events = api.history(api.start(REPLAY, adapt="ftrl", profile="ada"))
    assert not [event for event in events if event.get("state") == "warning"]
    assert left(events) == pytest.approx(before)
    assert left(decode(tmp_path / "run.xdf", "toy")) == pytest.approx(before, abs=1e-5)
