"""Decides what each channel of a stream or file is: EEG at some site, a trigger, or neither.

Names and units come from the user, the header or a device profile; never from the samples.
"""

import math
import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from bci_server.errors import BciError, some
from bci_server.pipeline.data import Array, Chunk, Layout, Marker
from bci_server.pipeline.electrodes.channels import canonical, position
from bci_server.pipeline.electrodes.sites import read_sites
from bci_server.sources.base import SourceOptions
from bci_server.sources.description import Description
from bci_server.sources.device_profiles import Markers, Match, fits, load_profile, recognise
from bci_server.sources.marker_streams import Amplifier, MarkerReader
from bci_server.sources.markers import Triggers
from bci_server.sources.units import is_foreign, is_unstated, microvolts

MAX_CHANNELS = 1024

_TRIGGER = (
    r"(device|ste)?trig(ger)?s?(in|stream)?\d*|sti(m(ulus)?)?(code|\d*)|status|digital(ios?)?"
    r"|trg\d*|(eeg)?markers?(channel|valueint|hardware|\d*)|events?(id|code)?"
)
_NOT_EEG = (
    r"-|(acc|gyr|mag|batt|valid|count|cnt|sample|packet|time|link|imped|analog|resp|temp).*"
    r"|[hv]?(eog|ecg|ekg|emg|ppg|gsr|eda).*|(left|right)?aux\d*|dc\d+|mkidx|other\d*|dt"
    r"|marker(index|type)|interpolated|rawcq|[ce]q.+|ortime.*|epoch|event(date|duration)"
    r"|bat|headbandon|hsi.+"
)
_BESIDE = Match(name=r"{name}[-_. ]?(markers?|annotations|events|triggers?)")


@dataclass(frozen=True)
class _Channel:
    row: int
    label: str
    type: str
    unit: str
    named: bool = False
    """Whether the user gave the label, which then counts for more than the declared type."""


class UnlabelledError(BciError):
    def __init__(self, stream: str, n_channels: int) -> None:
        super().__init__(
            f"'{stream}' has {n_channels} unlabelled channels. Name them with "
            "`channels`, or set `device` to a profile that lists that many."
        )
        self.n_channels = n_channels

    def __reduce__(self) -> tuple[type[BciError], tuple[object, ...]]:
        return BciError, self.args  # An evaluation's workers pickle their errors.


class ChannelMap:
    """Turns one source's raw samples into chunks and markers."""

    def __init__(self, stream: Description, options: SourceOptions) -> None:
        if len(stream.labels) > MAX_CHANNELS:
            raise BciError(
                f"'{stream.name}' has {len(stream.labels)} channels; the limit is {MAX_CHANNELS}."
            )
        stream = replace(stream, sfreq=options.sfreq or stream.sfreq)
        if stream.text or not 0 < stream.sfreq < math.inf:
            raise BciError(f"'{stream.name}' is not EEG: it has no numbers at a regular rate.")
        self._stream = stream
        self.device, self._profile = (
            load_profile(options.device) if options.device else recognise(stream)
        )
        self.warnings: list[str] = []
        """What had to be assumed, for the user to read."""

        channels = self._name(options)
        eeg = [channel for channel in channels if self._is_eeg(channel)]
        if not eeg:
            raise BciError(
                f"'{stream.name}' has no EEG channel, only {some(stream.labels)}. "
                "If some are EEG, name them with `channels`."
            )
        triggers = [channel for channel in channels if self._is_trigger(channel)]
        self._eeg = eeg
        known = self._profile.title.partition(":")[0] if self.device != "generic" else ""
        self.layout = Layout(
            stream.name,
            stream.sfreq,
            self._sites(eeg),
            self._profile.jitter,
            bool(options.sfreq),
            known or stream.manufacturer,
        )
        self.warnings += read_sites(self.layout.ch_names).notes
        self.rows = np.array([channel.row for channel in eeg])
        self._scale = self._scales(eeg, options)[:, None]
        self.trigger_rows = [channel.row for channel in triggers]
        self._triggers = Triggers([channel.label for channel in triggers], stream.sfreq)
        self.amplifier = Amplifier(stream.sfreq)

    def leave_out(self, labels: Collection[str]) -> None:
        """Stop reading these EEG channels, but for any that the user named."""
        kept = [c.named or self._stream.labels[c.row].strip() not in labels for c in self._eeg]
        self._eeg = list(compress(self._eeg, kept))
        self.rows, self._scale = self.rows[kept], self._scale[kept]
        self.layout = replace(self.layout, ch_names=tuple(compress(self.layout.ch_names, kept)))

    def convert(self, data: Array, times: Array) -> list[Chunk | Marker]:
        """The markers in `data`, of shape (every channel, n_samples), and then its EEG."""
        self.amplifier.hear(data, times)
        return [*self.triggers(data, times), self.chunk(data, times)]

    def chunk(self, data: Array, times: Array) -> Chunk:
        return Chunk(data[self.rows] * self._scale, times)

    def triggers(self, data: Array, times: Array) -> list[Marker]:
        return self._triggers.read(data[self.trigger_rows], times) if self.trigger_rows else []

    def last_triggers(self) -> list[Marker]:
        """Those in the very last sample, which `triggers` holds back to see the next."""
        return self._triggers.finish()

    def is_beside(self, markers: Description) -> bool:
        """Whether a marker stream belongs to this one, by the device's habits or by its name."""
        return markers.is_markers and (self._owns(markers) or self._is_namesake(markers))

    def listen(self, markers: Description) -> MarkerReader | None:
        """A reader for a marker stream, or None if the trigger channel says the same better."""
        rules = self._profile.markers
        if not (self._owns(markers) if rules.match else self._is_namesake(markers)):
            return MarkerReader(markers, Markers(), self.amplifier)
        if rules.prefer == "channel" and self.trigger_rows:
            return None
        if rules.prefer == "stream":
            self.trigger_rows = []
        if rules.index in self._stream.labels:
            self.amplifier.index_row = self._stream.labels.index(rules.index)
        return MarkerReader(markers, rules, self.amplifier)

    def _owns(self, markers: Description) -> bool:
        return any(match.holds(markers, self._stream) for match in self._profile.markers.match)

    def _is_namesake(self, markers: Description) -> bool:
        # Two amplifiers of one make share their names, so only the source ID tells whose it is.
        shared = self._profile.markers.match and markers.name.endswith("-Markers")
        return not shared and _BESIDE.holds(markers, self._stream)

    def _name(self, options: SourceOptions) -> list[_Channel]:
        stream, profile = self._stream, self._profile
        declared = labels = [label.replace("\0", " ").strip() for label in stream.labels]
        if not any(labels):
            labels = next((list(o) for o in profile.channels if len(o) == len(labels)), labels)
        known = {_key(label): site for label, site in profile.rename.items()}
        labels = [known.get(_key(label), label) for label in labels]
        blank = [""] * len(labels)
        types, units = [*stream.types, *blank], [*stream.units, *blank]
        channels = [
            _Channel(row, label, _key(types[row]), units[row].strip())
            for row, label in enumerate(labels)
        ]
        if options.rename:
            channels = self._rename(channels, declared, options.rename)
        if options.channels:
            channels = self._assign(channels, options.channels)
        eeg = [channel.label for channel in channels if self._is_eeg(channel)]
        if not any(channel.label for channel in channels) or (eeg and not any(eeg)):
            raise UnlabelledError(stream.name, len(eeg or labels))
        if profile.caution and any(
            not c.named and c.label != declared[c.row] and self._is_eeg(c) for c in channels
        ):
            self.warnings.append(profile.caution)
        return channels

    def _rename(
        self, channels: list[_Channel], declared: list[str], rename: dict[str, str]
    ) -> list[_Channel]:
        channels, labels = list(channels), [channel.label for channel in channels]
        for old, new in rename.items():
            rows = [
                row
                for row, names in enumerate(zip(declared, labels, strict=True))
                if _key(canonical(old)) in (_key(canonical(name)) for name in names)
            ]
            if not rows:
                raise BciError(
                    f"'{self._stream.name}' has no channel '{old}' to rename. "
                    f"It has {some(labels)}."
                )
            channels[rows[0]] = replace(channels[rows[0]], label=new, named=True)
        return channels

    def _assign(self, channels: list[_Channel], names: Sequence[str]) -> list[_Channel]:
        """Names are for every channel, or for every EEG channel, or else they pick some."""
        eeg = [channel for channel in channels if self._is_eeg(channel)]
        for group in (channels, eeg):
            if len(group) == len(names):
                given = {channel.row: name for channel, name in zip(group, names, strict=True)}
                self._tell_moves(given)
                return [
                    replace(c, label=given[c.row], named=True) if c.row in given else c
                    for c in channels
                ]
        wanted = {canonical(name) for name in names}
        if missing := wanted - {canonical(channel.label) for channel in eeg}:
            raise BciError(
                f"`channels` has {len(names)} names, but '{self._stream.name}' has "
                f"{len(channels)} channels, and none is called {some(sorted(missing))}. Give a "
                "name for each in order ('-' skips one), or only names that it already has."
            )
        return [c for c in channels if c not in eeg or canonical(c.label) in wanted]

    def _tell_moves(self, given: dict[int, str]) -> None:
        own = read_sites(self._stream.labels).names
        moves = [
            f"{own[row]} to {name}"
            for row, name in given.items()
            if _is_site(own[row]) and _is_site(name) and own[row] != canonical(name)
        ]
        if moves:
            self.warnings.append(
                f"`channels` renames channels that '{self._stream.name}' names itself: "
                f"{some(moves)}. If its own names are right, leave `channels` out."
            )

    def _is_trigger(self, channel: _Channel) -> bool:
        label = _key(channel.label)
        if self._is_dropped(channel) or label in ("-", "mkidx"):
            return False
        if channel.named and _is_site(channel.label):
            return False
        return (
            any(fits(pattern, channel.label) for pattern in self._profile.triggers)
            or is_trigger(label)
            or is_trigger(channel.type)
        )

    def _is_dropped(self, channel: _Channel) -> bool:
        return any(fits(pattern, channel.label) for pattern in self._profile.drop)

    def _is_eeg(self, channel: _Channel) -> bool:
        if channel.named and _is_site(channel.label):
            return True
        if self._is_dropped(channel) or self._is_trigger(channel):
            return False
        if fits(_NOT_EEG, _key(channel.label)):
            return False
        if channel.type == "eeg":
            return True
        if channel.type in ("", "exg") and not is_foreign(channel.unit):
            return True
        return channel.type in ("", "exg", "misc", "unknown", "data") and _is_site(channel.label)

    def _sites(self, eeg: list[_Channel]) -> tuple[str, ...]:
        """The channels' names, with jack numbers such as C3 kept from passing for scalp sites."""
        labels = {_key(label) for label in self._stream.labels}
        full = [a for a in "abcdefgh" if all(f"{a}{n}" in labels for n in range(1, 13))]
        banks = "".join(a + chr(ord(a) + 1) for a in full)  # The last bank may be partly used.
        jacks = [c for c in eeg if banks and not c.named and fits(rf"[{banks}]\d+", _key(c.label))]
        if jacks:
            self.warnings.append(
                f"{some([c.label for c in jacks])} are jack numbers, not scalp sites. "
                "Say where the electrodes are with `rename` or `channels`."
            )
        return tuple(f"jack#{c.label}" if c in jacks else c.label or f"#{c.row + 1}" for c in eeg)

    def _scales(self, eeg: list[_Channel], options: SourceOptions) -> Array:
        scales, assumed = [], False
        for channel in eeg:
            declared = "" if is_unstated(channel.unit) else channel.unit
            unit = options.unit or self._profile.units.get(declared) or declared
            assumed |= not unit
            if (scale := microvolts(unit or "uV")) is None:
                raise BciError(
                    f"Channel '{channel.label}' of '{self._stream.name}' is in '{unit}', which is "
                    "not a voltage. Give the real unit with `unit`: V, mV, uV or nV."
                )
            scales.append(scale * (self._stream.gains[channel.row] if self._stream.gains else 1))
        if assumed:
            self.warnings.append(
                f"'{self._stream.name}' states no unit, so it is read as microvolts. "
                "If that is wrong, set `unit`."
            )
        return np.array(scales)


def map_channels(stream: Description, options: SourceOptions | None = None) -> ChannelMap:
    """Work out a source's channels, or raise BciError saying what the user must supply."""
    return ChannelMap(stream, options or SourceOptions())


def is_trigger(label: str) -> bool:
    """Whether a channel's label or type is one of the usual ones for marker codes."""
    return fits(_TRIGGER, _key(label))


def _key(text: str) -> str:
    return re.sub(r"[\s_.]", "", text).lower()


def _is_site(label: str) -> bool:
    return position(read_sites([label]).names[0]) is not None
