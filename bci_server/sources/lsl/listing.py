"""The streams on the network, and what would be made of each."""

from concurrent.futures import ThreadPoolExecutor
from typing import Literal

from pydantic import Field

from bci_server.errors import BciError
from bci_server.pipeline.model.spec import Frozen
from bci_server.sources.channel_map import map_channels
from bci_server.sources.lsl.directory import Seen, look
from bci_server.sources.lsl.inlet import Inlet
from bci_server.sources.lsl.listeners import Listeners


class StreamSummary(Frozen):
    """One LSL stream."""

    name: str
    type: str
    source_id: str
    hostname: str
    local: bool = False
    """Whether it is EEG from the server's own computer, which a session need not name."""
    kind: Literal["eeg", "markers", "other"]
    sfreq: float
    """Zero for an irregular stream."""
    n_channels: int
    labels: tuple[str, ...] = ()
    """Every channel's label, as declared."""
    device: str | None = None
    """The device profile that it is recognised as."""
    ch_names: tuple[str, ...] = ()
    """The EEG channels that a session would use."""
    markers: tuple[str, ...] = ()
    """The marker streams that a session would read unasked."""
    notes: list[str] = Field(default_factory=list)
    """What would be assumed, or why it can't be used as it is."""
    site: str | None = None
    """In a cluster, where a server sees it."""


def list_streams(wait: float = 1.0) -> list[StreamSummary]:
    """Every stream that answers within `wait` seconds. Reads headers, and no samples."""
    streams = look(wait)
    # Side by side, since each one behind a firewall takes a timeout.
    with ThreadPoolExecutor(8) as pool:
        return list(pool.map(lambda seen: _summarise(seen, streams), streams))


def _summarise(seen: Seen, streams: list[Seen]) -> StreamSummary:
    brief = seen.brief
    fields: dict[str, object] = {
        "name": brief.name,
        "type": brief.type,
        "source_id": brief.source_id,
        "hostname": seen.hostname,
        "kind": "markers" if brief.is_markers else "other",
        "sfreq": brief.sfreq if 0 < brief.sfreq < float("inf") else 0,
        "n_channels": len(brief.labels),
    }
    try:
        if seen.is_eeg:
            fields["kind"], fields["local"] = "eeg", seen.is_local()
        description = Inlet(seen).description
        fields["labels"] = description.labels
        if seen.is_eeg:
            channel_map = map_channels(description)
            fields["device"], fields["ch_names"] = channel_map.device, channel_map.layout.ch_names
            markers = Listeners((), lambda _: None).wanted(streams, seen, channel_map)
            fields["markers"] = [each.brief.name for each in markers]
            fields["notes"] = channel_map.warnings
    except BciError as error:
        fields["notes"] = [str(error)]
    return StreamSummary.model_validate(fields)
