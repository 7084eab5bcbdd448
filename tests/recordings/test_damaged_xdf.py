"""XDF files that a crash cut short, or in which a byte has changed."""

import re

import numpy as np
import pytest

from bci_server import decode
from bci_server.errors import BciError
from bci_server.pipeline.data import Marker
from bci_server.pipeline.pipeline import Pipeline
from bci_server.pipeline.settings import Settings
from bci_server.recordings import open_recording
from bci_server.sessions.storage.recorder import Recorder
from tests.recordings.helpers import marks, samples, save_xdf
from tests.toy import load_toy, toy_eeg

RAMP = np.arange(3000, dtype=float).reshape(1000, 3)
STAMPS = 500 + np.arange(1000) / 250


def lab_file(path, *marker_streams):
    streams = [("amp", "EEG", 250, STAMPS, RAMP)]
    for name, cues in marker_streams:
        streams.append((name, "Markers", 0, list(cues), [[text] for text in cues.values()]))
    return save_xdf(path, streams, written=[stream[3] for stream in streams])


@pytest.mark.parametrize("padding", [b"", bytes(30)])
def test_a_cut_file_is_read_to_its_last_whole_chunk(tmp_path, padding):
    path = lab_file(tmp_path / "a.xdf", ("task", {500.7: b"go", 503.7: b"lost"}))
    content = path.read_bytes()
    path.write_bytes(content[: round(0.7 * len(content))] + padding)
    recording = open_recording(path)
    np.testing.assert_array_equal(samples(recording), RAMP[:625].T)
    assert marks(recording) == [(0.7, "go")]
    assert "read to its last whole chunk: 625 samples" in recording.warnings[-1]


def test_a_cut_before_any_samples_is_refused(tmp_path):
    path = lab_file(tmp_path / "a.xdf")
    path.write_bytes(path.read_bytes()[:700])
    with pytest.raises(BciError, match=r"truncated.*before any samples"):
        open_recording(path)


def test_a_stray_trigger_hides_no_marker_and_a_wired_code_counts_once(tmp_path):
    wired = ("amp-markers", {500.1: b"255", 502.0: b"2"})
    task = ("task", {501.0: b"left", 502.02: b"2", 503.0: b"2"})
    recording = open_recording(lab_file(tmp_path / "a.xdf", wired, task))
    assert marks(recording) == [(0.1, "255"), (1, "left"), (2, "2"), (3, "2")]


def test_a_changed_byte_in_the_journal_is_harmless_or_refused(tmp_path):
    layout, eeg = toy_eeg(2)
    model, path = load_toy(), tmp_path / "a.xdf"
    pipeline = Pipeline(model, layout, Settings(adapt="ftrl"))
    pipeline.push(eeg)  # So that the journal begins with a snapshot.
    recorder = Recorder(path, pipeline, print)
    recorder.add(Marker(eeg.times[9], "left", 1))
    recorder.add(eeg)
    recorder.did("feedback", label="left", seq=pipeline.seq + 1)
    recorder.close()
    content, random, refusals = path.read_bytes(), np.random.default_rng(0), []
    entries = [entry.span() for entry in re.finditer(rb'\{"at":.*?\}', content)]
    assert len(entries) >= 3
    for start, stop in entries:
        for at in random.integers(start - 20, stop, 40):
            changed = bytearray(content)
            changed[at] = random.choice(list(b"09Az\0\xff"))
            path.write_bytes(changed)
            try:
                decode(path, model)
            except BciError as error:
                refusals.append(str(error))
    assert any("journal is damaged" in refusal for refusal in refusals)
