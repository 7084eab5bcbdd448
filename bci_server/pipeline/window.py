"""One input to a model."""

from dataclasses import dataclass

from bci_server.pipeline.events import Quality
from bci_server.pipeline.stream import Array


@dataclass(frozen=True)
class Window:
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
