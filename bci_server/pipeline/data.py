"""What passes through the pipeline: chunks and markers, then windows, then their decodings."""

from dataclasses import dataclass, field
from typing import Any

from numpy.typing import NDArray

from bci_server.pipeline.events import Quality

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
    amplifier: str = field(default="", compare=False)
    """As its device profile or its stream names it."""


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


@dataclass(frozen=True)
class Window:
    """One input to a model."""

    data: Array
    """float32, (n_bands, n_channels, n_samples), on the model's channels and at its rate."""
    start: float
    """Seconds since the source's first sample."""
    end: float
    lsl_time: float
    marker: str | None
    quality: Quality
    reasons: dict[str, list[str]]
    present: Array
    """float32, (n_channels,): 1 where measured, 0 where interpolated."""


@dataclass(frozen=True)
class Interim:
    """A window between two steps. It has no prediction, but an open trial may be decided on it."""

    window: Window


@dataclass(frozen=True)
class RawBlock:
    """The next tenth of a second of every channel, for a detector that can't wait for a window."""

    data: Array
    """As a `RawWindow`'s. It is overwritten later, so copy what you keep."""
    sfreq: float
    start: float
    end: float
    lsl_time: float


@dataclass(frozen=True)
class RawWindow:
    """One input to the detectors: every channel, unfiltered and at the source's rate."""

    data: Array
    """Microvolts less each channel's offset, (n_channels, n_samples), with NaN where invalid."""
    sfreq: float
    ch_names: tuple[str, ...]
    start: float
    end: float
    lsl_time: float
    quality: Quality
    reasons: dict[str, list[str]]


@dataclass(slots=True)
class Decoded:
    """One window as it was published."""

    seq: int
    start: float
    end: float
    lsl_time: float
    marker: str | None
    bad: bool
    scores: Array
    """The pre-trained model's logits."""
    features: Array
    frozen: Array
    """The pre-trained model's probabilities."""
    adapted: Array
    probabilities: Array
    """Whichever of those two was published."""
    label: int | None = None
    interim: bool = False

    @property
    def labelled(self) -> bool:
        return self.label is not None
