"""What is asked of BrainFlow for real boards. A stand-in takes the place of every one."""

import ctypes
import sys
import threading
import time
from unittest.mock import Mock

import numpy as np
import pytest

from bci_server.errors import BciError
from bci_server.headset import child, drivers
from bci_server.headset.boards import brainflow, find_board
from bci_server.headset.connection import Headset
from bci_server.headset.publisher import Publisher
from bci_server.sources.lsl.library import local_clock
from tests.servers import until


@pytest.fixture
def asked(monkeypatch):
    def asked(*arguments, system="win32"):
        """The parameters and the commands that a connection gives the board."""
        with monkeypatch.context() as patch:
            patch.setattr(drivers, "sys", Mock(platform=system))
            headset = Headset(*arguments)
            patch.setattr(brainflow(), "BoardShim", shim := Mock())
            with headset.connect() as board:
                return shim.call_args.args[1], [c.args[0] for c in board.config_board.mock_calls]

    return asked


@pytest.mark.parametrize("arguments", [("ganglion", "COM4"), ("ganglion-native",)])
def test_a_ganglions_firmware_is_detected(asked, arguments):
    assert asked(*arguments)[0].other_info == "fw:auto"


@pytest.mark.parametrize(
    ("board", "port"),
    [("unicorn", "UN-2021.05.36"), ("brainbit", "131313"), ("crown", "0123456789abcdef" * 2)],
)
def test_a_serial_number_chooses_the_headset(asked, board, port):
    assert asked(board, port)[0].serial_number == port


def test_a_muses_aux_is_switched_on_only_if_it_is_named(asked):
    own = ["TP9", "AF7", "AF8", "TP10"]
    assert asked("muse-2", None, [*own, "Oz"])[1] == ["p50"]
    assert asked("muse-2", None, [*own, "-"])[1] == asked("muse-2")[1] == []
    assert asked("muse-s-athena", None, [*own, "Oz"])[1] == []


def test_macos_gets_the_name_of_a_dongle_that_does_not_hang(asked, tmp_path):
    (tmp_path / "dev").mkdir()
    (tmp_path / "dev/cu.usbserial-1").touch()
    parameters, _ = asked("cyton", f"{tmp_path}/dev/tty.usbserial-1", system="darwin")
    assert parameters.serial_port == f"{tmp_path}/dev/cu.usbserial-1"


@pytest.mark.parametrize(
    ("board", "system", "advice"),
    [
        ("unicorn", "darwin", "no driver for a unicorn on macOS"),
        ("brainbit", "linux", "brainbit-bled"),
        ("unicorn", "linux", "apt install libbluetooth3"),
        ("muse-s-athena", "linux", "apt install libdbus-1-3"),
    ],
)
def test_a_driver_that_cannot_work_here_says_why(asked, monkeypatch, board, system, advice):
    monkeypatch.setattr(drivers, "ctypes", Mock(ctypes, CDLL=Mock(side_effect=OSError)))
    with pytest.raises(BciError, match=advice):
        asked(board, system=system)


def test_a_silent_crown_points_to_its_osc():
    assert "OSC" in drivers.remedy(find_board("crown"), None)


@pytest.mark.parametrize("behind", [-30, 0.7, 3600])
def test_a_crowns_own_clock_moves_no_sample(behind):
    headset = Headset("crown")
    block = np.zeros((headset.board.n_rows, 256))
    block[headset.board.time_row] = time.time() - behind
    shim = Mock(get_board_data=block.copy, get_board_data_count=lambda: 256)
    before = local_clock()
    arrived = next(Publisher(headset, "", threading.Event(), False)._blocks(shim))
    assert before < arrived[headset.board.time_row, -1] < local_clock()


def test_a_driver_has_time_to_disconnect(tmp_path):
    begun, done = tmp_path / "begun", tmp_path / "done"
    script = (
        "import sys, time; open(sys.argv[1], 'w'); sys.stdin.read(); "
        "time.sleep(4.2); open(sys.argv[2], 'w')"
    )
    process = child.HeadsetProcess("synthetic")
    process._command = [sys.executable, "-c", script, begun, done]
    with process:
        until(begun.exists)
    assert done.exists()
