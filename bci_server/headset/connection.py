"""Turns a board's name and a `--port` into an open BrainFlow session."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from bci_server.errors import BciError
from bci_server.headset.boards import RELAYS, brainflow, find_board
from bci_server.headset.drivers import check_driver, remedy, serial_port
from bci_server.pipeline.data import Array

_BUFFERED = 60  # Seconds that BrainFlow keeps for us.
_IP = r"(\d+\.\d+\.\d+\.\d+)(?::(\d+))?"
_MAC = r"(?:[0-9a-f]{2}[:-]){5}[0-9a-f]{2}"
_BY_SERIAL_NUMBER = ("unicorn", "brainbit", "crown", "notion")
_WIFI_PORT = 6789  # Any free one: a Wi-Fi shield is told where to send.
_MUSE_WITH_AUX = "p50"  # The preset that adds the fifth electrode.


class Headset:
    """One board at one port. Making it checks what it can without touching the hardware."""

    def __init__(self, board: str, port: str | None = None, channels: Sequence[str] = ()) -> None:
        self.relay, _, name = board.lower().rpartition(":")
        if self.relay and self.relay not in RELAYS:
            raise BciError(f"'{board}' may only start with {' or '.join(RELAYS)}.")
        self.board, self.port = find_board(name), port
        self.is_placed = bool(channels or self.board.sites)
        """Whether it is known where the electrodes are, without which no model decodes."""
        self.sites = self._name_rows(channels)
        """The site of each row that is sent, or else its number."""
        self._fields = self._locate()
        if not self.relay and re.fullmatch("ganglion(-native)?", self.board.name):
            self._fields["other_info"] = "fw:auto"  # Else firmware 2 is decoded as if it were 3.
        self.caution = "" if channels else self._caution()

    @contextmanager
    def connect(self) -> Iterator[Any]:
        """A `BoardShim` that is ready to start."""
        library = brainflow()
        if not self.relay:
            check_driver(self.board)
        parameters, board_id = library.BrainFlowInputParams(), self.board.id
        vars(parameters).update(self._fields)
        if self.relay:
            parameters.master_board = self.board.id
            board_id = library.BoardIds[RELAYS[self.relay]].value
        shim = library.BoardShim(board_id, parameters)
        try:
            shim.prepare_session()
            if self._needs_aux:
                shim.config_board(_MUSE_WITH_AUX)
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
        return remedy(self.board, self.port)

    def advice_on_sites(self, flag: str) -> str:
        advice = (
            f"A {self.board.name}'s electrodes are wherever you put them, so no model decodes it "
            f"until you name them in order with {flag}."
        )
        usual = ",".join(self.board.usual_sites)
        return f"{advice} If they are at the usual sites: {flag} {usual}" if usual else advice

    @property
    def _needs_aux(self) -> bool:
        """An Athena's usual preset has its AUX inputs already."""
        is_named = any(row in self.sites for row in self.board.aux_rows)
        return is_named and not self.relay and "athena" not in self.board.name

    def _name_rows(self, channels: Sequence[str]) -> dict[int, str]:
        board, n_channels = self.board, len(self.board.eeg_rows)
        rows = (*board.eeg_rows, *board.aux_rows)
        if channels and not n_channels <= len(channels) <= len(rows):
            aux = f" and {len(board.aux_rows)} AUX" if board.aux_rows else ""
            raise BciError(
                f"A {board.name} has {n_channels} EEG channels{aux}, but {len(channels)} are "
                "named. Give a site for each in order, or '-' for one that is not connected."
            )
        names = channels or board.sites or [f"#{number + 1}" for number in range(n_channels)]
        sites = {row: name for row, name in zip(rows, names, strict=False) if name != "-"}
        if not sites:
            raise BciError("Every channel is skipped. Name at least one.")
        return sites

    def _caution(self) -> str:
        if not self.is_placed:
            return self.advice_on_sites("--channels")
        if self.board.name == "unicorn":
            return "Assuming the cap's own sites. If you moved an electrode, name the channels."
        return ""

    def _locate(self) -> dict[str, str | int]:
        """The fields of `BrainFlowInputParams` that the port stands for, told by its form."""
        port = self.port or ""
        if self.relay == "playback":
            if not Path(port).is_file():
                raise BciError(f"There is no file '{port}'. Give a BrainFlow file as the port.")
            return {"file": port}
        if (
            not self.relay
            and self.board.name.startswith(_BY_SERIAL_NUMBER)
            and not self.board.has_dongle
        ):
            # Their drivers ignore any other field, and would take the first headset in reach.
            if re.fullmatch(rf"{_IP}|{_MAC}|/dev/.*|COM\d+", port, re.IGNORECASE):
                raise BciError(
                    f"A {self.board.name} is chosen by its serial number, and not by an address or "
                    f"a port such as '{port}'. Give that number, or leave the port out."
                )
            return {"serial_number": port}
        if not self.relay and (self.board.has_dongle or port.startswith("/dev/")):
            return {"serial_port": serial_port(self.board, port)}
        wifi: dict[str, str | int] = {"ip_port": _WIFI_PORT} if "wifi" in self.board.name else {}
        if address := re.fullmatch(_IP, port):
            number = {"ip_port": int(address[2])} if address[2] else wifi
            return {"ip_address": address[1], **number}
        # macOS gives a Bluetooth device a UUID in place of its address.
        if re.fullmatch(rf"{_MAC}|[0-9a-f-]{{36}}", port, re.IGNORECASE):
            return {"mac_address": port}
        return {"serial_number": port, **wifi}
