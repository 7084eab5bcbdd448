"""What a source hands to the pipeline."""

from dataclasses import dataclass
from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]


@dataclass(frozen=True)
class Layout:
    """A source's EEG channels, in the order of its chunks' rows."""

    name: str
    sfreq: float
    ch_names: tuple[str, ...]
    jitter: float = 0.15
    """Seconds of lost signal that are filled in. A longer loss is a gap."""
    sfreq_is_fixed: bool = False
    """Whether the user gave the rate, so that the one measured from timestamps isn't used."""


@dataclass(frozen=True)
class Chunk:
    """Consecutive samples."""

    data: Array
    """Microvolts, shape (n_channels, n_samples)."""
    times: Array
    """Seconds on the clock that markers share, shape (n_samples,)."""


@dataclass(frozen=True)
class Marker:
    """Something that happened, stamped on the chunks' clock."""

    time: float
    text: str
    duration: float = 0.0
