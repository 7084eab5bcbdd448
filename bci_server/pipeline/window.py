"""The windows that the front end cuts: for a model, and for the detectors."""

from dataclasses import dataclass

from bci_server.pipeline.events import Quality
from bci_server.pipeline.stream import Array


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
