"""The lobe under each electrode."""

import re
from collections.abc import Sequence
from itertools import combinations
from typing import Literal

from bci_server.errors import BciError
from bci_server.pipeline.electrodes.channels import canonical, position

Lobe = Literal["frontal", "temporal", "parietal", "occipital"]

# The first match wins. The central row counts as parietal; P7 and P8 are the old T5 and T6.
_PATTERNS: dict[Lobe, str] = {
    "temporal": r"T|FF?T|[AM]\d|P(7|8|9|10)",
    "frontal": r"F|AF|N",
    "occipital": r"O|PO|I",
    "parietal": r"C|P",
}


def lobe_of(channel: str) -> Lobe:
    if position(channel) is None:
        raise BciError(
            f"'{channel}' is no 10-05 site, so it has no lobe. Leave it out of "
            "preprocessing.channels, or --set method.lobes=all."
        )
    return next(lobe for lobe, rows in _PATTERNS.items() if re.match(rows, canonical(channel)))


def under(lobes: Sequence[Lobe], channels: Sequence[str]) -> tuple[str, ...]:
    if picked := tuple(name for name in channels if lobe_of(name) in lobes):
        return picked
    raise BciError(
        f"None of the recipe's channels is {' or '.join(lobes)}. "
        f"Choose method.lobes from {', '.join(sorted(set(map(lobe_of, channels))))}."
    )


def lobe_sets(channels: Sequence[str]) -> list[tuple[Lobe, ...]]:
    """Every set of the lobes that these channels reach, smallest first."""
    lobes = sorted(set(map(lobe_of, channels)))
    return [each for size in range(len(lobes)) for each in combinations(lobes, size + 1)]
