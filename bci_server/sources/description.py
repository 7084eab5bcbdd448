"""What a stream or a file declares about itself."""

import math
import re
from dataclasses import dataclass
from typing import Self
from xml.etree import ElementTree

from bci_server.errors import BciError

_MARKER_TYPE = re.compile(r"marker|annotation|event|trigger|stim", re.IGNORECASE)
_SENSOR_TYPE = re.compile(
    r"gaze|eye|pupil|pos|mocap|motion|mouse|acc|gyro|video|audio|eeg|heart|probabilit|predict",
    re.IGNORECASE,
)
# LSL writes control characters, which XML doesn't allow.
_CONTROL = re.compile(r"&#(0?[0-8]|1[124-9]|2\d|3[01]);|[\x00-\x08\x0b\x0c\x0e-\x1f]")


@dataclass(frozen=True)
class ReplayHeader:
    """What a replay that has an end declares."""

    seconds: float
    """Of signal, without its gaps."""
    port: int
    """Where on loopback it hears how far a session has come."""
    markers: str
    """Its marker stream's UID, if it has one."""


@dataclass(frozen=True)
class Description:
    """The header, as the sender wrote it."""

    name: str
    sfreq: float
    """Zero for an irregular stream."""
    labels: tuple[str, ...]
    """One for each channel, empty where it has no name."""
    types: tuple[str, ...] = ()
    units: tuple[str, ...] = ()
    type: str = ""
    source_id: str = ""
    manufacturer: str = ""
    text: bool = False
    """Whether the samples are strings."""
    durations: tuple[tuple[str, float], ...] = ()
    """Seconds that markers of each text last, which an LSL sample has no place for."""
    gains: tuple[float, ...] = ()
    """The size of one count in each channel's unit, if the samples are counts."""
    replay: ReplayHeader | None = None

    @property
    def is_markers(self) -> bool:
        """Whether it could be markers, as any text or irregular stream could."""
        return self.text or self.sfreq <= 0 or self.says_markers

    @property
    def says_markers(self) -> bool:
        return bool(_MARKER_TYPE.search(self.type))

    @property
    def is_likely_markers(self) -> bool:
        """Neither a sensor with no fixed rate, nor what this server publishes of its results."""
        published = self.name.endswith(("-commands", "-predictions")) and any(
            maker.startswith("bci-") for maker in (self.name, self.source_id, self.manufacturer)
        )
        if published or self.source_id.startswith("bci-server/") or not self.is_markers:
            return False
        if self.says_markers:
            return True
        if self.text:
            return not _SENSOR_TYPE.search(self.type)
        return not self.type and len(self.labels) == 1

    @classmethod
    def from_xml(cls, xml: str) -> Self:
        """From an LSL stream's header, which is also what XDF stores."""
        try:
            info = ElementTree.fromstring(_CONTROL.sub("", xml))
            sfreq = float(info.findtext("nominal_srate") or 0)
            count = int(info.findtext("channel_count") or 0)
            durations = tuple(
                (marker.findtext("text", ""), float(marker.findtext("duration") or 0))
                for marker in info.findall("desc/bci_server/marker")
            )
            replays = [
                ReplayHeader(
                    float(replay.findtext("seconds", "")),
                    int(replay.findtext("port", "")),
                    replay.findtext("markers", ""),
                )
                for replay in info.findall("desc/bci_server/replay")
            ]
        except (ElementTree.ParseError, ValueError) as error:
            raise BciError(f"A stream's header is damaged: {error}.") from None
        if not 0 <= count <= 2**16:
            raise BciError(f"A stream's header is damaged: it claims {count} channels.")
        channels = info.findall("desc/channels/channel")[:count]

        def column(field: str) -> tuple[str, ...]:
            found = [(channel.findtext(field) or "").strip() for channel in channels]
            return (*found, *[""] * (count - len(found)))

        # Brain Products declares a factor for floats too, though it has applied it to those.
        counts = info.findtext("channel_format", "").startswith("int")
        factors = zip(column("scaling_factor"), column("scalingfactor"), strict=True)
        return cls(
            name=info.findtext("name", ""),
            sfreq=sfreq,
            labels=column("label") if any(column("label")) else column("name"),
            types=column("type"),
            units=column("unit"),
            type=info.findtext("type", ""),
            source_id=info.findtext("source_id", ""),
            manufacturer=info.findtext("desc//manufacturer", ""),
            text=info.findtext("channel_format") == "string",
            durations=tuple(pair for pair in durations if pair[1] > 0),
            gains=tuple(_gain(one or other) for one, other in factors) if counts else (),
            replay=replays[0] if replays else None,
        )


def _gain(text: str) -> float:
    """A scaling factor, which a sender may write with its language's decimal comma."""
    try:
        gain = float(text.replace(",", ".") or 1)
    except ValueError:
        gain = math.nan
    if not math.isfinite(gain):
        raise BciError(f"A stream's header is damaged: '{text[:40]}' is not a scaling factor.")
    return gain or 1.0
