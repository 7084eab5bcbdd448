"""Each recording is decoded with its own settings, and a useless result is an error."""

import csv
import io
import json
import re

import mne
import numpy as np
import pytest

from bci_server import BciError, Pipeline, Settings, decode, load_model
from bci_server.cli import app
from bci_server.recordings import from_raw
from bci_server.report import load_run, report_csv, report_html
from bci_server.report.table import csv_text
from bci_server.scoring.scores import scorable, score
from bci_server.sessions.storage.recorder import Recorder
from tests.recordings.helpers import bci, make_raw, save
from tests.toy import load_toy, predictions


def flicker(rates, spelling="{:g}Hz"):
    """Four seconds of looking at each rate."""
    raw = make_raw(1 + 4 * len(rates) + 1, ch_names=("O1", "Oz", "O2"))
    looked_at = np.r_[0, np.repeat(rates, 4), 0][raw.times.astype(int)]
    raw[:] = raw.get_data() + 20e-6 * np.sin(2 * np.pi * looked_at * raw.times) * [[1], [2], [0]]
    cues = [spelling.format(rate) for rate in rates]
    return raw.set_annotations(mne.Annotations(1 + 4 * np.arange(len(rates)), 4, cues))


def record(path, raw, model, **settings):
    source = from_raw(raw)
    recorder = Recorder(
        path, Pipeline(load_model(model), source.layout, Settings(**settings)), print
    )
    for item in source.play():
        recorder.add(item)
    recorder.close()
    return path


def events_by_file(*arguments):
    found = {}
    for event in map(json.loads, bci("decode", *arguments).stdout.splitlines()):
        found.setdefault(event["file"], []).append(event)
    return list(found.values())


def classes(events):
    [names] = {tuple(event["probabilities"]) for event in predictions(events)}
    return " ".join(names)


def answers(events):
    return [event["best"] for event in events if event["type"] == "decision"]


def test_each_day_is_decoded_at_its_own_rates(tmp_path):
    days = [
        record(tmp_path / "1.xdf", flicker([8, 11]), "ssvep", frequencies=(8, 11, 14)),
        record(tmp_path / "2.xdf", flicker([9, 15]), "ssvep", frequencies=(9, 15)),
        record(tmp_path / "3.xdf", flicker([17], "decide"), "ssvep"),
    ]
    found = events_by_file(*days, "--model", "ssvep", "--csv", tmp_path / "all.csv")
    assert list(map(answers, found)) == [["8Hz", "11Hz"], ["9Hz", "15Hz"], ["17Hz"]]
    table = list(csv.DictReader(io.StringIO((tmp_path / "all.csv").read_text())))
    assert [int(row["seq"]) for row in table] == list(range(1, len(table) + 1))
    assert {row["file"] for row in table if row["p_9Hz"]} == {str(days[1])}
    fixed = events_by_file(*days, "--model", "ssvep", "--frequencies", "8,9")
    assert set(map(classes, fixed)) == {"8Hz 9Hz rest"}
    with pytest.raises(BciError, match="different flicker rates"):
        bci("evaluate", "ssvep", *days, "--out", tmp_path / "scores")


def test_each_day_has_its_own_labels_and_goes_on_from_the_last(tmp_path):
    raw = make_raw().set_annotations(mne.Annotations([1], 4, "A"))
    days = [
        record(tmp_path / f"{name}.xdf", raw, "motor-imagery", labels={"A": name})
        for name in ("left", "right")
    ]
    first, second = events_by_file(*days, "--model", "motor-imagery", "--csv", tmp_path / "a.csv")
    table = csv.DictReader(io.StringIO((tmp_path / "a.csv").read_text()))
    truths = {(row["file"], row["truth"]) for row in table if row["truth"]}
    assert truths == {(str(day), day.stem) for day in days}
    assert predictions(first)[0]["probabilities"] != predictions(second)[0]["probabilities"]


@pytest.mark.parametrize("spelling", ["{:g}Hz", "{:.2f} hz", "{:g}Hz/left", "Comment/{:g}Hz"])
def test_markers_name_the_rates(spelling):
    raw = flicker([6.66, 12], spelling)
    raw.annotations.append(0, 0, "50Hz")
    events = decode(raw, "ssvep")
    assert (classes(events), answers(events)) == ("6.66Hz 12Hz rest", ["6.66Hz", "12Hz"])


def test_labels_name_the_rates():
    events = decode(flicker([7, 12], "T{}"), "ssvep", Settings(labels={"T7": "7Hz", "T12": "12Hz"}))
    assert answers(events) == ["7Hz", "12Hz"]


@pytest.mark.parametrize(
    ("runs", "expected"),
    [
        ([[8], [11]], ["8Hz 11Hz rest"] * 2),
        ([[8, 11], [8, 11, 14]], ["8Hz 11Hz 14Hz rest"] * 2),
        ([[8, 11], [13, 21]], ["8Hz 11Hz rest", "13Hz 17Hz 21Hz rest"]),
    ],
)
def test_a_run_that_cues_few_targets_is_not_given_an_easier_task(tmp_path, runs, expected):
    paths = [save(flicker(rates), tmp_path / f"{n}.edf") for n, rates in enumerate(runs)]
    assert list(map(classes, events_by_file(*paths, "--model", "ssvep"))) == expected


def test_a_real_recording_is_reported_at_its_markers_rates(data):
    run = load_run(data / "ssvep_emotiv/s02/s02_run01.edf", "ssvep", None, None)
    assert run.classes == ["6.66Hz", "7.5Hz", "8.57Hz", "10Hz", "12Hz", "rest"]
    assert score(scorable(run.trials)).n_trials > 20


@pytest.mark.parametrize(
    ("scale", "model", "labels", "message"),
    [
        (1, "p300", {}, "no prediction.*stimulus marker"),
        (1e-6, "motor-imagery", {}, "Every window of .* is bad"),
        (1, "motor-imagery", {"T1": "left"}, "No marker matches 'T1'"),
    ],
)
def test_the_library_fails_where_the_commands_do(tmp_path, scale, model, labels, message):
    raw = make_raw(ch_names="Fz C3 Cz C4 P3 Pz P4 PO7 Oz PO8".split()).set_annotations(None)
    path = save(raw.apply_function(lambda samples: samples * scale), tmp_path / "a_raw.fif")
    flags = ["--model", model, *(f"--labels={text}={name}" for text, name in labels.items())]
    with pytest.raises(BciError, match=message) as failure:
        bci("decode", path, *flags, "--csv", tmp_path / "a.csv")
    same = re.escape(str(failure.value))
    with pytest.raises(BciError, match=same):
        bci("report", path, *flags, "--out", tmp_path / "a.html")
    for function in (decode, report_csv, report_html):
        with pytest.raises(BciError, match=same):
            function(path, model, Settings(labels=labels))
    assert list(tmp_path.iterdir()) == [path]


def test_bad_windows_alone_are_not_scored(tmp_path):
    path = save(make_raw().apply_function(lambda samples: samples * 1e-6), tmp_path / "a_raw.fif")
    with pytest.raises(BciError, match="Every labelled window is bad"):
        bci("evaluate", "motor-imagery", path, "--out", tmp_path / "scores")


def test_an_error_cannot_steer_the_terminal(tmp_path, monkeypatch):
    path = save(
        make_raw().set_annotations(mne.Annotations(1, 0, "\x1b[2J")), tmp_path / "a_raw.fif"
    )
    arguments = ["bci", "decode", str(path), "--model=motor-imagery", "--labels=T1=left"]
    monkeypatch.setattr("sys.argv", arguments)
    with pytest.raises(SystemExit, match=r"No marker matches.*\\x1b"):
        app.run()


def test_the_library_logs_a_label_that_matches_nothing(caplog):
    decode(make_raw(), "motor-imagery", Settings(labels={"T1": "left"}))
    assert "No marker matches 'T1'" in caplog.text


def test_no_class_becomes_a_formula():
    run = load_run(from_raw(make_raw()), load_toy(), None, None)
    for window in run.predictions:
        window |= {"label": "=1", "probabilities": {"a;=1+1;": 0.1, "b\t=1": 0.2, "=1": 0.7}}
    text = csv_text([run])
    assert "1+1" in text
    for separator in ",;\t":
        cells = [cell for row in csv.reader(io.StringIO(text), delimiter=separator) for cell in row]
        assert [cell for cell in cells if cell.lstrip().startswith("=")] == []


def test_a_class_is_cued_in_any_case_but_a_code_in_its_own():
    raw = make_raw(20).set_annotations(mne.Annotations([2, 8, 14], 4, ["LEFT", "R", "r"]))
    events = decode(raw, load_toy(), Settings(labels={"R": "right"}))
    assert [each["truth"] for each in events if each["type"] == "decision"] == ["left", "right"]
