"""Turns a board's name and a `--port` into an open BrainFlow session, or says what to fix."""

import os
import re
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from bci_server.headset.boards import RELAYS, brainflow, find_board
from bci_server.pipeline.errors import BciError
from bci_server.pipeline.stream import Array

_BUFFERED = 60  # Seconds that BrainFlow keeps for us.
_WIFI_PORT = 6789  # Any free one: a Wi-Fi shield is told where to send.


class Headset:
    """One board at one port. Making it checks what it can without touching the hardware."""

    def __init__(self, board: str, port: str | None = None, channels: Sequence[str] = ()) -> None:
        self.relay, _, name = board.lower().rpartition(":")
        if self.relay and self.relay not in RELAYS:
            raise BciError(f"'{board}' may only start with {' or '.join(RELAYS)}.")
        self.board, self.port = find_board(name), port
        n_channels = len(self.board.eeg_rows)
        if channels and len(channels) != n_channels:
            raise BciError(
                f"A {self.board.name} has {n_channels} EEG channels, but {len(channels)} are "
                "named. Give a site for each in order, or '-' for one that is not connected."
            )
        names = channels or self.board.sites or [""] * n_channels
        self.sites = {
            row: name for row, name in zip(self.board.eeg_rows, names, strict=True) if name != "-"
        }
        """The site of each row that is sent."""
        if not self.sites:
            raise BciError("Every channel is skipped. Name at least one.")
        self.caution = "" if channels else self._caution()
        self._fields = self._locate()

    @contextmanager
    def connect(self) -> Iterator[Any]:
        """A `BoardShim` that is ready to start."""
        library = brainflow()
        parameters, board_id = library.BrainFlowInputParams(), self.board.id
        vars(parameters).update(self._fields)
        if self.relay:
            parameters.master_board = self.board.id
            board_id = library.BoardIds[RELAYS[self.relay]].value
        shim = library.BoardShim(board_id, parameters)
        try:
            shim.prepare_session()
            yield shim
        except library.BrainFlowError as error:
            cause = str(error).partition(":")[0]
            raise BciError(f"Can't read the {self.board.name} ({cause}). {self.remedy}") from None
        finally:
            with suppress(library.BrainFlowError):
                shim.release_session()

    def recorded_markers(self) -> Array | None:
        """For a playback, each sample's marker code. Refuses a file of another board."""
        if self.relay != "playback":
            return None
        with Path(str(self.port)).open(errors="replace") as file:
            rows = (line.replace(",", "\t").split() for line in file)
            try:
                codes = [
                    float(row[self.board.marker_row])
                    for row in rows
                    if len(row) == self.board.n_rows  # BrainFlow skips other lines too.
                ]
            except ValueError:
                codes = []
        if not codes:
            raise BciError(
                f"'{self.port}' doesn't hold a {self.board.name}'s samples as BrainFlow writes "
                f"them, {self.board.n_rows} numbers a line. Name the board that recorded it."
            )
        return np.array(codes)

    @property
    def buffer_size(self) -> int:
        return round(_BUFFERED * self.board.sfreq)

    @property
    def remedy(self) -> str:
        if self.relay:
            return f"Check that '{self.port}' holds BrainFlow's samples of that very board."
        if self.board.has_dongle:
            return (
                "Switch it on, and close any other program that uses it. "
                f"Check that '{self.port}' is its dongle. {_serial_ports()}"
            )
        return (
            "Switch it on, turn on Bluetooth or Wi-Fi, and close any other program that uses it. "
            "If it has an address or a serial number, give that as the port."
        )

    def _caution(self) -> str:
        if not self.board.sites:
            return f"A {self.board.name} doesn't say where its electrodes are. Name its channels."
        if self.board.has_loose_electrodes:
            return "Assuming the usual sites. If yours differ, name the channels."
        return ""

    def _locate(self) -> dict[str, str | int]:
        """The fields of `BrainFlowInputParams` that the port stands for, told by its form."""
        port = self.port or ""
        if self.relay == "playback":
            if not Path(port).is_file():
                raise BciError(f"There is no file '{port}'. Give a BrainFlow file as the port.")
            return {"file": port}
        if not self.relay and (self.board.has_dongle or port.startswith("/dev/")):
            self._check_serial(port)
            return {"serial_port": port}
        wifi: dict[str, str | int] = {"ip_port": _WIFI_PORT} if "wifi" in self.board.name else {}
        if address := re.fullmatch(r"(\d+\.\d+\.\d+\.\d+)(?::(\d+))?", port):
            number = {"ip_port": int(address[2])} if address[2] else wifi
            return {"ip_address": address[1], **number}
        # macOS gives a Bluetooth device a UUID in place of its address.
        if re.fullmatch(r"([0-9a-f]{2}:){5}[0-9a-f]{2}|[0-9a-f-]{36}", port, re.IGNORECASE):
            return {"mac_address": port}
        return {"serial_number": port, **wifi}

    def _check_serial(self, port: str) -> None:
        if not port:
            raise BciError(f"A {self.board.name} needs its dongle's port. {_serial_ports()}")
        if sys.platform == "win32":
            return
        if not Path(port).exists():
            raise BciError(f"There is no port '{port}'. {_serial_ports()}")
        if not os.access(port, os.R_OK | os.W_OK):
            raise BciError(
                f"You may not use '{port}'. Join its group, usually with "
                "`sudo usermod -aG dialout $USER`, and log in again."
            )


def _serial_ports() -> str:
    with suppress(ImportError):
        from serial.tools.list_ports import comports

        if found := [f"{each.device} ({each.description})" for each in comports() if each.vid]:
            return f"The USB ports here are {', '.join(found)}."
    return "Plug the dongle in, and give a port such as COM3, /dev/ttyUSB0 or /dev/cu.usbserial-1."
