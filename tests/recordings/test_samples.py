"""Files as amplifiers' own software wrote them."""

import shutil

import h5py
import mne
import numpy as np
import pytest
import pyxdf

from bci_server.errors import BciError
from bci_server.recordings import list_recordings, open_recording
from bci_server.sources.base import SourceOptions
from tests.recordings.helpers import samples, times

CAP = ("Fz", "C3", "Cz", "C4", "Pz", "PO7", "Oz", "PO8")
# File: EEG channels, rate, samples, markers.
READ_BY_MNE = {
    "bdf/test.bdf": (72, 2048, 2048, 1),
    "bdf/test_bdf_stim_channel.bdf": (3, 500, 5000, 9),
    "brainvision/bv_export_bv_txt_bin_vector_16bit.vhdr": (32, 512, 4722, 12),
    "brainvision/test.vhdr": (26, 1000, 7900, 13),
    "brainvision/test_old_layout_latin1_software_filter.vhdr": (25, 250, 251, 0),
    "brainvision/test_units.vhdr": (26, 1000, 7900, 13),
    "brainvision/testv2.vhdr": (28, 1000, 7900, 12),
    "edf/duplicate_channel_labels.edf": (3, 250, 2500, 0),
    "edf/test.edf": (138, 512, 3072, 5 + 13),
    "edf/test_edf_stim_channel.edf": (21, 128, 1228, 0),
    "edf/test_uneven_samp.edf": (2, 100, 11000, 0),
    "fif/test_bin_raw.fif": (32, 1000, 7900, 10),
    "gdf/gmobilab_ssvep_subject01.gdf": (8, 256, 57024, 97),
    "nihon_kohden/MB0400FU.EEG": (21, 200, 5800, 2),
}
# File: names to give, stream, EEG channels, rate, samples, markers.
XDF = {
    "xdf/clock_resets.xdf": (CAP, "BioSemi", 8, 100, 27815, 175),
    "xdf/empty_streams.xdf": (CAP[:1], "Data stream: test stream 0 counter", 1, 1, 10, 1),
    "xdf/gusbamp_switch_example.xdf": (None, "g.USBamp-1", 16, 256, 34320, 581 + 71),
    "xdf/minimal.xdf": (CAP[:3], "SendDataC", 3, 10, 9, 9),
    "xdf/unicorn_sensor_07-09-25.xdf": (None, "UN-2024.04.49", 8, 250, 2251, 0),
}
G_RECORDER = "gtec_hdf5/ghiamp_eog_run-02.hdf5"
OPENBCI = "openbci_txt/OpenBCI_GUI-v6-blinks-jawClench-alpha.txt"
UNICORN = "unicorn_csv/UnicornRecorder_20210125_145138.csv"
TEXT_EXPORT = "brainvision/bv_export_bv_txt_txt_vector.vhdr"
REFUSED = {
    "brainvision/test.eeg": "give the .vhdr",
    "brainvision/test.vmrk": "Give the .vhdr",
    "nihon_kohden/MB0400FU.21E": "Give the .EEG",
    "xdf/minimal.xdf": "3 unlabelled channels.*`channels`",
    G_RECORDER: "2 unlabelled channels.*`channels`",
}


def shape(recording):
    layout = recording.layout
    return len(layout.ch_names), layout.sfreq, recording.n_samples, len(recording.markers)


def test_the_listing_has_each_recording_and_no_companion(formats):
    expected = [*READ_BY_MNE, *XDF, G_RECORDER, OPENBCI, UNICORN, TEXT_EXPORT]
    assert list_recordings(formats) == sorted(expected)


@pytest.mark.parametrize("name", READ_BY_MNE)
def test_reads_as_mne_does(formats, name):
    recording = open_recording(name, root=formats)
    assert shape(recording) == READ_BY_MNE[name]
    raw = mne.io.read_raw(formats / name, preload=True, verbose="error")
    picks = [channel.removeprefix("jack#") for channel in recording.layout.ch_names]
    np.testing.assert_allclose(samples(recording), raw.get_data(picks) * 1e6, atol=1e-6)


@pytest.mark.parametrize("name", XDF)
def test_reads_as_pyxdf_does(formats, name):
    channels, stream_name, *expected = XDF[name]
    recording = open_recording(formats / name, SourceOptions(channels=channels))
    assert shape(recording) == tuple(expected)
    streams, _ = pyxdf.load_xdf(formats / name, dejitter_timestamps=False)
    [stream] = [each for each in streams if each["info"]["name"] == [stream_name]]
    np.testing.assert_array_equal(samples(recording), stream["time_series"].T[: expected[0]])
    stamps = stream["time_stamps"]
    np.testing.assert_allclose(times(recording), stamps - stamps[0], atol=1e-9)


def test_time_runs_on_through_a_clock_reset(formats):
    recording = open_recording(formats / "xdf/clock_resets.xdf", SourceOptions(channels=CAP))
    assert recording.duration == pytest.approx(573.2, abs=0.3)  # 573.2 is de-jittered.
    assert all(0 < marker.time < recording.duration for marker in recording.markers)


def test_g_recorder(formats):
    recording = open_recording(formats / G_RECORDER, SourceOptions(channels=("Fp1", "Fp2")))
    assert shape(recording) == (2, 512, 55891, 20)
    assert (recording.markers[0].time, recording.markers[0].text) == (6349 / 512, "trialLaptop")
    with h5py.File(formats / G_RECORDER) as file:
        np.testing.assert_array_equal(samples(recording), file["RawData/Samples"][:].T)


@pytest.mark.parametrize(("unit", "scale"), [("\u03bcV".encode(), 1), (b"\xb5V", 1), (b"mV", 1000)])
def test_a_gdfs_unit_is_used_however_it_is_spelt(formats, tmp_path, unit, scale):
    path, units = formats / "gdf/gmobilab_ssvep_subject01.gdf", slice(256 + 96 * 8, 256 + 104 * 8)
    content = bytearray(path.read_bytes())
    content[units] = unit.ljust(8, b"\0") * 8
    (tmp_path / "a.gdf").write_bytes(content)
    recording = open_recording(tmp_path / "a.gdf")
    assert recording.warnings == []
    np.testing.assert_allclose(samples(recording), samples(open_recording(path)) * scale)


def test_unicorn_recorder(formats):
    recording = open_recording(formats / UNICORN)
    assert shape(recording) == (8, 250, 10200, 0)
    assert recording.layout.ch_names == CAP
    assert "Assuming the usual cap" in recording.warnings[0]
    expected = np.loadtxt(formats / UNICORN, delimiter=",", skiprows=1, usecols=range(8))
    np.testing.assert_array_equal(samples(recording), expected.T)


def test_openbci(formats):
    recording = open_recording(formats / OPENBCI, SourceOptions(channels=CAP))
    assert shape(recording) == (8, 250, 22490, 0)
    expected = np.loadtxt(formats / OPENBCI, delimiter=",", skiprows=5, usecols=range(1, 9))
    np.testing.assert_array_equal(samples(recording), expected.T)


@pytest.mark.parametrize("name", REFUSED)
def test_refused_with_the_cause(formats, name):
    with pytest.raises(BciError, match=REFUSED[name]):
        open_recording(formats / name)


def test_brainvision_markers_agree_with_the_trigger_channel_of_the_same_recording(formats):
    named = open_recording(formats / "brainvision/test.vhdr").markers
    coded = open_recording(formats / "fif/test_bin_raw.fif").markers
    assert [(m.time, m.text, m.duration) for m in named[:2]] == [
        (0.486, "S253", 0),
        (0.496, "S255", 0),
    ]
    assert [(m.time, m.text) for m in coded[:2]] == [(0.486, "253"), (0.496, "255")]


def test_a_brainvision_text_export_matches_the_binary_one(formats):
    text = open_recording(formats / TEXT_EXPORT)
    binary = open_recording(formats / "brainvision/bv_export_bv_txt_bin_vector_16bit.vhdr")
    assert shape(text) == shape(binary)
    np.testing.assert_allclose(samples(text), samples(binary), atol=1)


@pytest.mark.parametrize("suffix", [".21E", ".LOG"])
def test_nihon_kohden_companions_stay_in_the_root(formats, tmp_path, suffix):
    root = tmp_path / "root"
    root.mkdir()
    shutil.copy(formats / "nihon_kohden/MB0400FU.EEG", root)
    outside = shutil.copy(formats / f"nihon_kohden/MB0400FU{suffix}", tmp_path)
    (root / f"MB0400FU{suffix}").symlink_to(outside)
    with pytest.raises(BciError, match="outside the recordings folder"):
        open_recording("MB0400FU.EEG", root=root)


@pytest.mark.parametrize(
    "name", ["gdf/gmobilab_ssvep_subject01.gdf", "nihon_kohden/MB0400FU.EEG", G_RECORDER]
)
@pytest.mark.parametrize("share", [0.0005, 0.5])
def test_truncated(formats, tmp_path, name, share):
    content = (formats / name).read_bytes()
    path = tmp_path / (formats / name).name
    path.write_bytes(content[: round(share * len(content))])
    with pytest.raises(BciError, match="truncated"):
        open_recording(path)
