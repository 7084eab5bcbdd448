"""Channels, units, triggers and profiles, without LSL."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bci_server.errors import BciError, NotFoundError
from bci_server.pipeline.data import Marker
from bci_server.pipeline.electrodes.channels import position
from bci_server.sources.base import SourceOptions
from bci_server.sources.channel_map import map_channels
from bci_server.sources.description import Description
from bci_server.sources.device_profiles import load_profile

UNICORN = Description("UN-2024.04.49", 250, ("",) * 17, type="Data")
seeded = settings(derandomize=True, deadline=None, database=None)


def wired(*labels, types=(), unit="uV", **options):
    stream = Description("amp", 250, labels, types, (unit,) * len(labels))
    return map_channels(stream, SourceOptions(**options))


def strings(channel_map, *texts, **stream):
    fields = {"name": "cues", "sfreq": 0, "labels": ("",), "text": True} | stream
    reader = channel_map.listen(Description(**fields))
    return [marker.text for marker in reader.read([[t] for t in texts], np.arange(len(texts)))]


@pytest.mark.parametrize(
    ("unit", "scale"),
    [("V", 1e6), ("volts", 1e6), ("0", 1e6), ("-6", 1), ("mV", 1e3), ("nV", 1e-3),
     ("\u00b5V", 1), ("\u03bcV", 1), ("microvolts", 1), ("Micro Volt", 1)],
)  # fmt: skip
def test_a_declared_unit_is_believed_whatever_the_amplitude(unit, scale):
    channel_map = wired("C3", unit=unit)
    chunk = channel_map.chunk(np.array([[1e-5, 7e5]]), np.arange(2))
    assert chunk.data[0] == pytest.approx([1e-5 * scale, 7e5 * scale])
    assert not channel_map.warnings


def test_a_missing_unit_is_flagged_a_foreign_one_refused_and_the_users_wins():
    assert "read as microvolts" in wired("C3", unit="").warnings[0]
    with pytest.raises(BciError, match=r"'counts'.*`unit`"):
        wired("C3", unit="counts")
    stream = Description("amp", 250, ("C3",), units=("counts",))
    assert (
        map_channels(stream, SourceOptions(unit="mV")).chunk(np.ones((1, 1)), np.zeros(1)).data
        == 1000
    )


def test_what_is_not_eeg_is_dropped_even_if_declared_as_eeg():
    others = ("Counter", "ACC_X", "Gyroscope Y", "VEOG", "ECG", "Right AUX", "DC01", "STI 014")
    channel_map = wired("C3", *others, "C4", types=("EEG",) * 10)
    assert (channel_map.layout.ch_names, list(channel_map.rows)) == (("C3", "C4"), [0, 9])
    assert wired("FZ", "BN1", "Cz", types=("misc", "misc", "eog")).layout.ch_names == ("FZ",)


def test_the_user_can_name_all_channels_or_the_eeg_or_rename_or_pick():
    assert wired("", "", "", channels=("C3", "-", "C4")).layout.ch_names == ("C3", "C4")
    assert wired("1", "Counter", "2", channels=("C4", "C3")).layout.ch_names == ("C4", "C3")
    assert wired("C3", "C4", rename={"c3": "C4", "C4": "C3"}).layout.ch_names == ("C4", "C3")
    assert wired("C3", "AUX1", types=("", "AUX"), rename={"AUX1": "Cz"}).rows.tolist() == [0, 1]
    assert wired("T3..", "Cz", "C4", channels=("c4", "T7")).rows.tolist() == [0, 2]


@pytest.mark.parametrize(
    ("labels", "options", "cause"),
    [
        (("",) * 17, {}, "17 unlabelled channels"),
        (("",) * 17, {"channels": ("C3", "C4")}, "2 names, but 'amp' has 17"),
        (("",) * 5, {"device": "unicorn"}, "5 unlabelled channels"),
        (("C3",), {"rename": {"Ch9": "C4"}}, "no channel 'Ch9'"),
        (("Counter",), {}, "no EEG channel"),
        (("C3",) * 1025, {}, "limit is 1024"),
    ],
)
def test_nothing_is_matched_by_position_unasked(labels, options, cause):
    with pytest.raises(BciError, match=cause):
        wired(*labels, **options)


def test_a_unicorns_montage_is_flagged_unless_the_user_gives_it():
    assert "Assuming" in map_channels(UNICORN).warnings[0]
    own = ("Fz", "C3", "Cz", "C4", "Pz", "PO7", "POz", "PO8")
    channel_map = map_channels(UNICORN, SourceOptions(channels=own))
    assert (channel_map.layout.ch_names, channel_map.warnings) == (own, [])
    assert map_channels(UNICORN, SourceOptions(rename={"Oz": "POz"})).layout.ch_names == own


def test_jack_numbers_never_pass_for_scalp_sites():
    jacks = [f"{bank}{n}" for bank in "AB" for n in range(1, 65)] + ["C1", "C2", "C3", "C4"]
    channel_map = wired(*jacks, rename={"B7": "C3"})
    assert [name for name in channel_map.layout.ch_names if position(name) is not None] == ["C3"]
    assert channel_map.layout.ch_names.index("C3") == jacks.index("B7")
    assert "jack numbers" in channel_map.warnings[0]
    assert not wired("A1", "A2", "C1", "C2", "C3", "C4", "C5", "C6").warnings


@seeded
@given(st.sampled_from([0, -1]), st.lists(st.integers(0, 12)))
def test_triggers_are_the_same_however_the_samples_are_cut(idle, cuts):
    line = np.array([9, idle, 3, 3, idle, 0, 3, 5, 5, np.nan, idle, 1])
    channel_map, data = wired("C3", "Trigger"), np.vstack([np.zeros(12), line])
    parts = zip(np.split(data, sorted(cuts), 1), np.split(np.arange(12), sorted(cuts)), strict=True)
    found = [marker for part in parts for marker in channel_map.triggers(*part)]
    found += channel_map.last_triggers()
    assert found == [Marker(2, "3"), Marker(6, "3"), Marker(7, "5"), Marker(11, "1")]


def test_zero_is_a_release_only_on_the_devices_own_stream():
    channel_map = map_channels(Description("g.USBamp", 256, ("C3",), source_id="UB-1"))
    assert strings(channel_map, "2", "0", "", source_id="UB-1_markers") == ["2"]
    assert strings(channel_map, "2", "0", "") == ["2", "0"]
    twin = Description("g.USBamp-Markers", 0, ("",), source_id="UB-2_markers")
    assert not channel_map.is_beside(twin)


def test_an_unrelated_marker_stream_leaves_the_trigger_channel_on():
    channel_map, data = wired("C3", "Trigger"), np.array([[0, 0, 0], [0, 4, 4]])
    strings(channel_map, name="game")
    assert len(channel_map.triggers(data, np.arange(3))) == 1
    strings(channel_map, name="amp-markers")
    assert channel_map.triggers(data, np.arange(3)) == []


def test_a_regular_numeric_marker_stream_is_a_trigger_line():
    reader = wired("C3").listen(Description("obci_eeg2", 250, ("",)))
    assert reader.read(np.array([[0.0], [2], [2], [0]]), np.arange(4)) == [Marker(1, "2")]


@seeded
@given(st.lists(st.text(max_size=8), max_size=4), st.text(max_size=6), st.binary() | st.floats())
def test_any_header_and_marker_is_read_or_refused(labels, unit, value):
    try:
        channel_map = wired(*labels, unit=unit, device="brainvision-rda")
    except BciError:
        return
    assert len(channel_map.layout.ch_names) == len(channel_map.rows) > 0
    assert all(isinstance(text, str) and text for text in strings(channel_map, value))


def test_a_users_profile_is_found_in_their_folder_or_by_path(tmp_path, monkeypatch):
    path = tmp_path / "my-cap.toml"
    text = "format_version = 1\nmatch = [{ name = 'UN-.*' }]\nunits = { '' = 'mV' }\n"
    path.write_text(text + f"channels = [{['O1', 'O2', *'-' * 15]}]", encoding="utf-16")
    assert map_channels(UNICORN, SourceOptions(device=str(path))).layout.ch_names == ("O1", "O2")
    assert map_channels(UNICORN).device == "unicorn"
    monkeypatch.setenv("BCI_DEVICES", str(tmp_path))
    assert (map_channels(UNICORN).device, map_channels(UNICORN).warnings) == ("my-cap", [])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("format_version = 2\nnovel = 1", "Upgrade"),
        ("title = 'x'", "format_version"),
        ("format_version = 1\ndrop = ['(']", "not a regular expression"),
        ("format_version = 1\nchanels = []", "chanels"),
    ],
)
def test_a_bad_profile_names_its_fault(tmp_path, text, cause):
    (path := tmp_path / "bad.toml").write_text(text, encoding="utf-8")
    with pytest.raises(BciError, match=rf"bad\.toml.*{cause}"):
        load_profile(str(path))


def test_device_names_forgive_spelling_and_list_the_choices():
    assert load_profile("g.USBamp")[0] == "gusbamp"
    with pytest.raises(NotFoundError, match=r"Choose from actichamp, .*unicorn"):
        load_profile("unicron")


@pytest.mark.parametrize("sfreq", [1, 10, 250])
def test_a_marker_stream_that_declares_a_rate_but_sends_events_keeps_repeats(sfreq):
    reader = wired("C3").listen(Description("cues", sfreq, ("",), type="Markers"))
    events = [(0.0, 2), (1.0, 2), (1.1, 2), (3.0, 1), (6.0, 0), (9.0, 1)]
    found = [m for time, code in events for m in reader.read(np.array([[code]]), np.array([time]))]
    assert found == [Marker(time, str(code)) for time, code in events]


@pytest.mark.parametrize("sfreq", [10, 250])
def test_a_marker_stream_that_keeps_to_its_rate_gives_one_marker_a_pulse(sfreq):
    reader = wired("C3").listen(Description("line", sfreq, ("",), type="Markers"))
    line = np.array([0, 2, 2, 0, 0, 0, 0, 2, 2, 2, 0])
    found = reader.read(line[:, None], np.arange(len(line)) / sfreq)
    assert found == [Marker(1 / sfreq, "2"), Marker(7 / sfreq, "2")]
