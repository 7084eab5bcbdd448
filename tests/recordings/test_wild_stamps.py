"""Files whose timestamps are in another unit, or are no times at all."""

import numpy as np
import pytest

from bci_server.errors import BciError
from bci_server.recordings import open_recording
from tests.recordings.helpers import SITES, save_xdf

TIMES, SIGNAL = 1.8e9 + np.arange(1000) / 250, np.ones((1000, len(SITES)))


def read(tmp_path, times, cues):
    streams = [("amp", "EEG", 250, times, SIGNAL), ("task", "Markers", 0, cues, [[b"a"], [b"b"]])]
    recording = open_recording(save_xdf(tmp_path / "a.xdf", streams))
    found = np.concatenate([chunk.times for chunk in recording.chunks()])
    assert found == pytest.approx(np.arange(1000) / 250, abs=1e-5)
    return [(round(marker.time, 4), marker.text) for marker in recording.markers]


@pytest.mark.parametrize("at", [0, 500, -1])
@pytest.mark.parametrize("wild", [1e308, -1e308, np.nan])
def test_an_xdf_stamp_that_is_no_time_loses_no_signal(tmp_path, at, wild):
    times = TIMES.copy()
    times[at] = wild
    assert read(tmp_path, times, [wild, TIMES[750]]) == [(3, "b")]


def test_an_xdf_in_unix_milliseconds_is_converted(tmp_path):
    assert read(tmp_path, 1000 * TIMES, 1000 * TIMES[[250, 750]]) == [(1, "a"), (3, "b")]


def test_a_tables_stamp_that_is_no_time_is_named(tmp_path):
    rows = np.c_[TIMES, SIGNAL]
    rows[500, 0] = 1e308
    header = ",".join(["timestamp", *SITES])
    np.savetxt(path := tmp_path / "a.csv", rows, "%.17g", ",", header=header, comments="")
    with pytest.raises(BciError, match=r"line 502, column 1 holds '1e\+308'"):
        open_recording(path)
