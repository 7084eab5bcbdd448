"""The boards that BrainFlow knows. This is the one place that loads it."""

import re
from dataclasses import dataclass
from difflib import get_close_matches
from functools import cache
from importlib.resources import files
from typing import Any

from bci_server.errors import BciError, NotFoundError

RELAYS = {"playback": "PLAYBACK_FILE_BOARD", "streaming": "STREAMING_BOARD"}
"""Boards that pass on another's samples, named with it: `playback:cyton`."""

_LOOSE = ("cyton", "ganglion", "pieeg", "ntl")  # Bare boards, with a lead for each electrode.
_CYCLES = {
    "cyton|muse-s-athena": 256,  # An Athena puts the radio packet's number above that byte.
    "ganglion(?!-wifi)": 100,  # It adds 100 to tell how a packet is compressed.
    "notion": 250,
}


@dataclass(frozen=True)
class Board:
    """A board, and what each row of its samples holds."""

    name: str
    id: int
    sfreq: float
    sites: tuple[str, ...]
    """Empty if the electrodes are wherever the user put them."""
    usual_sites: tuple[str, ...]
    """Where its maker's cap has them, if BrainFlow knows."""
    n_rows: int
    eeg_rows: tuple[int, ...]
    aux_rows: tuple[int, ...]
    """Inputs for an electrode of the user's own, which are read only if they are named."""
    counter_row: int
    time_row: int
    marker_row: int

    @property
    def has_dongle(self) -> bool:
        """Whether it is reached through a serial port, which the user must name."""
        pattern = r"cyton(-daisy)?|ganglion|.*-bled|(freeeeg|ironbci|neuropawn).*"
        return re.fullmatch(pattern, self.name) is not None

    @property
    def cycle(self) -> int | None:
        """The count at which its packet counter wraps around, where its first counts hide that."""
        return next(
            (cycle for family, cycle in _CYCLES.items() if re.match(family, self.name)), None
        )


@cache
def brainflow() -> Any:
    """BrainFlow's `board_shim` module."""
    try:
        from brainflow import board_shim

        # It looks for its library in a way that Python 3.11 refuses, and then falls back on
        # pkg_resources, which setuptools no longer has.
        board_shim.files = lambda _: files("brainflow")
        board_shim.BoardShim.set_log_level(board_shim.LogLevels.LEVEL_ERROR.value)
    except ImportError:
        raise BciError('Headsets need BrainFlow. Install it: pip install ".[headset]"') from None
    except OSError as error:
        raise BciError(
            f"BrainFlow's library doesn't load on this computer ({error}). Build BrainFlow from "
            "its source, or use the headset's own LSL app."
        ) from None
    return board_shim


def boards() -> dict[str, Board]:
    """Every board that has EEG, by name."""
    found = {}
    for member in brainflow().BoardIds:
        if member.name == "NO_BOARD":
            continue
        described = brainflow().BoardShim.get_board_descr(member.value)
        if described.get("eeg_channels"):
            name = member.name.replace("_BOARD", "").lower().replace("_", "-")
            sites = tuple(filter(None, described.get("eeg_names", "").split(",")))
            others = described.get("other_channels", ())
            found[name] = Board(
                name=name,
                id=member.value,
                sfreq=described["sampling_rate"],
                sites=() if name.startswith(_LOOSE) else sites,
                usual_sites=sites,
                n_rows=described["num_rows"],
                eeg_rows=tuple(described["eeg_channels"]),
                aux_rows=tuple(others) if name.startswith("muse") else (),
                counter_row=described["package_num_channel"],
                time_row=described["timestamp_channel"],
                marker_row=described["marker_channel"],
            )
    return found


def find_board(name: str) -> Board:
    """By our name, or by BrainFlow's name or number: `muse-2`, `MUSE_2_BOARD` or `38`."""
    known, wanted = boards(), _letters(name)
    for board in known.values():
        if wanted == _letters(board.name) or name == str(board.id):
            return board
    if wanted.removesuffix("file") in RELAYS:
        raise BciError(f"Say which board the samples came from, as in '{name}:cyton'.")
    near = [each for each in known if each.startswith(wanted)] or get_close_matches(wanted, known)
    hint = f"Did you mean {' or '.join(near)}? " if near else ""
    raise NotFoundError(f"No board '{name}'. {hint}`bci headset` lists them all.")


def _letters(name: str) -> str:
    return re.sub(r"[\W_]|board", "", name.lower())
