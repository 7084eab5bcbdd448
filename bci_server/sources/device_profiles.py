"""Device profiles: what each bridge leaves unsaid or says oddly, as TOML files."""

import os
import re
from functools import cache
from pathlib import Path
from typing import Annotated, Literal

from platformdirs import user_config_path
from pydantic import AfterValidator, Field, NonNegativeInt, ValidationError

from bci_server.errors import BciError, NotFoundError, explain
from bci_server.pipeline.model.spec import Frozen
from bci_server.sources.base import Unit
from bci_server.sources.description import Description
from bci_server.text import read_toml

FORMAT_VERSION = 1


def _compiles(pattern: str) -> str:
    try:
        re.compile(pattern)
    except re.error as error:
        raise ValueError(f"'{pattern}' is not a regular expression: {error}") from None
    return pattern


Pattern = Annotated[str, AfterValidator(_compiles)]
"""A regular expression that must match the whole text, whatever its case."""


def fits(pattern: str, text: str) -> bool:
    return re.fullmatch(pattern, text, re.IGNORECASE) is not None


class Match(Frozen):
    """A stream that meets every condition given."""

    name: Pattern | None = None
    type: Pattern | None = None
    source_id: Pattern | None = None
    manufacturer: Pattern | None = None
    label: Pattern | None = None
    """Met by any one channel."""
    n_channels: int | None = None

    def holds(self, stream: Description, eeg: Description | None = None) -> bool:
        """In a marker stream's patterns, `{name}` and `{source_id}` are those of `eeg`."""
        for field in ("name", "type", "source_id", "manufacturer"):
            if (pattern := getattr(self, field)) is None:
                continue
            if eeg:
                pattern = pattern.replace("{name}", re.escape(eeg.name))
                pattern = pattern.replace("{source_id}", re.escape(eeg.source_id))
            if not fits(pattern, getattr(stream, field)):
                return False
        if self.label and not any(fits(self.label, label) for label in stream.labels):
            return False
        return self.n_channels in (None, len(stream.labels))


class Markers(Frozen):
    """The device's own marker streams."""

    match: tuple[Match, ...] = ()
    prefix: Pattern = ""
    """Removed from the start of each marker."""
    release: str | None = None
    """The text that only says that a trigger has ended."""
    repeats: NonNegativeInt | Literal["block"] = 0
    """The same text again within this many samples, or in the next block, is the same trigger."""
    index: str | None = None
    """The channel that holds, at each marker's sample, the number in its prefix."""
    prefer: Literal["stream", "channel", "both"] = "stream"
    """Which to use if there is a trigger channel too."""


class Extra(Frozen):
    """A channel that an imitated bridge sends after the EEG."""

    label: str = ""
    type: str = ""
    unit: str = ""
    carries: float | Literal["counter", "level", "change", "index"] = 0.0
    """A constant; the sample count; the trigger code, idle at 0; the code at each change, idle
    at -1; or the marker's running number, idle at -1."""


class MarkerOutlet(Frozen):
    """An imitated bridge's marker stream."""

    name: str = "{name}-markers"
    type: str = "Markers"
    source_id: str = "{source_id}-markers"
    sends: Literal["text", "changes", "pulses", "numbered", "columns", "nothing"] = "text"
    """The marker's text; its code and then 0; its code in each block that the pulse touches;
    `mk17=text`; one numeric channel for each text; or there is no such stream."""
    stamps: Literal["sample", "block"] = "sample"


class Bridge(Frozen):
    """What `bci replay --device` puts on the wire. `{serial}` is made up from the name."""

    name: str = "{name}"
    type: str = "EEG"
    source_id: str = "bci-replay-{serial}"
    manufacturer: str = ""
    format: Literal["float32", "double64"] = "float32"
    block: int | None = Field(None, ge=1)
    """Samples sent at a time; 20 ms of them if unset."""
    stamps: Literal["exact", "arrival", "bursts", "unix"] = "exact"
    labels: Literal["as-is", "old", "referenced", "none"] = "as-is"
    channel: dict[str, str] = Field(default_factory=lambda: {"type": "EEG", "unit": "microvolts"})
    """What is declared of each EEG channel, besides its label."""
    unit: Unit = "uV"
    """The unit that is really sent."""
    offset: float = Field(0.0, ge=0)
    """The largest DC offset, in microvolts."""
    sfreq: float | None = Field(None, gt=0)
    """The device's only rate."""
    sites: tuple[str, ...] = ()
    """The device's only montage."""
    extras: tuple[Extra, ...] = ()
    markers: MarkerOutlet = MarkerOutlet()


class DeviceProfile(Frozen):
    """One device, or one program that streams from it."""

    format_version: Literal[1]
    title: str = ""
    match: tuple[Match, ...] = ()
    """It is recognised if any one of these holds."""
    channels: tuple[tuple[str, ...], ...] = ()
    """Names for an unlabelled stream: one list for each channel count. `-` skips a channel."""
    rename: dict[str, str] = Field(default_factory=dict)
    caution: str = ""
    """Shown whenever `channels` or `rename` named a channel."""
    drop: tuple[Pattern, ...] = ()
    """Labels that are neither EEG nor triggers, besides the usual ones."""
    triggers: tuple[Pattern, ...] = ()
    """Labels of trigger channels, besides the usual ones."""
    units: dict[str, Unit] = Field(default_factory=dict)
    """What a declared unit really means. The key "" is for channels that declare none."""
    jitter: float = Field(0.15, gt=0, le=5)
    """Seconds that a timestamp may stray before it counts as a gap."""
    markers: Markers = Markers()
    replay: Bridge = Bridge()


def user_folder() -> Path:
    return Path(os.environ.get("BCI_DEVICES") or user_config_path("bci-server", False) / "devices")


def profiles() -> dict[str, DeviceProfile]:
    """Every profile by name. The user's come first, and replace shipped ones of the same name."""
    own = _read_folder(user_folder())
    return own | {name: profile for name, profile in _shipped().items() if name not in own}


def load_profile(device: str) -> tuple[str, DeviceProfile]:
    """A profile and its name, given that name or the path of its file."""
    if device.lower().endswith(".toml"):
        return Path(device).stem, _read(Path(device))
    known = profiles()
    for name, profile in known.items():
        if _letters(name) == _letters(device):
            return name, profile
    raise NotFoundError(
        f"No device profile '{device}'. Choose from {', '.join(sorted(known))}, "
        "or write your own as a .toml file."
    )


def recognise(stream: Description) -> tuple[str, DeviceProfile]:
    """The first profile that matches, or else the generic one."""
    known = profiles()
    for name, profile in known.items():
        if any(match.holds(stream) for match in profile.match):
            return name, profile
    return "generic", known["generic"]


def _letters(name: str) -> str:
    return re.sub(r"[\W_]", "", name).lower()


@cache
def _shipped() -> dict[str, DeviceProfile]:
    return _read_folder(Path(__file__).with_name("devices"))


def _read_folder(folder: Path) -> dict[str, DeviceProfile]:
    return {path.stem: _read(path) for path in sorted(folder.glob("*.toml"))}


def _read(path: Path) -> DeviceProfile:
    content = read_toml(path)
    version = content.get("format_version")
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise BciError(
            f"Device profile '{path}' has format {version}, and this bci-server reads up to "
            f"{FORMAT_VERSION}. Upgrade bci-server."
        )
    try:
        return DeviceProfile.model_validate(content)
    except ValidationError as error:
        raise BciError(f"Device profile '{path}' is not valid: {explain(error)}.") from None
