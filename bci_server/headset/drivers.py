"""What each of BrainFlow's drivers needs of this computer, and what to try when one fails."""

import ctypes
import os
import re
import sys
from contextlib import suppress
from pathlib import Path

from bci_server.errors import BciError
from bci_server.headset.boards import Board

_SYSTEMS = {"darwin": "macOS", "linux": "Linux"}
# Boards for which BrainFlow has no driver on a system, and the way round that.
_UNSUPPORTED = {
    ("darwin", "unicorn|ant-neuro.*"): "Run `bci headset --lan` on Windows or Linux.",
    ("linux", "brainbit"): "Use a BLED112 dongle, and the board brainbit-bled.",
    ("linux", "callibri.*"): "Run `bci headset --lan` on Windows or macOS.",
}
# On Linux: the system's library that a driver loads, and its package in Debian and in Fedora.
_LIBRARIES = {
    "unicorn|enophone|explore.*": ("libbluetooth.so.3", "libbluetooth3", "bluez-libs"),
    "muse(?!.*-bled).*|ganglion-native|brainalive|aavaa.*": (
        "libdbus-1.so.3", "libdbus-1-3", "dbus-libs",
    ),
}  # fmt: skip


def check_driver(board: Board) -> None:
    """Raises if the board can't work here, which BrainFlow would report like one that is off."""
    for (system, names), advice in _UNSUPPORTED.items():
        if sys.platform == system and re.fullmatch(names, board.name):
            raise BciError(
                f"BrainFlow has no driver for a {board.name} on {_SYSTEMS[system]}. {advice}"
            )
    for names, (library, debian, fedora) in _LIBRARIES.items():
        if sys.platform == "linux" and re.fullmatch(names, board.name):
            try:
                ctypes.CDLL(library)
            except OSError:
                raise BciError(
                    f"A {board.name}'s driver needs {library}. Install it: "
                    f"`sudo apt install {debian}`, or `sudo dnf install {fedora}`."
                ) from None


def remedy(board: Board, port: str | None) -> str:
    """The likely causes of a failed connection."""
    check = f" Check that '{port}' is this very headset's." if port else ""
    if board.name.startswith(("crown", "notion")):
        return (
            "Switch on OSC in its settings in Neurosity's console. It must be on this computer's "
            f"network, and the firewall must let in its broadcasts to UDP port 9000.{check}"
        )
    start = "Switch it on, and close any other program that uses it."
    if board.has_dongle:
        return f"{start} Check that '{port}' is its dongle. {_serial_ports()}"
    if "wifi" in board.name:
        return f"{start} Join its network, and give its IP address as the port."
    if board.name.startswith(("unicorn", "enophone", "explore")):
        return f"{start} Pair it first in this computer's Bluetooth settings.{check}"
    if sys.platform == "darwin":
        start += " Let this terminal use Bluetooth, under Privacy & Security."
    return f"{start} Turn on Bluetooth, or plug in its cable.{check}"


def serial_port(board: Board, port: str) -> str:
    """The port to open for the one that the user named. Raises if it can't be opened."""
    if not port:
        raise BciError(f"A {board.name} needs its dongle's port. {_serial_ports()}")
    if sys.platform == "win32":
        return port
    if sys.platform == "darwin":
        # Each dongle has both names, and the first waits for a modem's carrier that never comes.
        port = port.replace("/dev/tty.", "/dev/cu.")
    if not Path(port).exists():
        raise BciError(f"There is no port '{port}'. {_serial_ports()}")
    if not os.access(port, os.R_OK | os.W_OK):
        raise BciError(
            f"You may not use '{port}'. Join its group, usually with "
            "`sudo usermod -aG dialout $USER`, and log in again."
        )
    return port


def _serial_ports() -> str:
    with suppress(ImportError):
        from serial.tools.list_ports import comports

        if found := [f"{each.device} ({each.description})" for each in comports() if each.vid]:
            return f"The USB ports here are {', '.join(found)}."
    return "Plug the dongle in, and give a port such as COM3, /dev/ttyUSB0 or /dev/cu.usbserial-1."
