"""No answer, event or report says where the server keeps its files."""

import json

import pytest

from bci_server.sessions.config import ServerConfig
from tests.server.support import REPLAY, Api, write_csv
from tests.servers import in_thread, until


@pytest.fixture
def home(tmp_path):
    (folder := tmp_path / "Ada O'Brien").mkdir()
    return folder


def test_tables_reports_and_their_errors_name_only_the_file(home, models):
    write_csv(home / "noise.csv", 6)
    (home / "cut.xdf").write_bytes(b"XDF:\x01\xff")
    (home / "broken.onnx").write_text("not a model")
    with in_thread(recordings=home, models=[models]) as server, Api(server.url) as api:
        api.wait(api.start(REPLAY, record="run"), state="finished")
        answers = [
            api.get(f"/recordings/{kind}?path={path}")
            for path in ("run.xdf", "cut.xdf")
            for kind in ("csv", "report")
        ]
        answers += [
            api.post("/models", json={"recording": path}) for path in ("run.xdf", "cut.xdf")
        ]
        answers.append(api.try_start(model="broken"))
    assert [answer.status_code for answer in answers] == [200, 200, *[422] * 5]
    assert answers[0].text.splitlines()[1].startswith("run.xdf,")
    assert "'cut.xdf'" in answers[2].text
    assert [answer.text[:300] for answer in answers if "Brien" in answer.text] == []


def test_a_folder_that_cannot_be_made_is_not_shown(home, models):
    (home / "file").touch()
    with in_thread(recordings=home / "file/eeg", models=[models]) as server, Api(server.url) as api:
        detail = api.try_start(record=True).json()["detail"]
    assert "folder 'eeg'" in detail


def test_a_crash_shows_its_path_only_in_the_log(home, models, monkeypatch, caplog):
    def crash(*_):
        raise RuntimeError(f"Input/output error in {home / 'noise.csv'}")

    write_csv(home / "noise.csv", 6)
    monkeypatch.setattr("bci_server.sources.paced.PacedSource.read", crash)
    with in_thread(recordings=home, models=[models]) as server, Api(server.url) as api:
        session = api.start(REPLAY | {"path": str(home / "noise.csv")}, str(models / "toy.onnx"))
        told = json.dumps([api.history(session), api.get(session).json()])
    assert told.count("Input/output error") == 2
    assert "Brien" not in told
    assert models.name not in told
    until(lambda: "Brien" in caplog.text)


def test_only_whole_folders_are_taken_out():
    config = ServerConfig(recordings="/recordings")
    for text in ("GET /api/v1/recordings lists them.", "Marker '/recordings-2/left'"):
        assert config.without_paths(text) == text
