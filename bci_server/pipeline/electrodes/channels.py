"""Scalp sites of the 10-05 system: their names, however spelt, and their places."""

import re
from functools import cache

import numpy as np

from bci_server.pipeline.data import Array

# Nose to neck, 5% apart. The second name is the row's at its temporal end.
_ROWS = (
    "AFp AF AFF F FFC/FFT FC/FT FCC/FTT C/T CCP/TTP CP/TP CPP/TPP P PPO PO POO"
).split()  # fmt: skip
_OLD_NAMES = {"t3": "t7", "t4": "t8", "t5": "p7", "t6": "p8"}
_PREFIX = re.compile(r"^(eeg|pol|raw)[\s_:.-]+", re.IGNORECASE)
# Only references are dropped: C3-P3 is a bipolar pair, and no reading of C3.
_REFERENCE = re.compile(r"\s*[-_:/ ]\s*(ref|le|re|ar|av|avg|car|[am]1?[am]?[12])$", re.IGNORECASE)


def canonical(name: str) -> str:
    """The site's standard spelling: `EEG FP2-Ref` is `Fp2`, and `T3..` is `T7`."""
    bare = _REFERENCE.sub("", _PREFIX.sub("", name.strip()).strip(". ")).strip(". ").lower()
    return _spellings().get(_OLD_NAMES.get(bare, bare), name.strip())


def position(name: str) -> Array | None:
    """A unit vector (right, front, up), with Fpz, T7 and Oz on the equator."""
    return _sites().get(canonical(name))


def site_names() -> list[str]:
    return list(_sites())


@cache
def _spellings() -> dict[str, str]:
    return {name.lower(): name for name in _sites()}


@cache
def _sites() -> dict[str, Array]:
    """Built by the rule of Oostenveld and Praamstra 2001, which spares the server MNE's import."""
    sites = {
        "Fpz": _point(0, 90), "Oz": _point(180, 90), "Nz": _point(0, 112.5),
        "Iz": _point(180, 112.5), "OIz": _point(180, 101.25),
    }  # fmt: skip

    def add_pair(row: str, number: int, right: Array, half: str = "") -> None:
        sites[f"{row}{number}{half}"] = right
        sites[f"{row}{number - 1}{half}"] = right * (-1, 1, 1)

    for row, azimuth, polar in (
        ("Fp", 18, 90), ("O", 162, 90), ("I", 162, 112.5), ("OI", 162, 101.25),
        ("A", 90, 125), ("M", 112, 125),
    ):  # fmt: skip
        add_pair(row, 2, _point(azimuth, polar))
        if row in ("Fp", "O", "I", "OI"):
            add_pair(row, 2, _point(9 if row == "Fp" else 171, polar), "h")
    for index, names in enumerate(_ROWS):
        inner, _, outer = names.partition("/")
        azimuth = 27 + 9 * index
        middle = sites[f"{inner}z"] = _point(0, 11.25 * (7 - index))
        for column in range(1, 11):
            place = (
                _along(middle, _point(azimuth, 90), column / 8)
                if column <= 8
                else _point(azimuth, 90 + 11.25 * (column - 8))
            )
            row = (outer or inner) if column > 6 else inner
            add_pair(row, column + column % 2, place, "h" * (column % 2))
    return sites


def _point(azimuth: float, polar: float) -> Array:
    """From degrees: azimuth from the nose towards the right ear, polar from the vertex."""
    turn, tilt = np.radians([azimuth, polar])
    return np.array([np.sin(turn) * np.sin(tilt), np.cos(turn) * np.sin(tilt), np.cos(tilt)])


def _along(middle: Array, end: Array, share: float) -> Array:
    """A point on the circle through a row's midline site and its two ends."""
    up = middle - end * (0, 1, 1)
    up /= np.linalg.norm(up)
    radius = middle @ up
    centre = middle - radius * up
    angle = share * np.arctan2(end[0], (end - centre) @ up)
    point: Array = centre + radius * (np.cos(angle) * up + np.sin(angle) * np.array([1, 0, 0]))
    return point
