"""A long table is parsed once, and a check reads only the beginning of a long file."""

import errno
import gzip
from tempfile import SpooledTemporaryFile

import numpy as np
import pytest

from bci_server.cli import check
from bci_server.errors import BciError
from bci_server.recordings import open_beginning, open_recording
from bci_server.recordings.tables.cells import Table
from tests.recordings.helpers import SITES, bci, samples, save_xdf
from tests.toy import toy_eeg

SFREQ, SECONDS = 100, 200
SIGNAL = toy_eeg(SECONDS, SFREQ, SITES)[1].data.round(2)
TIMES = np.arange(SIGNAL.shape[1]) / SFREQ
MARKERS = {1.0: "early", 190.0: "late"}


def save(path):
    if path.suffix == ".csv":
        rows = zip(TIMES.tolist(), *SIGNAL.tolist(), strict=True)
        lines = (",".join([*map(str, row), MARKERS.get(row[0], "")]) for row in rows)
        path.write_text("\n".join([",".join(["time", *SITES, "marker"]), *lines]))
        return path
    texts = [[text.encode()] for text in MARKERS.values()]
    streams = [("amp", "EEG", SFREQ, TIMES, SIGNAL.T), ("task", "Markers", 0, [*MARKERS], texts)]
    save_xdf(path, streams, written=[TIMES, [*MARKERS]])
    if path.suffix == ".xdfz":
        path.write_bytes(gzip.compress(path.read_bytes(), 1))
    return path


@pytest.fixture(scope="module", params=["csv", "xdf", "xdfz"])
def path(request, tmp_path_factory):
    return save(tmp_path_factory.mktemp("long") / f"long.{request.param}")


def test_a_beginning_is_as_long_as_asked_and_is_no_damaged_file(path):
    first, whole = open_beginning(path, seconds=50, size=5000), open_recording(path)
    assert whole.is_whole and not first.is_whole
    assert 50 <= first.duration < 100
    assert (first.layout, first.warnings) == (whole.layout, whole.warnings)
    assert np.array_equal(samples(first), samples(whole)[:, : first.n_samples])
    assert open_beginning(path, seconds=10 * SECONDS, size=5000).is_whole


def test_check_reads_on_only_for_a_marker_that_it_needs(path, monkeypatch):
    monkeypatch.setattr(check, "_FIRST_BYTES", 5000)
    early = bci("check", path, "--seconds", 5, "--labels", "early=a").output
    assert "of the first" in early and "'late'" not in early
    late = bci("check", path, "--seconds", 5, "--labels", "late=a").output
    assert "'late' x1 (label: a)" in late and "of the first" not in late


def test_a_signal_that_begins_late_is_found(tmp_path):
    gaze = ("gaze", "Markers", 0, TIMES[:3000], [[b"x"]] * 3000)
    path = save_xdf(tmp_path / "a.xdf", [gaze, ("amp", "EEG", SFREQ, TIMES, SIGNAL.T)])
    assert open_beginning(path, size=5000).layout.name == "amp"
    with pytest.raises(BciError, match="no stream in it holds EEG"):
        open_beginning(save_xdf(tmp_path / "b.xdf", [gaze]), size=5000)


@pytest.mark.parametrize(("has_room", "passes"), [(True, 1), (False, 3)])
def test_a_table_is_parsed_once_unless_the_disk_is_full(tmp_path, monkeypatch, has_room, passes):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    calls, batches = [], Table.batches
    monkeypatch.setattr(Table, "batches", lambda *given: calls.append(1) or batches(*given))
    if not has_room:
        monkeypatch.setattr(SpooledTemporaryFile, "write", full)
    recording = open_recording(save(tmp_path / "a.csv"))
    for _ in range(2):
        assert np.array_equal(samples(recording), SIGNAL)
    assert len(calls) == passes
