"""The README's table of headsets says what was measured, as `bci check` does."""

from importlib import import_module
from pathlib import Path

import mne
import numpy as np
import pytest

from tests.recordings.helpers import bci, save

SAID = {"no": "no channel at or near", "untested": "Untested"}


@pytest.fixture
def headsets(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "training/studies")
    return import_module("headsets")


def test_the_table_is_the_stored_measurements(headsets):
    written = headsets.TABLE.findall(headsets.README.read_text("utf-8"))
    assert written == [headsets.table()], "Run: python training/studies/headsets.py"


@pytest.mark.parametrize("headset", ["Emotiv EPOC", "Muse"])
def test_check_says_the_same(headsets, headset, tmp_path):
    sites = headsets.SITES[headset].split()
    noise = np.random.default_rng(0).normal(0, 1e-5, (len(sites), 1280))
    raw = mne.io.RawArray(noise, mne.create_info(sites, 128, "eeg"), verbose=False)
    said = bci("check", save(raw, tmp_path / "cap.edf")).stdout.splitlines()
    lines = {line.split()[0]: line for line in said if line.strip()}
    [row] = [
        row for row in headsets.README.read_text("utf-8").splitlines() if f"| {headset} |" in row
    ]
    for model, cell in zip(headsets.MODELS, row.split(" | ")[1:], strict=False):
        figure = cell.removeprefix("≈ ").replace(",", "").split()[0]
        assert SAID.get(cell, f" {figure} ") in lines[model]
        assert cell.startswith("≈") == ("only near" in lines[model])
