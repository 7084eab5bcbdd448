"""What a meter publishes."""

from typing import Literal

from typing_extensions import TypedDict

from bci_server.pipeline.events import Quality


class Bands(TypedDict):
    """One window's power, by band and then by channel. Null where there is none to measure."""

    type: Literal["bands"]
    seq: int
    start: float
    end: float
    lsl_time: float
    absolute: dict[str, dict[str, float | None]]
    """In square microvolts."""
    relative: dict[str, dict[str, float | None]]
    """As a share of the channel's power in all the bands."""
    quality: Quality
    reasons: dict[str, list[str]]
