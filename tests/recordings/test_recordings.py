import gzip
import subprocess
import sys
import tracemalloc

import edfio
import mne
import numpy as np
import pytest

from bci_server.errors import BciError, NotFoundError
from bci_server.pipeline.data import Chunk, Marker
from bci_server.pipeline.pipeline import Pipeline
from bci_server.recordings import from_raw, open_recording
from bci_server.sources.base import SourceOptions
from tests.recordings.helpers import (
    SITES,
    make_raw,
    marks,
    samples,
    save,
    save_eeglab_pair,
    save_g_recorder,
    save_xdf,
    times,
)
from tests.toy import load_toy, predictions

NAMES = ["a.edf", "a.bdf", "a.vhdr", "a.set", "a_raw.fif", "a_raw.fif.gz"]
RAMP = np.arange(3000, dtype=float).reshape(1000, 3)
STAMPS = 500 + np.arange(1000) / 250


def decode(recording):
    return list(recording.feed(Pipeline(load_toy(), recording.layout)))


@pytest.mark.parametrize("name", NAMES)
def test_microvolts_and_markers_survive_each_format(tmp_path, name):
    raw = make_raw()
    recording = open_recording(save(raw, tmp_path / name))
    assert (recording.layout.ch_names, recording.duration) == (SITES, pytest.approx(8))
    np.testing.assert_allclose(samples(recording), raw.get_data() * 1e6, atol=0.01)
    assert recording.markers == [Marker(1, "left", 2), Marker(6, "right", 0)]


def test_brainvision_stimuli_are_named_by_their_description(tmp_path):
    raw = make_raw().set_annotations(mne.Annotations([1], [0], ["Stimulus/S  1"]))
    assert marks(open_recording(save(raw, tmp_path / "a.vhdr"))) == [(1, "S  1")]


def test_play_gives_each_marker_just_before_its_samples():
    items = list(from_raw(make_raw()).play(0.3))
    assert {len(item.times) for item in items[:-1] if isinstance(item, Chunk)} == {75}
    at = [i for i, item in enumerate(items) if isinstance(item, Marker)]
    assert len(at) == 2
    assert all(items[i + 1].times[0] <= items[i].time <= items[i + 1].times[-1] for i in at)


def test_a_cropped_raw_counts_from_its_own_start_and_drops_bad_channels():
    raw = make_raw().crop(5)
    raw.info["bads"] = ["Cz"]
    recording = from_raw(raw)
    assert (recording.layout.ch_names, marks(recording)) == (("C3", "C4"), [(1, "right")])


def test_a_trigger_channel_gives_one_marker_a_pulse():
    raw = make_raw(20, ch_names=(*SITES, "STI 014")).set_annotations(None)
    raw.set_channel_types({"STI 014": "stim"}, verbose="error")
    raw[3] = 0
    raw[3, 4090:4100] = 7  # Across two of the reader's blocks.
    assert marks(from_raw(raw)) == [(16.36, "7")]


def test_no_window_spans_the_join_of_two_runs():
    recording = from_raw(mne.concatenate_raws([make_raw(), make_raw()], verbose="error"))
    assert marks(recording) == [(1, "left"), (6, "right"), (10, "left"), (15, "right")]
    windows = predictions(decode(recording))
    assert {window["end"] <= 8 for window in windows} == {True, False}
    assert all(window["end"] <= 8 or window["start"] >= 9 for window in windows)


def write_edf(path, unit="uV", extra=(), annotations=None):
    signals = [
        edfio.EdfSignal(row, 250, label=name, physical_dimension=unit)
        for name, row in zip(SITES, RAMP.T, strict=True)
    ]
    edfio.Edf([*signals, *extra], annotations=annotations).write(path)
    return path


@pytest.mark.parametrize(
    ("declared", "given", "scale"),
    [("", None, 1), ("UV", None, 1), ("nV", None, 1e-3), ("mV", None, 1e3), ("mV", "uV", 1)],
)
def test_edf_units(tmp_path, declared, given, scale):
    recording = open_recording(write_edf(tmp_path / "a.edf", declared), SourceOptions(unit=given))
    np.testing.assert_allclose(samples(recording) / scale, RAMP.T, atol=0.05)
    assert bool(recording.warnings) == (not declared)


def test_a_faster_sensor_does_not_resample_the_eeg(tmp_path):
    ecg = edfio.EdfSignal(np.arange(4000.0), 1000, label="ECG")
    recording = open_recording(write_edf(tmp_path / "a.edf", extra=[ecg]))
    np.testing.assert_allclose(samples(recording), RAMP.T, atol=0.05)


def test_discontinuous_edf_keeps_its_pauses(tmp_path):
    path = write_edf(tmp_path / "a.edf", annotations=[edfio.EdfAnnotation(3.5, None, "go")])
    content = path.read_bytes().replace(b"EDF+C", b"EDF+D")
    path.write_bytes(content.replace(b"+3\x14", b"+7\x14").replace(b"+3.5\x14", b"+7.5\x14"))
    recording = open_recording(path)
    assert times(recording)[749:751].tolist() == pytest.approx([2.996, 7])
    assert marks(recording) == [(7.5, "go")]


@pytest.mark.parametrize("encoding", ["utf-8", "latin-1"])
def test_edf_annotations_in_either_encoding(tmp_path, encoding):
    path = write_edf(tmp_path / "a.edf", annotations=[edfio.EdfAnnotation(1, None, "F..e")])
    text = "Füe\x14".encode(encoding).ljust(5, b"\0")
    path.write_bytes(path.read_bytes().replace(b"F..e\x14", text))
    assert marks(open_recording(path)) == [(1, "Füe")]


@pytest.mark.parametrize("stamp_every", [1, 7])
def test_xdf_finds_the_eeg_among_other_streams(tmp_path, stamp_every):
    streams = [
        ("idle", "EEG", 250, [], []),
        ("gaze", "Gaze", 250, STAMPS, -RAMP),
        ("amp", "EEG", 250, STAMPS, RAMP),
        ("task", "Markers", 0, [501.5], [[12]]),
    ]
    recording = open_recording(save_xdf(tmp_path / "a.xdf", streams, stamp_every))
    np.testing.assert_array_equal(samples(recording), RAMP.T)
    np.testing.assert_allclose(times(recording), STAMPS - 500, atol=1e-9)
    assert marks(recording) == [(1.5, "12")]


def test_xdf_with_two_amplifiers_asks_which(tmp_path):
    streams = [("one", "EEG", 250, STAMPS, RAMP), ("two", "EEG", 250, STAMPS, -RAMP)]
    path = save_xdf(tmp_path / "a.xdf", streams)
    with pytest.raises(BciError, match=r"`stream`.*'one'.*'two'"):
        open_recording(path)
    for name in ("two", "2"):
        recording = open_recording(path, SourceOptions(stream=name))
        np.testing.assert_array_equal(samples(recording), -RAMP.T)


def test_compressed_xdf(tmp_path):
    plain = save_xdf(tmp_path / "a.xdf", [("amp", "EEG", 250, STAMPS, RAMP)])
    (tmp_path / "a.xdfz").write_bytes(gzip.compress(plain.read_bytes()))
    np.testing.assert_array_equal(samples(open_recording(tmp_path / "a.xdfz")), RAMP.T)


def test_xdf_with_only_empty_streams(tmp_path):
    with pytest.raises(BciError, match=r"no stream.*'idle'.*0 samples"):
        open_recording(save_xdf(tmp_path / "a.xdf", [("idle", "EEG", 250, [], [])]))


def write_any(folder, name):
    """A recording, and the file that holds its samples."""
    path = folder / name
    if name == "a.hdf5":
        return save_g_recorder(path, RAMP), path
    if name == "pair.set":
        return save_eeglab_pair(make_raw(), path, "pair.fdt"), folder / "pair.fdt"
    return save(make_raw(), path), folder / name.replace(".vhdr", ".eeg")


@pytest.mark.parametrize("name", [*NAMES, "pair.set", "a.hdf5"])
def test_truncated(tmp_path, name):
    path, data = write_any(tmp_path, name)
    assert open_recording(path).n_samples >= 1000
    content = data.read_bytes()
    for size in (len(content) - 301, len(content) // 2, 100):
        data.write_bytes(content[:size])
        with pytest.raises(BciError, match="truncated"):
            open_recording(path)


@pytest.mark.parametrize("name", [*NAMES, "a.gdf", "a.eeg", "a.xdf", "a.hdf5", "a.csv", "a.docx"])
@pytest.mark.parametrize("size", [0, 5000])
def test_not_a_recording(tmp_path, name, size):
    (tmp_path / name).write_bytes(np.random.default_rng(0).bytes(size))
    with pytest.raises(BciError, match=f"Can't read '.*{name}': it"):
        open_recording(tmp_path / name)


@pytest.mark.parametrize(("name", "companion"), [("a.vhdr", "a.eeg"), ("pair.set", "pair.fdt")])
def test_missing_companion(tmp_path, name, companion):
    path, _ = write_any(tmp_path, name)
    (tmp_path / companion).unlink()
    with pytest.raises(BciError, match=rf"\.{companion.split('.')[1]}.* is missing"):
        open_recording(path)


def test_missing_file_and_folder(tmp_path):
    with pytest.raises(NotFoundError, match="No file"):
        open_recording(tmp_path / "a.edf")
    with pytest.raises(BciError, match="is a folder"):
        open_recording(tmp_path)


def test_shorter_than_a_window():
    with pytest.raises(BciError, match=r"lasts 0\.504 s.*shorter than the model's 1 s"):
        decode(from_raw(make_raw().crop(0, 0.5)))


@pytest.mark.parametrize("name", ["a.edf", "a.vhdr", "a_raw.fif", "a.hdf5"])
def test_long_files_are_not_held_in_memory(tmp_path, name):
    raw = make_raw(2000)
    if name == "a.hdf5":
        path = save_g_recorder(tmp_path / name, raw.get_data().T)
    else:
        path = save(raw, tmp_path / name)
    open_recording(path)  # Imports are not what is measured.
    tracemalloc.start()
    try:
        recording = open_recording(path)
        tracemalloc.reset_peak()  # MNE finds an EDF's annotations through a 10 MB buffer.
        count = sum(len(chunk.times) for chunk in recording.chunks(10))
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert count == raw.n_times
    assert peak < raw.get_data().nbytes / 4


def test_no_format_library_is_imported_until_it_is_needed():
    script = "import sys, bci_server.recordings; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert not {"mne", "pyxdf", "h5py"} & set(loaded)
