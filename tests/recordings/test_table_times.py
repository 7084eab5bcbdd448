"""A table's rate and its lost rows, under timestamps as wireless headsets really give them."""

import numpy as np
import pytest

from bci_server import Settings, decode
from bci_server.errors import BciError
from bci_server.recordings import open_recording
from bci_server.sources.base import SourceOptions
from tests.recordings.helpers import marks, samples, times

UNIX = 1.7e9
EIGHT = ["FC3", "FC4", "C3", "Cz", "C4", "CP3", "CP4", "Pz"]


def save(folder, header, *columns):
    np.savetxt(folder / "a.csv", np.column_stack(columns), "%.6f", ",", header=header, comments="")
    return folder / "a.csv"


def stamped(folder, stamps, sites="C3,C4", name="timestamp", **options):
    eeg = np.ones((len(stamps), sites.count(",") + 1))
    return open_recording(save(folder, f"{name},{sites}", stamps, eeg), SourceOptions(**options))


def in_bursts(numbers, sfreq, burst=0.48):
    """As a Cyton's dongle delivers samples."""
    return UNIX + (numbers / sfreq // burst + 1) * burst + np.arange(len(numbers)) % 120 * 1e-5


def in_packets(n, sfreq):
    """Each packet of 12 is stamped on arrival and spaced evenly, so that packets overlap."""
    delays = np.random.default_rng(0).uniform(0, 0.1, n // 12)
    return UNIX + np.arange(n) / sfreq + np.repeat(delays, 12)


def brainflow(folder, counts, stamps, width=24, codes=0, **options):
    rows = np.zeros((len(counts), width))
    rows[:, 0], rows[:, -2], rows[:, -1] = counts, stamps, codes
    return open_recording(save(folder, "", rows), SourceOptions(**{"channels": EIGHT} | options))


def test_a_few_seconds_of_bursts_give_no_rate_but_a_long_stretch_does(tmp_path):
    with pytest.raises(BciError, match=r"too few and too uneven.*`sfreq`"):
        stamped(tmp_path, in_bursts(np.arange(1500), 250))
    assert stamped(tmp_path, in_bursts(np.arange(10_000), 250)).layout.sfreq == 250


@pytest.mark.parametrize(("width", "sfreq"), [(24, 250), (24, 1000), (32, 125), (15, 200)])
def test_brainflows_layout_tells_the_rate(tmp_path, width, sfreq):
    numbers = np.arange(6 * sfreq)
    recording = brainflow(tmp_path, numbers % 256, in_bursts(numbers, sfreq), width)
    assert (recording.layout.sfreq, recording.duration) == (sfreq, pytest.approx(6))


@pytest.mark.parametrize("decimals", [3, 6])
def test_overlapping_packets_are_spaced_at_the_devices_rate(tmp_path, decimals):
    recording = stamped(tmp_path, in_packets(768, 256).round(decimals))
    assert (recording.layout.sfreq, recording.duration) == (256, pytest.approx(3))


@pytest.mark.parametrize(("seconds", "sfreq"), [(3, 256), (40, 220)])
def test_a_muse_has_its_rate_unless_a_long_stretch_disproves_it(tmp_path, seconds, sfreq):
    stamps = in_bursts(np.arange(seconds * sfreq), sfreq, 0.2)
    assert stamped(tmp_path, stamps, "tp9,af7,af8,tp10").layout.sfreq == sfreq


@pytest.mark.parametrize("lost", [1, 100, 356, 1024])
def test_a_counter_shows_lost_rows_even_if_it_wraps_around(tmp_path, lost):
    numbers = np.r_[0:2000, 2000 + lost : 6000]
    recording = brainflow(tmp_path, numbers % 256, in_bursts(numbers, 250), codes=numbers == 4000)
    assert np.flatnonzero(np.diff(times(recording)) > 0.005).tolist() == [1999]
    assert marks(recording) == [(pytest.approx(16, abs=0.01), "1")]


@pytest.mark.parametrize("fault", ["doubled", "swapped", "all doubled"])
def test_a_counter_puts_rows_in_order(tmp_path, fault):
    numbers = np.arange(10_000)
    if fault == "swapped":
        # One pair lies across the end of the reader's first batch.
        numbers[95:-1:1000] += 1
        numbers[96::1000] -= 1
    else:
        numbers = np.repeat(numbers, 1 + (numbers % 1000 == 90) if fault == "doubled" else 2)
    path = save(
        tmp_path, "Sample Index,C3,C4,Marker", numbers % 256, numbers, -numbers * 2, numbers == 5095
    )
    recording = open_recording(path, SourceOptions(sfreq=250))
    assert samples(recording)[0].tolist() == list(range(10_000))
    assert (recording.duration, marks(recording)) == (pytest.approx(40), [(5095 / 250, "1")])


def test_a_column_that_doesnt_count_is_no_counter(tmp_path):
    counts = np.random.default_rng(0).integers(0, 256, 500)
    path = save(tmp_path, "Counter,C3,C4", counts, np.ones((500, 2)))
    assert open_recording(path, SourceOptions(sfreq=250)).duration == pytest.approx(2)


@pytest.mark.parametrize("stall", [0.03, 2.5])
def test_a_stall_that_catches_up_is_no_gap_but_a_pause_is(tmp_path, stall):
    true = np.arange(15_000) / 250
    true[12_000:] += 4
    stamps = np.where((true > 20) & (true < 20 + stall), 20 + stall, true)
    np.testing.assert_allclose(times(stamped(tmp_path, UNIX + stamps)), true, atol=0.005)


@pytest.mark.parametrize(
    ("name", "start", "step", "options"),
    [
        ("timestamp", UNIX, 1.018, {}),
        ("timestamp", UNIX, 1, {"sfreq": 256}),
        ("time (s)", 0, 1, {}),
        ("time", 0, 1.018, {}),
        ("time", 0, 2.04, {}),
        ("time", 0, 0.1, {}),
    ],
)
def test_slow_rows_are_refused(tmp_path, name, start, step, options):
    with pytest.raises(BciError, match="s apart, which is too slow for EEG"):
        stamped(tmp_path, start + step * np.arange(300), "TP9,AF7,AF8,TP10", name, **options)


def test_times_that_excel_cut_to_minutes_still_show_slow_rows(tmp_path):
    rows = "".join(f"{n // 60 % 60:02}:{n % 60:02}.4,1,2,3,4\n" for n in range(3500, 3700))
    (tmp_path / "a.csv").write_text("TimeStamp,RAW_TP9,RAW_AF7,RAW_AF8,RAW_TP10\n" + rows)
    with pytest.raises(BciError, match="1 s apart"):
        open_recording(tmp_path / "a.csv")


def test_real_users_tables_are_read_at_their_rate(cases):
    paths = sorted((cases / "timing-and-layouts/real-tables").iterdir())
    assert len(paths) == 13
    for path in paths:
        channels, sfreq = (EIGHT, 250) if "BrainFlow" in path.name else (None, 256)
        assert open_recording(path, SourceOptions(channels=channels)).layout.sfreq == sfreq


@pytest.mark.parametrize("name", ["muse_256Hz_03", "muse_256Hz_05", "openbci-gui_125Hz_09"])
def test_a_sine_decodes_under_real_timestamps(tmp_path, data, name):
    stamps = np.load(data / f"stamps/{name}.npz")["microseconds"][:20_000] / 1e6
    sine = 20 * np.sin(2 * np.pi * 11 * np.arange(len(stamps)) / int(name[-8:-5]))
    eeg = sine[:, None] + np.random.default_rng(0).normal(0, 3, (len(stamps), 3))
    path = save(tmp_path, "timestamp,O1,Oz,O2", UNIX + stamps, eeg)
    events = decode(path, "ssvep", Settings(frequencies=[9, 11, 13]))
    assert {event["label"] for event in events if event["type"] == "prediction"} == {"11Hz"}
    assert not {event.get("state") for event in events} & {"gap", "loss", "clock"}
