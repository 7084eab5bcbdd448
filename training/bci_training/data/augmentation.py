"""Copies of a session as other heads and caps might have recorded it.

Each copy goes through the serving front end, so it suits every method.
"""

import re
import zlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from bci_server.errors import BciError
from bci_server.pipeline.electrodes.channels import canonical
from bci_server.pipeline.electrodes.montage import Montage
from bci_server.pipeline.model.spec import Preprocessing
from bci_training.data.runs import Run

_DRAWS = 100


def mirrored_classes(classes: Sequence[str], pairs: bool | Mapping[str, str]) -> dict[str, str]:
    """What classes become in a mirror: as `pairs` says, or else with left and right exchanged."""
    if not isinstance(pairs, bool):
        return {**pairs, **{right: left for left, right in pairs.items()}}
    sides = {"left": "right", "right": "left"}
    by_lower = {name.lower(): name for name in classes}
    images = {name: re.sub("left|right", lambda m: sides[m[0]], name.lower()) for name in classes}
    return {name: by_lower.get(image, image) for name, image in images.items()}


def thinned_caps(
    run: Run, preprocessing: Preprocessing, share: float, count: int, seed: int
) -> Iterator[tuple[str, ...]]:
    """Up to `count` caps that lack each channel with chance `share`, and that the model accepts."""
    layout, _ = run.play()
    used = set(map(canonical, preprocessing.channels))
    rng = np.random.default_rng([seed, zlib.crc32(f"{run.person}/{run.session}".encode())])
    for _ in range(_DRAWS):
        lost = {name for name in sorted(used) if rng.random() < share}
        cap = tuple(name for name in layout.ch_names if canonical(name) not in lost)
        if count and 0 < len(cap) < len(layout.ch_names):
            with suppress(BciError):
                Montage(preprocessing, replace(layout, ch_names=cap))
                count -= 1
                yield cap
