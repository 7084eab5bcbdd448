"""What every live source offers a session."""

from dataclasses import dataclass
from typing import Annotated, Literal, Protocol

from pydantic import Field

from bci_server.pipeline.data import Chunk, Layout, Marker
from bci_server.pipeline.events import State
from bci_server.pipeline.model.spec import Frozen
from bci_server.pipeline.settings import Text

Unit = Literal["V", "mV", "uV", "nV"]
DeviceName = Annotated[str, Field(pattern=r"^[A-Za-z0-9_-]{1,64}$")]
"""A profile's name and never a path: what a remote client may ask for."""


class SourceOptions(Frozen):
    """What a user can tell us that the stream or file doesn't."""

    device: Text | None = None
    """A device profile's name, or the path of its TOML file."""
    channels: tuple[Text, ...] | None = Field(None, max_length=1024)
    """Names for the channels in the source's order (`-` skips one), or some of its own to keep."""
    rename: dict[Text, Text] = Field(default_factory=dict, max_length=1024)
    """The source's channel name to its scalp site."""
    unit: Unit | None = None
    sfreq: float | None = Field(None, gt=0)
    """The true rate, where a table states none, or a stream or XDF file declares a wrong one."""
    stream: Text | None = None
    """The stream to read from an XDF file that holds several."""
    markers: tuple[Text, ...] = Field((), max_length=16)
    """Marker streams to read, besides the device's own."""


@dataclass(frozen=True)
class Notice:
    """News that the session publishes as a status event.

    Samples between `behind` and `skipped` are recorded, and not decoded. `running` after `stalled`,
    and `skipped`, also restart the filters; `finished` ends the session.
    """

    state: State
    message: str
    count: int | None = None


class Source(Protocol):
    """Read and closed by the one thread that owns it."""

    layout: Layout

    def read(self, wanted: int, timeout: float) -> list[Chunk | Marker | Notice]:
        """Wait for up to `wanted` samples, for up to `timeout` seconds. Markers come first."""

    def close(self) -> None: ...
