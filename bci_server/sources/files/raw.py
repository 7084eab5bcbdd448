"""An `mne.io.Raw` as a recording's contents."""

import re
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from bci_server.pipeline.stream import Array, Marker
from bci_server.sources.files.recording import BLOCK, Contents
from bci_server.sources.wiring import Description

_JOINS = ("EDGE boundary", "BAD boundary", "boundary", "New Segment/")
_PAUSE = 1.0
"""Seconds put in at each join, whose true length is unknown, so that no window spans it."""
_BRAINVISION_TYPE = re.compile(r"^(Stimulus|Response|Comment)/(?=.)")


def raw_contents(
    raw: Any,
    name: str,
    types: Sequence[str] | None = None,
    units: Sequence[str] | None = None,
    gains: Array | None = None,
) -> Contents:
    """`gains` turn MNE's values into `units`; without them, values are in volts."""
    sfreq, n_samples = float(raw.info["sfreq"]), int(raw.n_times)
    kinds = [
        "bad" if label in raw.info["bads"] else kind
        for label, kind in zip(raw.ch_names, types or raw.get_channel_types(), strict=True)
    ]
    description = Description(
        name=name,
        sfreq=sfreq,
        labels=tuple(raw.ch_names),
        types=tuple(kinds),
        units=tuple(units or ["V"] * len(kinds)),
    )
    notes = [
        Marker(float(note["onset"] - raw.first_time), str(note["description"]), note["duration"])
        for note in raw.annotations
    ]
    # Some formats put a join on the first new sample, and others half a sample before it.
    at = {int(np.ceil(note.time * sfreq - 0.25)) for note in notes if note.text in _JOINS}
    joins = np.array(sorted(sample for sample in at if 0 < sample < n_samples), dtype=int)

    def read(start: int, stop: int) -> Array:
        values: Array = raw.get_data(start=start, stop=stop, verbose="error")
        return values if gains is None else values * gains[:, None]

    def blocks() -> Iterator[Array]:
        edges = sorted({*range(0, n_samples, BLOCK), *joins.tolist(), n_samples})
        return (read(start, stop) for start, stop in pairwise(edges))

    def paused(samples: Array | float) -> Array:
        return np.asarray(_PAUSE * np.searchsorted(joins, samples, side="right"))

    if n_samples:
        read(n_samples - 1, n_samples)  # A cut file fails now, and not an hour into a replay.
    markers = [
        Marker(
            note.time + float(paused(note.time * sfreq + 0.25)),
            _BRAINVISION_TYPE.sub("", note.text),
            # BrainVision and GDF give an instant the length of one sample.
            float(note.duration) if note.duration * sfreq > 1.5 else 0.0,
        )
        for note in notes
        if note.text not in _JOINS
    ]
    return Contents(description, n_samples, blocks, markers, lambda n: n / sfreq + paused(n))
