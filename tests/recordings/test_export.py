"""`bci export`, of a session whose radio was late, lost packets and went silent."""

import json
import os
import shutil
import subprocess
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

import bids_validator_deno
import mne
import numpy as np
import pytest
import pyxdf
from deno import find_deno_bin
from mne_bids import get_bids_path_from_fname, read_raw_bids

from bci_server import BciError, Chunk, Marker, Pipeline, Settings, decode
from bci_server.offline import play
from bci_server.recordings import open_recording
from bci_server.sessions.storage.recorder import Recorder
from tests.pipeline.test_decisions import IMAGERY, only, pieces
from tests.recordings.helpers import bci, make_raw, save
from tests.toy import load_toy, toy_eeg
from tests.wireless import transmit

CAP = ("C3", "Cz", "C4", "Pz", "Fz", "Oz")
CUES = [Marker(1000 + t, ("left", "right")[t % 2], 4) for t in range(22, 90, 5)]
MODEL = load_toy(spec=IMAGERY)


@pytest.fixture(scope="module")
def session(tmp_path_factory):
    """The file, and the session's decisions. It began to record midway, and Oz is flat."""
    layout, chunk = toy_eeg(100, ch_names=CAP)
    chunk.data[:] += 8 * np.sin(2 * np.pi * 60 * chunk.times)
    chunk.data[5] = 0
    index, stamps = transmit(25_000, 250, loss=0.002)
    heard = (stamps < 54) | (stamps > 56.5)
    chunk = Chunk(chunk.data[:, index[heard]], 1000 + stamps[heard])
    settings = Settings(adapt="ftrl", marker_offset=0.04)
    pipeline = Pipeline(MODEL, replace(layout, amplifier="Maker Amp"), settings)
    for piece in pieces(chunk, stop=1020):
        pipeline.push(piece)
    pipeline.restart()
    path = tmp_path_factory.mktemp("session") / "first.xdf"
    recorder, events, waiting = Recorder(path, pipeline, pytest.fail, "P-01"), [], CUES.copy()
    for piece in pieces(chunk, 1020, size=50):
        due = [waiting.pop(0)] if waiting and waiting[0].time < piece.times[-1] else []
        for item in (*due, piece):
            recorder.add(item)
            for event in pipeline.push(item):
                recorder.event(event)
                events.append(event)
    recorder.close()
    return path, only("decision", events)


def assert_same_answers(exported, decisions):
    again = only("decision", decode(exported, MODEL))
    assert len(decisions) == len(CUES)
    for key in ("truth", "best", "label"):
        assert [each[key] for each in again] == [each[key] for each in decisions]
    expected = [each["probability"] for each in decisions]
    assert [each["probability"] for each in again] == pytest.approx(expected, abs=1e-3)


def assert_whole(raw):
    assert (raw.ch_names, raw.info["bads"], raw.info["line_freq"]) == (list(CAP), ["Oz"], 60)
    assert abs((raw.info["meas_date"] - datetime.now(UTC)).total_seconds()) < 600
    notes = raw.annotations
    cued = notes.duration[np.isin(notes.description, ["left", "right"])]
    assert list(cued) == pytest.approx([4] * len(CUES))  # FIF keeps times as float32.
    assert sum(text.startswith("decision/") for text in notes.description) == len(CUES)
    assert {"BAD boundary", "BAD_lost"} <= set(notes.description)
    assert raw.get_data("C3").std() == pytest.approx(21e-6, rel=0.05)


def test_the_recording_has_its_date_and_amplifier_where_other_programs_look(session):
    streams, header = pyxdf.load_xdf(session[0])
    assert datetime.fromisoformat(header["info"]["datetime"][0]).tzinfo
    assert streams[0]["info"]["desc"][0]["acquisition"][0]["model"] == ["Maker Amp"]


def test_fif_opens_in_mne_and_decodes_as_the_session_did(session, tmp_path):
    bci("export", session[0], "--fif", tmp_path)
    raw = mne.io.read_raw_fif(tmp_path / "first_raw.fif", verbose="error")
    assert_whole(raw)
    assert raw.info["subject_info"]["his_id"] == "P-01"
    assert raw.info["device_info"]["model"] == "Maker Amp"
    assert_same_answers(tmp_path / "first_raw.fif", session[1])


def test_bids_passes_the_official_validator_and_decodes_as_the_session_did(session, tmp_path):
    root = tmp_path / "bids"
    bci("export", session[0], "--bids", root)
    other = save(make_raw(), tmp_path / "lab run.edf")
    with pytest.raises(BciError, match="`participant`"):
        bci("export", other, "--bids", root)
    assert "--mains" in bci("export", other, "--bids", root, "--participant", "02").stderr

    # The package's own launcher would let the validator use the network.
    validator = Path(bids_validator_deno.__file__).with_name("bids-validator.js")
    run = subprocess.run(
        [find_deno_bin(), "run", "--allow-all", "--deny-net", validator, root, "--json"],
        capture_output=True,
        env=os.environ | {"DENO_NO_UPDATE_CHECK": "1", "DENO_DIR": str(tmp_path / "deno")},
    )
    found = json.loads(run.stdout)
    assert [each for each in found["issues"]["issues"] if each["severity"] == "error"] == []
    assert (run.returncode, sorted(found["summary"]["subjects"])) == (0, ["02", "P01"])

    [exported] = root.glob("sub-P01/ses-*/eeg/*.vhdr")
    assert_whole(read_raw_bids(get_bids_path_from_fname(exported), verbose="error"))
    sidecar = json.loads(exported.with_suffix(".json").read_bytes())
    assert (sidecar["ManufacturersModelName"], sidecar["Manufacturer"]) == ("Maker Amp", "n/a")
    assert_same_answers(exported, session[1])

    with pytest.raises(BciError, match="--force"):
        bci("export", session[0], "--bids", root)
    bci("export", session[0], "--bids", root, "--force")
    [table] = exported.parent.glob("*_events.tsv")
    table.write_text(table.read_text("utf-8").replace("\tleft\t", "\tfeet\t"), "utf-8")
    edited = open_recording(exported)
    assert "feet" in {marker.text for marker in edited.markers}
    assert "changed since its export" in edited.warnings[-1]
    with pytest.raises(BciError, match="never overwritten"):
        bci("export", session[0], "--bids", root, "--force")


def test_nothing_is_written_if_two_would_share_a_name(session, tmp_path):
    twin = shutil.copy(session[0], tmp_path)
    with pytest.raises(BciError, match="both be written"):
        bci("export", session[0], twin, "--fif", tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_a_later_export_never_joins_two_people(session, tmp_path):
    bci("export", session[0], "--bids", tmp_path / "bids")
    other = save(make_raw(), tmp_path / "other.edf")
    with pytest.raises(BciError, match="'P-01' and 'p0-1' would be one person"):
        bci("export", other, "--bids", tmp_path / "bids", "--participant", "p0-1")
    assert bci("export", other, "--bids", tmp_path / "bids", "--participant", "P-01").exit_code == 0


@pytest.mark.parametrize("name", ["a.edf", "a.vhdr", "a_raw.fif"])
def test_another_programs_file_keeps_its_date(tmp_path, name):
    date = datetime(2024, 3, 4, 23, 30, tzinfo=UTC)
    path = save(make_raw().set_meas_date(date), tmp_path / name)
    assert open_recording(path).date == date
    bci("export", path, "--bids", tmp_path / "bids", "--participant", "1")
    assert (tmp_path / "bids" / "sub-1" / "ses-20240304").is_dir()
    assert open_recording(save(make_raw(), tmp_path / f"un{name}")).date is None


def test_one_persons_learning_never_reaches_the_next(session, tmp_path):
    content = session[0].read_bytes()
    (other := tmp_path / "other.xdf").write_bytes(content.replace(b"P-01", b"P-02"))
    played = list(play([open_recording(session[0]), open_recording(other)], MODEL, Settings()))
    assert [event for index, event in played if index] == decode(other, MODEL)
    with pytest.raises(BciError, match="of P-01, P-02"):
        bci("finetune", session[0], other, "--classes", "left,right", "--out", tmp_path / "a.onnx")


def test_a_date_that_is_no_date_stops_no_export(tmp_path):
    content = bytearray((path := save(make_raw(), tmp_path / "a.edf")).read_bytes())
    for number, date in enumerate((b"01.01.50", b"00.00.00", b"        ")):
        content[168:176] = date
        path.write_bytes(content)
        assert open_recording(path).date is None
        assert bci("export", path, "--fif", tmp_path / str(number)).exit_code == 0


def test_an_abort_shortens_its_cue_and_not_the_block_around_it(tmp_path):
    notes = mne.Annotations([1, 2, 3], [6, 4, 0], ["block", "left", "abort/trial"])
    bci("export", save(make_raw().set_annotations(notes), tmp_path / "a.edf"), "--fif", tmp_path)
    exported = mne.io.read_raw_fif(tmp_path / "a_raw.fif", verbose="error").annotations
    assert list(exported.duration) == pytest.approx([6, 1, 0])
