"""Where a cap's channels lie, which can take all of their names together to tell."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from bci_server.errors import some
from bci_server.pipeline.electrodes.channels import canonical, position, site_names

LONGEST_PAIR = np.cos(np.radians(50))  # A little over the distance between 10-20 neighbours.
CENTRED = np.cos(np.radians(8))  # How near a pair's midpoint must be to a 10-10 site.


@dataclass(frozen=True)
class Sites:
    names: tuple[str, ...]
    """Each channel's site in its standard spelling, or its own name if it has no site."""
    bipolar: tuple[bool, ...]
    """Whether each channel is a pair across its site, and not an electrode on it."""
    notes: tuple[str, ...]
    """What was assumed, for the user to read."""


def read_sites(ch_names: Sequence[str]) -> Sites:
    """Sees through a reference that all share, bipolar pairs, and the numbering of duplicates."""
    names = [canonical(name) for name in ch_names]
    notes = _mistyped(names)
    if repeated := _numbered(names):
        names = [repeated.get(name, name) for name in names]
        notes.append(
            f"More than one channel is at {some(list(repeated.values()))}, so the first of each "
            f"is used: {some(list(repeated))}. To use another, name it with `rename`."
        )
    pairs = {row: pair for row, name in enumerate(names) if (pair := _pair(name))}
    references = {reference for _, reference in pairs.values()}
    if len(pairs) > 1 and len(references) == 1:
        for row, (site, _) in pairs.items():
            if site not in names:
                names[row] = site
        pairs = {}
    bipolar = [False] * len(names)
    for row, pair in pairs.items():
        if (middle := _between(*pair)) and middle not in names:
            names[row], bipolar[row] = middle, True
    if taken := [f"{ch_names[row]} as {names[row]}" for row in pairs if bipolar[row]]:
        notes.append(
            "Some channels are bipolar. Where it has no others, a model that reads only band "
            f"power takes {some(taken)}. A model that reads a response to a marker can't use them."
        )
    return Sites(tuple(names), tuple(bipolar), tuple(notes))


def _mistyped(names: list[str]) -> list[str]:
    """A note for each name that is a site but for a zero in place of an O, or the reverse."""
    unknown = [name for name in names if position(name) is None]
    if len(unknown) > len(names) / 2:  # Channels that are numbered 01, 02 and so on.
        return []
    notes = []
    for name in unknown:
        guesses = (re.sub(r"0(?=.)", "O", name), re.sub(r"(?<=\d)[Oo]", "0", name))
        if sites := [canonical(guess) for guess in guesses if position(guess) is not None]:
            notes.append(
                f"'{name}' is no electrode site, so models will leave it out. If you meant "
                f"{sites[0]}, mind the letter O and the digit 0, and correct it with `channels`."
            )
    return notes


def _numbered(names: list[str]) -> dict[str, str]:
    """MNE tells duplicates apart as `C3-0` and `C3-1`. The first of each, with its site."""
    sites = {
        name: canonical(name[:-2])
        for name in names
        if name.endswith("-0") and f"{name[:-2]}-1" in names
    }
    return {
        name: site
        for name, site in sites.items()
        if position(site) is not None and site not in names
    }


def _pair(name: str) -> tuple[str, str] | None:
    """The site and the reference in a name such as `EEG CP3-FC3` or `C3-CMS`."""
    found = re.fullmatch(r"(.+?)\s*[-:/\u2013]\s*([^-:/\u2013]+)", name)
    if not found or position(found[1]) is None:
        return None
    return canonical(found[1]), canonical(found[2])


@cache
def _between(first: str, second: str) -> str | None:
    """The site that a short pair lies across."""
    one, other = position(first), position(second)
    if one is None or other is None or first == second or one @ other < LONGEST_PAIR:
        return None
    middle = (one + other) / np.linalg.norm(one + other)
    nearest = sorted(site_names(), key=lambda site: -float(middle @ np.asarray(position(site))))
    usual = next(site for site in nearest if re.fullmatch(r"[A-Z][A-Zp]?(z|\d+)", site))
    return usual if middle @ np.asarray(position(usual)) > CENTRED else nearest[0]


def unique_names(ch_names: tuple[str, ...]) -> tuple[str, ...]:
    """Each channel's site, or its own name if it is bipolar. A repeat is told apart by its row."""
    sites, names = read_sites(ch_names), list[str]()
    for row, (own, site) in enumerate(zip(ch_names, sites.names, strict=True)):
        name = own if sites.bipolar[row] else site
        names.append(f"{name}#{row + 1}" if name in names else name)
    return tuple(names)
