"""Keeps LSL on this computer and files out of the home folder, and finds the real data."""

import logging
import os
import signal
import tempfile
from pathlib import Path

import pytest

os.environ["ORT_DISABLE_TELEMETRY"] = "1"
os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

# Servers keep their token in the user's data folder. Child processes inherit these.
_DATA_FOLDER = tempfile.TemporaryDirectory(prefix="bci-tests-")
os.environ["XDG_DATA_HOME"] = os.environ["WIN_PD_OVERRIDE_LOCAL_APPDATA"] = _DATA_FOLDER.name
os.environ["BCI_CACHE"] = str(Path(_DATA_FOLDER.name, "cache"))
os.environ["BCI_DEVICES"] = str(Path(_DATA_FOLDER.name, "devices"))

# LSL finds only streams with its own SessionID, so parallel tests can't take each other's.
_LSL = Path(_DATA_FOLDER.name, "lsl_api.cfg")
_LOOPBACK = Path(__file__).with_name("lsl_api.cfg").read_text("utf-8")
_LSL.write_text(_LOOPBACK.replace("[lab]", f"[lab]\nSessionID = tests-{os.getpid()}"), "utf-8")
os.environ["LSLAPICFG"] = str(_LSL)

# A background job inherits these as ignored, and would pass that on to the servers under test.
signal.signal(signal.SIGINT, signal.default_int_handler)
if hasattr(signal, "SIGHUP"):
    signal.signal(signal.SIGHUP, signal.SIG_DFL)


def pytest_unconfigure():
    _DATA_FOLDER.cleanup()


@pytest.fixture(autouse=True)
def _log_level():
    """Commands set it for the rest of their process, which here goes on to other tests."""
    log = logging.getLogger("bci_server")
    level = log.level
    yield
    log.setLevel(level)


def _folder(variable, holding):
    if not os.environ.get(variable):
        pytest.skip(f"set {variable} to a folder of {holding}")
    return Path(os.environ[variable])


@pytest.fixture(scope="session")
def data():
    return _folder("BCI_DATA", "real EEG, one folder for each data set")


@pytest.fixture(scope="session")
def formats():
    return _folder("BCI_FORMATS", "vendors' sample files")


@pytest.fixture(scope="session")
def cases():
    return _folder("BCI_CASES", "files as other software writes them")


@pytest.fixture(scope="session")
def released():
    return _folder("BCI_RELEASED", "what users stored with earlier releases")
