"""`bci report` on several recordings."""

import csv
import shutil
from datetime import datetime, timedelta

import pytest
from scipy import stats

from bci_server import BciError, Marker, Pipeline
from bci_server.sessions.storage import recorder as recorder_module
from tests.pipeline.test_decisions import IMAGERY, pieces
from tests.recordings.helpers import bci
from tests.toy import load_toy, toy_eeg


def record(path, code, day, n_right, monkeypatch):
    """Ten trials, in all but the first `n_right` of which the person does the other thing."""

    class Then(datetime):
        @classmethod
        def now(cls):
            return datetime(2026, 3, 1, 12) + timedelta(day)

    monkeypatch.setattr(recorder_module, "datetime", Then)
    layout, chunk = toy_eeg(58, seed=day, start=1000.0 * day)
    cues = [Marker(chunk.times[0] + 6 + 5 * n, ("left", "right")[n % 2], 3) for n in range(10)]
    for n, cue in enumerate(cues):
        row = 2 if (cue.text == "left") == (n < n_right) else 0
        chunk.data[row, (chunk.times >= cue.time) & (chunk.times < cue.time + 3)] *= 0.2
    pipeline = Pipeline(load_toy(spec=IMAGERY), layout)
    recorder = recorder_module.Recorder(path, pipeline, pytest.fail, code)
    for item in [*cues, *pieces(chunk)]:
        recorder.add(item)
        for event in pipeline.push(item):
            recorder.event(event)
    recorder.close()
    return path


def test_a_study_by_person_and_day(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plan = [("P1", 1, 9), ("P1", 0, 6), ("P2", 0, 5), ("P2", 2, 7)]
    files = [record(tmp_path / f"={n}.xdf", *each, monkeypatch).name for n, each in enumerate(plan)]
    files.append(shutil.copy(files[0], "whole session.xdf"))
    said = bci("report", *files, "--csv", "study.csv").stdout
    assert "2 people averaged 68%" in said
    assert "count once. There are 10." in said

    with open("study.csv", encoding="utf-8", newline="") as file:  # noqa: PTH123
        rows = list(csv.DictReader(file))
    assert [(row["participant"], row["day"][-2:], row["right"]) for row in rows] == [
        ("P1", "01", "6"), ("P1", "02", "9"), ("P1", "02", "9"),
        ("P2", "01", "5"), ("P2", "03", "7"),
    ]  # fmt: skip
    assert (rows[0]["file"], rows[0]["chance"]) == ("'=1.xdf", "0.5")
    assert [row["above_chance"] for row in rows[:2]] == ["0", "1"]
    interval = stats.binomtest(6, 10).proportion_ci(method="wilson")
    assert [float(rows[0][key]) for key in ("low", "high")] == pytest.approx(interval, abs=1e-4)

    page = (tmp_path / "study.html").read_text("utf-8")
    assert "<td>P1</td><td>all</td><td>15 of 20</td>" in page
    assert page.index("<title>P1: 60%") < page.index("<title>P1: 90%")
    assert "from 2 participants in 4 recordings" in page
    assert "4 channels at 250 Hz" in page
    with pytest.raises(BciError, match="--force"):
        bci("report", *files, "--csv", "study.csv")
    with pytest.raises(BciError, match="twice"):
        bci("report", files[0], files[0])
