"""What every live source offers a session."""

from dataclasses import dataclass
from typing import Literal, Protocol

from pydantic import Field

from bci_server.pipeline.events import State
from bci_server.pipeline.settings import Text
from bci_server.pipeline.spec import Frozen
from bci_server.pipeline.stream import Chunk, Layout, Marker


class SourceOptions(Frozen):
    """What a user can tell us that the stream or file doesn't."""

    device: Text | None = None
    """A device profile's name."""
    channels: tuple[Text, ...] | None = Field(None, max_length=1024)
    """Names for the channels, in the source's order."""
    rename: dict[Text, Text] = Field(default_factory=dict, max_length=1024)
    """The source's channel name to its scalp site."""
    unit: Literal["V", "mV", "uV", "nV"] | None = None
    sfreq: float | None = Field(None, gt=0)
    """The rate of a text file that doesn't state it."""


@dataclass(frozen=True)
class Notice:
    """News that the session publishes as a status event.

    `running` after `stalled`, and `skipped`, also restart the filters; `finished` ends the session.
    """

    state: State
    message: str
    count: int | None = None


class Source(Protocol):
    """Read and closed by the one thread that owns it."""

    layout: Layout

    def read(self, wanted: int, timeout: float) -> list[Chunk | Marker | Notice]:
        """Block until `wanted` samples are in, or for `timeout` seconds. Markers come first."""

    def close(self) -> None: ...
