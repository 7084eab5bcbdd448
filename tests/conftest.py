"""Keeps LSL on this computer, for child processes too, and finds the real data."""

import os
from pathlib import Path

import pytest

os.environ["LSLAPICFG"] = str(Path(__file__).with_name("lsl_api.cfg"))
os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"


def _folder(variable, holding):
    if not os.environ.get(variable):
        pytest.skip(f"set {variable} to a folder of {holding}")
    return Path(os.environ[variable])


@pytest.fixture(scope="session")
def data():
    return _folder("BCI_DATA", "real EEG: eegmmidb, p300_speller, ssvep and eegmat")


@pytest.fixture(scope="session")
def formats():
    return _folder("BCI_FORMATS", "vendors' sample files")
