"""What `bci check`, `bci decode` and `bci report` tell of a recording."""

import csv
import io
import json
import re
import subprocess
import sys
from dataclasses import replace
from xml.etree import ElementTree

import mne
import numpy as np
import pytest

from bci_server import BciError, Chunk, Layout, Pipeline, Settings
from bci_server.cli.decode import decode
from bci_server.cli.lines import describe
from bci_server.diagnostics.suitability import suitable_models
from bci_server.recordings import from_raw
from bci_server.report import load_run, report_csv, report_html
from bci_server.report.summary import summary
from bci_server.scoring.scores import scorable, score
from bci_server.sessions.storage.recorder import Recorder
from tests.recordings.helpers import bci, make_raw, save
from tests.toy import head_like, load_toy, predictions, toy_eeg

MOTOR = ("--model", "motor-imagery")
P300_CAP = ("Fz", "Cz", "P3", "Pz", "P4", "PO7", "Oz", "PO8")


def cued(texts, seconds=4):
    """The toy model answers `right` while C3 is weak, as it is after each `R`."""
    onsets = 1 + seconds * np.arange(len(texts))
    raw = make_raw(2 + seconds * len(texts))
    for onset, text in zip(onsets, texts, strict=True):
        span = slice(onset * 250, (onset + seconds) * 250)
        row = 0 if text == "R" else 2
        raw[row, span] = raw.get_data()[row, span] * 0.3
    return raw.set_annotations(mne.Annotations(onsets, seconds - 1, list(texts)))


@pytest.fixture
def path(tmp_path):
    return save(cued("LRL"), tmp_path / "a.edf")


def rows(text):
    return list(csv.DictReader(io.StringIO(text, newline="")))


def test_decode_warns_as_check_does(tmp_path):
    path = tmp_path / "UnicornRecorder_1.csv"
    np.savetxt(path, head_like(np.random.default_rng(0).normal(0, 20, (8, 600))).T, delimiter=",")
    assert "Assuming the usual cap" in bci("check", path, *MOTOR).stdout
    result = bci("decode", path, *MOTOR)
    assert "Assuming the usual cap" in result.stderr
    assert all(map(json.loads, result.stdout.splitlines()))
    with pytest.raises(BciError, match=r"Every window.*`unit`"):
        bci("decode", path, *MOTOR, "--unit", "V")


def test_check_lists_markers_labels_and_timing(path):
    output = bci("check", path, *MOTOR, "--labels", "R=right").stdout
    assert "Markers: 'R' x1 (label: right), 'L' x2\n" in output
    assert "No timestamps to measure" in output


def test_check_counts_rows_whose_stamps_repeat_and_rows_that_a_counter_lost(tmp_path):
    numbers = np.delete(np.arange(5376), np.s_[2400:2496])
    stamps = (numbers + numbers // 12 * 3 % 8 * 2.4) / 256
    values = np.c_[stamps, numbers % 256, np.random.default_rng(0).normal(0, 20, (len(stamps), 3))]
    header = "Time,Sample Index,C3,Cz,C4"
    np.savetxt(tmp_path / "a.csv", values, delimiter=",", header=header, comments="")
    output = bci("check", tmp_path / "a.csv", *MOTOR).stdout
    rate = re.search(r"rate (\S+) Hz, loss 1.8% \(96 samples\)", output)[1]
    assert float(rate) == pytest.approx(256, rel=0.005)


def test_check_measures_a_tables_own_timestamps(tmp_path):
    rng = np.random.default_rng(0)
    stamps = np.arange(5000) / 251 + rng.uniform(0, 0.02, 500).repeat(10)
    values = np.c_[stamps, rng.normal(0, 20, (5000, 3))]
    np.savetxt(tmp_path / "a.csv", values, delimiter=",", header="Time,C3,Cz,C4", comments="")
    output = bci("check", tmp_path / "a.csv", *MOTOR).stdout
    rate, jitter = re.search(r"rate (\S+) Hz, loss 0.0%.*jitter (\S+) ms", output).groups()
    assert (float(rate), float(jitter)) == (pytest.approx(251, abs=0.2), pytest.approx(18, abs=5))


@pytest.mark.parametrize("command", ["check", "decode"])
def test_labels_that_match_nothing_are_told(path, command):
    result = bci(command, path, *MOTOR, "--labels", "T1=left,R=right")
    assert re.search(r"No marker matches 'T1' in --labels.*'L' x2", result.output)


def test_labels_match_brainvisions_padded_codes(tmp_path):
    path = save(cued(["Stimulus/S  1"]), tmp_path / "a.vhdr")
    result = bci("decode", path, *MOTOR, "--labels", "S 1=left")
    assert ('"adaptation"' in result.stdout, result.stderr) == (True, "")


def test_a_run_with_no_prediction_fails_with_the_cause(tmp_path):
    raw = make_raw(ch_names=P300_CAP).set_annotations(None)
    path = save(raw, tmp_path / "none.edf")
    with pytest.raises(BciError, match=r"no prediction.*there are no markers"):
        bci("decode", path, "--model", "p300")
    assert bci("check", path, "--model", "p300").exit_code == 1
    late = save(raw.set_annotations(mne.Annotations([7.9], 0, "target")), tmp_path / "late.edf")
    with pytest.raises(BciError, match=r"no prediction.*no whole window"):
        bci("decode", late, "--model", "p300")


def test_on_a_terminal_decode_shows_decisions_and_ends_with_a_summary(path, capsys, monkeypatch):
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    decode([path], "motor-imagery", labels="L=left,R=right")
    lines, ending = capsys.readouterr().out.split("\n\n")
    assert lines.count("decision: ") == 3
    assert re.match(r"27 predictions in 14 s.*\n\d of 3 trials right.*\n3 decisions", ending)


def test_a_revision_reads_as_a_line():
    event = {"type": "revision", "selection": 3, "symbol": "B", "was": "A", "probability": 0.9}
    assert describe(event).strip() == "revised an earlier A to B (0.90)"


def test_csv_has_a_row_for_each_prediction_with_its_trial_and_truth(path, tmp_path):
    out = tmp_path / "out.csv"
    result = bci("decode", path, path, *MOTOR, "--labels", "L=left,R=right", "--csv", out)
    events = [json.loads(line) for line in result.stdout.splitlines()]
    table = rows(out.read_text("utf-8"))
    lefts = [event["probabilities"]["left"] for event in events if event["type"] == "prediction"]
    assert [float(row["p_left"]) for row in table] == lefts
    labelled = [row for row in table if row["truth"]]
    assert len(labelled) == 6 * 4
    truths = {int(row["trial"]): row["truth"] for row in labelled}
    assert truths == dict(enumerate(["left", "right", "left"] * 2, 1))
    assert [row["start"] for row in labelled[:4]] == ["1.5", "2.0", "2.5", "3.0"]
    assert all(row["correct"] == str(int(row["label"] == row["truth"])) for row in labelled)


def test_no_marker_becomes_a_formula():
    texts = ["=1+1", "+A1", "-A1", "@SUM(A1)", "a;=A1", "-1"]
    raw = make_raw(ch_names=P300_CAP).set_annotations(mne.Annotations(range(1, 7), 0, texts))
    cells = [row["marker"] for row in rows(report_csv(from_raw(raw), "p300"))]
    assert cells == ["'=1+1", "'+A1", "'-A1", "'@SUM(A1)", "a;'=A1", "-1"]


def test_an_output_never_replaces_the_recording(path):
    with pytest.raises(BciError, match="would be overwritten"):
        bci("decode", path, *MOTOR, "--csv", path)


@pytest.mark.parametrize(
    ("labels", "sentence"),
    [
        ({"L": "left", "R": "right"}, "10 of 10 trials right (100%), which is better than"),
        ({"L": "right", "R": "left"}, "0 of 10 trials right (0%), which is not clearly better"),
    ],
)
def test_trials_are_scored_against_chance(labels, sentence):
    run = load_run(from_raw(cued("LR" * 5)), load_toy(), Settings(labels=labels), None)
    assert summary([run])[1].startswith(sentence)
    # Of ten tosses, nine or more come up 1.1% of the time, and eight or more 5.5%.
    assert score(scorable(run.trials)).luck == 0.8


def test_a_trial_is_scored_by_its_decision_as_the_console_scores_it():
    raw = cued("LR" * 2)
    # In the first trial, the decoder is sure of `left` before the signal turns to `right`.
    raw[0, 2 * 250 : 5 * 250] = raw.get_data()[0, 2 * 250 : 5 * 250] * 0.02
    settings = Settings(labels={"L": "left", "R": "right"}, confidence=0.51)
    first = load_run(from_raw(raw), load_toy(), settings, None).trials[0]
    assert first.answer == first.decision["best"] == "left"
    assert replace(first, by_decision=False).answer == "right"


def test_the_page_stands_alone_and_shows_a_dead_channel_and_a_gap():
    raw = cued(["L", "<script>", "R"])
    raw[1] = 0
    joined = from_raw(mne.concatenate_raws([raw, raw.copy()], verbose="error"))
    page = report_html(joined, load_toy(), Settings(labels={"L": "left", "R": "right"}))
    assert not re.search(r"<script|https?:|src=|href=", page)
    for text in ("&lt;script&gt;", "of 4 trials right", "Each decision", "often flat: Cz", "1 gap"):
        assert text in page
    charts = [ElementTree.fromstring(svg) for svg in re.findall(r"<svg.*?</svg>", page)]
    assert len(charts) == 3
    assert len(charts[2].findall("rect[@class='bad']")) == 3  # The gap, and Cz on each side.


def test_without_a_model_the_page_is_on_the_signal(path):
    assert "<code>model</code> motor-imagery" in report_html(path)
    with pytest.raises(BciError, match="no prediction"):
        report_csv(path)


def test_the_command_needs_no_training_library(path):
    script = (
        "import sys; sys.modules.update(torch=None, matplotlib=None, sklearn=None)\n"
        "from bci_server.cli import main; main()"
    )
    arguments = ["report", path, *MOTOR, "--labels", "L=left,R=right"]
    subprocess.run([sys.executable, "-c", script, *arguments], cwd=path.parent, check=True)
    assert "of 3 trials right" in path.with_suffix(".html").read_text("utf-8")


def test_a_released_sessions_recording_is_reported_as_it_happened(released):
    table = rows(report_csv(released / "session.xdf"))
    _, expected = json.loads((released / "expected.json").read_text())["motor-imagery.onnx"]
    assert [float(row["p_left"]) for row in table] == pytest.approx(expected, abs=1e-4)
    assert sum(bool(row["truth"]) for row in table) >= 10


def test_check_without_a_model_says_which_suit_the_cap(path):
    suited, others = bci("check", path).stdout.split("Models that don't:")
    assert re.search(r"motor-imagery +\d+% of trials right", suited)
    assert re.search(r"ssvep +This cap has no channel at or near", others)


@pytest.mark.parametrize(
    ("cap", "nearest", "figure"),
    [
        (("C3", "Cz", "C4", "Oz"), "full", 0.8),
        (("C4", "C3"), "two", 0.6),
        (("C5", "C6"), "two", 0.6),
        (("F3", "F4", "FC5", "FC6"), None, None),
    ],
)
def test_only_a_score_measured_on_like_sites_is_quoted(cap, nearest, figure):
    measured = {
        "scores": {"trial_accuracy": 0.8, "two.trial_accuracy": 0.6},
        "provenance": {"caps": {"two": ["C3", "C4"], "unscored": ["C5", "C6"]}},
    }
    [found] = suitable_models(
        Layout("cap", 250, cap), {"toy": load_toy().spec.model_copy(update=measured)}
    )
    assert (found.works, found.cap, found.score) == (True, nearest, figure)
    assert found.summary.startswith("Untested") == (figure is None)


def test_a_recording_begun_mid_session_is_reported_from_its_own_events(tmp_path):
    """Its model is not to be had, and its events count from the session's start."""
    recording, recorder, live = from_raw(cued("LRLR")), None, []
    pipeline = Pipeline(load_toy(), recording.layout, Settings(labels={"L": "left", "R": "right"}))
    for item in recording.play():
        if isinstance(item, Chunk):
            item = Chunk(item.data, item.times + 7000)
            if item.times[0] == 7004:
                recorder = Recorder(tmp_path / "a.xdf", pipeline, pytest.fail)
        else:
            item = replace(item, time=item.time + 7000)
        events = pipeline.push(item)
        if recorder:
            recorder.add(item)
            live += events
            for event in events:
                recorder.event(event)
    recorder.close()

    table = rows(report_csv(tmp_path / "a.xdf"))
    assert [int(row["seq"]) for row in table] == [event["seq"] for event in predictions(live)]
    first = [(row["start"], row["truth"]) for row in table if row["trial"] == "1"]
    assert (first[-1], len(first) > 2) == (("7.0", "right"), True)
    run = load_run(tmp_path / "a.xdf", None, None, None)
    assert run.origin == pytest.approx(4, abs=0.01)
    assert summary([run])[1].startswith("3 of 3 trials right")
    assert "model toy" in report_html(tmp_path / "a.xdf")


def test_the_headline_counts_gaps_as_lost_and_tells_of_an_unworn_cap(tmp_path):
    layout, chunk = toy_eeg(61, ch_names=P300_CAP)
    chunk.data[:, chunk.times > 49] = 30 * np.sin(2 * np.pi * 50 * chunk.times[chunk.times > 49])
    chunk.data[:] += np.random.default_rng(0).normal(0, 0.3, chunk.data.shape)
    kept = (chunk.times < 12) | (chunk.times >= 37)
    recorder = Recorder(tmp_path / "a.xdf", Pipeline(None, layout), pytest.fail)
    recorder.add(Chunk(chunk.data[:, kept], chunk.times[kept]))
    recorder.close()
    page = report_html(tmp_path / "a.xdf")
    assert "<dt>Samples lost</dt><dd><b>41.0%</b>1 gap" in page
    assert "loss 41.0% (6250 samples)" in page
    assert "<dt>Unworn</dt>" in page
