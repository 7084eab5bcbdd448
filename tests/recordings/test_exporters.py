"""Tables in the layouts of particular programs."""

import numpy as np
import pytest

from bci_server.errors import BciError
from bci_server.recordings import open_recording
from bci_server.sources.base import SourceOptions
from tests.recordings.helpers import SITES, marks, samples

EIGHT = ["FC3", "FC4", "C3", "Cz", "C4", "CP3", "CP4", "Pz"]
ONE_TO_EIGHT = "1,2,3,4,5,6,7,8"


def load(folder, head, rows, name="a.csv", **options):
    (folder / name).write_text("\n".join([head, *rows]), "utf-8")
    return open_recording(folder / name, SourceOptions(**options))


@pytest.mark.parametrize(
    ("head", "row"),
    [
        (
            "timestamps,C3,Cz,C4,Secondary Timestamp (Base),Marker0",
            "{unix},1,2,3,1700000000,{code}",
        ),
        (
            "title:a, sampling:128, labels:COUNTER C3 Cz C4 MARKER SYNC TIME_STAMP_s TIME_STAMP_ms",
            "{count}, 1, 2, 3, {code}, 0, {seconds}, {ms}",
        ),
        ("daq_type,DSI-24\ntimestamp,C3,Cz,C4,TRG,lsl_timestamp", "{n},1,2,3,{code}.00,{unix}"),
        ("TimeStamp,RAW_C3,RAW_Cz,RAW_C4,AUX1,Marker", "{event}{unix},1,2,3,4"),
        ("timestamps,C3,Cz,C4,Right AUX", "{unix},1,2,3,4{late}"),
    ],
    ids=["BlueMuse", "Emotiv TestBench", "BciPy", "Mind Monitor by OSC", "muse-lsl's late column"],
)
@pytest.mark.parametrize("cue", [128, 4096])
def test_only_the_eeg_is_eeg_and_markers_keep_their_time(tmp_path, head, row, cue):
    rows = [
        row.format(
            n=n + 1,
            count=n % 128,
            seconds=n // 128,
            ms=n % 128 * 1000 // 128,
            unix=1.7e9 + n / 128,
            code=2 * (n == cue),
            late=f",{2 * (n == cue)}" if n > cue - 100 else "",
            event=f"{1.7e9 + n / 128},,,,,/Marker/2\n" * (n == cue),
        )
        for n in range(cue + 300)
    ]
    recording = load(tmp_path, head, rows)
    assert (recording.layout.ch_names, recording.layout.sfreq) == (SITES, 128)
    assert samples(recording).T.tolist() == [[1, 2, 3]] * len(rows)
    assert marks(recording) == [(cue / 128, "2")]


def test_an_empty_row_within_a_class_is_a_missing_sample(tmp_path):
    recording = load(tmp_path, "C3,C4,Class", ["1,2,left"] * 3 + [",,left", "1,2,left"], sfreq=100)
    assert np.isnan(samples(recording)[0]).tolist() == [False, False, False, True, False]


def test_a_shifted_row_is_not_taken_for_a_late_marker(tmp_path):
    with pytest.raises(BciError, match="line 5 fills 4 of 3"):
        load(tmp_path, "C3,Cz,C4", ["1.5,2.5,3.5"] * 3 + ["1,5,2.5,3.5"], sfreq=100)


def test_the_unicorn_recorders_short_names(tmp_path):
    head = ", ".join([*(f"EEG {n}" for n in range(1, 9)), "ACC X, BAT, CNT, VALID, DT, TRIG"])
    rows = [f"{ONE_TO_EIGHT},0,80,{n},1,4,{int(n == 251)}" for n in [*range(1, 9), 250, 251]]
    recording = load(tmp_path, head, rows)
    assert samples(recording)[:, 0].tolist() == list(range(1, 9))
    assert marks(recording) == [(1, "1")]


@pytest.mark.parametrize("every", [10, 700])
def test_an_openbci_card_has_its_accelerometer_only_in_some_rows(tmp_path, every):
    rows = [f"{n % 256},{ONE_TO_EIGHT}" + ",0.1,0.9,0.4" * (n % every == 0) for n in range(1, 999)]
    head = "%OBCI SD Convert - 2024\n%\n%Sample Rate = 250.0 Hz"
    recording = load(tmp_path, head, rows, channels=EIGHT)
    assert samples(recording).T.tolist() == [list(range(1, 9))] * 998


def test_a_galeas_eeg_follows_its_muscle_channels(tmp_path):
    rows = [",".join(map(str, [n, *range(1, 27), 1.7e9 + n / 250, 0])) for n in range(9)]
    recording = load(tmp_path, "", rows, channels=EIGHT)
    assert samples(recording)[:, 0].tolist() == list(range(9, 17))


def test_nihon_kohdens_text_states_its_interval_and_scale(tmp_path):
    head = (
        "TimePoints=3 Channels=3 BeginSweep[ms]=0.00 SamplingInterval[ms]=1.953 Bins/uV=2.000 "
        "Time=10:00:00\n C3-BN Cz-BN C4-BN"
    )
    recording = load(tmp_path, head, ["   2.00   4.00   6.00"] * 3, "a.m00")
    assert (recording.layout.sfreq, recording.warnings) == (512, [])
    assert samples(recording)[:, 0].tolist() == [1, 2, 3]
