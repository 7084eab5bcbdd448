"""An `mne.io.Raw` as a recording's contents."""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from bci_server.pipeline.data import Array, Marker
from bci_server.recordings.recording import BLOCK, PAUSE, Contents
from bci_server.sources.channel_map import is_trigger
from bci_server.sources.description import Description
from bci_server.sources.markers import marker_text

JOINS = ("EDGE boundary", "BAD boundary", "boundary", "New Segment/")
_BRAINVISION_TYPE = re.compile(r"^(Stimulus|Response|Comment)/(?=.)")


def raw_contents(
    raw: Any,
    name: str,
    types: Sequence[str] | None = None,
    units: Sequence[str] | None = None,
    joins: Sequence[str] = JOINS,
) -> Contents:
    """Without `units`, the values are in volts."""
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
    triggers = [row for row, label in enumerate(raw.ch_names) if is_trigger(label)]

    def read(start: int, stop: int) -> Array:
        values: Array = raw.get_data(start=start, stop=stop, verbose="error")
        for row in triggers:
            # Codes that MNE took for microvolts, and turned into volts.
            if np.abs(values[row]).max() < 0.1:
                values[row] *= 1e6
        return values

    def blocks() -> Iterator[Array]:
        return (read(at, min(at + BLOCK, n_samples)) for at in range(0, n_samples, BLOCK))

    if n_samples:
        read(n_samples - 1, n_samples)  # A cut file fails now, and not an hour into a replay.
    notes = [
        Marker(float(note["onset"] - raw.first_time), _text(note["description"]), note["duration"])
        for note in raw.annotations
    ]
    markers, clock = joined(notes, sfreq, n_samples, joins)
    return Contents(description, n_samples, blocks, markers, clock, date=raw.info["meas_date"])


def joined(
    notes: list[Marker], sfreq: float, n_samples: int, joins: Sequence[str] = JOINS
) -> tuple[list[Marker], Callable[[Array], Array]]:
    """The markers and the samples' clock, with a pause wherever a note says that runs meet."""
    # Some formats put a join on the first new sample, and others half a sample before it.
    at = {int(np.ceil(note.time * sfreq - 0.25)) for note in notes if note.text in joins}
    samples = np.array(sorted(sample for sample in at if 0 < sample < n_samples), dtype=int)

    def paused(sample: Array | float) -> Array:
        return np.asarray(PAUSE * np.searchsorted(samples, sample, side="right"))

    markers = [
        Marker(
            note.time + float(paused(note.time * sfreq + 0.25)),
            _BRAINVISION_TYPE.sub("", note.text),
            # BrainVision and GDF give an instant the length of one sample.
            float(note.duration) if note.duration * sfreq > 1.5 else 0.0,
        )
        for note in notes
        if note.text not in joins
    ]
    return markers, lambda n: n / sfreq + paused(n)


def distinct(labels: list[str]) -> tuple[str, ...]:
    """Duplicates numbered as MNE does, so that `rename` can tell them apart."""
    counts = Counter(labels)
    return tuple(
        f"{label}-{labels[:row].count(label)}" if label and counts[label] > 1 else label
        for row, label in enumerate(labels)
    )


def _text(description: object) -> str:
    """MNE falls back on Latin-1, which gives the bytes back for a better reading."""
    with suppress(UnicodeError):
        return marker_text(str(description).encode("latin-1"))
    return marker_text(str(description))
