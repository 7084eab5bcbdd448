"""Shapes clean EEG and markers into what a device's bridge would send. No LSL in here."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from bci_server.errors import BciError
from bci_server.pipeline.data import Array, Chunk, Layout, Marker
from bci_server.pipeline.electrodes.channels import canonical, position
from bci_server.pipeline.electrodes.montage import spherical_spline
from bci_server.pipeline.electrodes.sites import read_sites
from bci_server.pipeline.preprocessing.resample import Resampler, delay
from bci_server.recordings.recording import PAUSE
from bci_server.sources.device_profiles import Bridge
from bci_server.sources.units import microvolts

PULSE = 0.02  # Seconds for which a trigger line stays high.
MIN_CAP = 8  # Channels from which a missing site may be interpolated.
_OLD_NAMES = {"T7": "T3", "T8": "T4", "P7": "T5", "P8": "T6", "Fpz": "FPz"}

Sample = tuple[list[Any], float]
"""A marker stream's values, and their stamp."""


class Imitation:
    """`texts` are the markers to come, for bridges that must number or declare them."""

    def __init__(self, layout: Layout, bridge: Bridge, texts: Iterable[str] = ()) -> None:
        self._source, self._bridge = layout, bridge
        names = bridge.sites or layout.ch_names
        self._rows, self._mix, self.interpolated = _find_sites(layout, bridge.sites)
        """The device's sites that the recording lacks."""
        self.layout = replace(layout, ch_names=names, sfreq=bridge.sfreq or layout.sfreq)
        self.labels = [_spell(name, bridge.labels) for name in names]
        self.block = bridge.block or max(1, round(0.02 * self.layout.sfreq))
        self.texts = sorted(set(texts))
        wired = any(extra.carries in ("level", "change") for extra in bridge.extras)
        coded = wired or bridge.markers.sends in ("changes", "pulses")
        self.codes = _number(self.texts) if coded else {}
        """The trigger code of each marker, if this bridge can only send numbers."""
        self._coded = coded
        self._random = np.random.default_rng(0)
        self._offsets = bridge.offset * self._random.uniform(0.1, 1, (len(names), 1))
        self._n_samples = self._n_markers = 0
        self._pulse = (0, 0)  # The newest trigger's code, and the sample at which it ends.
        self._level = 0.0

    def fit(self, items: Iterable[Chunk | Marker]) -> Iterator[Chunk | Marker]:
        """The items with the device's channels and rate."""
        sfreq = self.layout.sfreq
        resample = Resampler(self._source.sfreq, sfreq, len(self.labels))
        count, first, start, due = -delay(sfreq), None, 0.0, 0.0
        for item in items:
            if isinstance(item, Marker):
                yield item
            elif sfreq == self._source.sfreq:
                yield Chunk(self._pick(item.data), item.times)
            else:
                if item.times[0] - due > PAUSE / 2:  # Another recording begins.
                    resample = Resampler(self._source.sfreq, sfreq, len(self.labels))
                    count, first, start = -delay(sfreq), None, item.times[0]
                data, due = self._pick(item.data), item.times[-1]
                first = np.nan_to_num(data[:, :1]) if first is None else first
                data = resample(data - first) + first
                times = np.arange(count, count := count + data.shape[1]) / sfreq
                yield Chunk(data[:, times >= 0], times[times >= 0] + start)

    def shape(self, chunk: Chunk, markers: Sequence[Marker]) -> tuple[Array, Array, list[Sample]]:
        """One block: its (n_samples, n_channels) values, its stamps, and the marker samples."""
        bridge, size = self._bridge, len(chunk.times)
        stamps = self._stamp(chunk.times)
        places = [int(np.abs(chunk.times - marker.time).argmin()) for marker in markers]
        level, index = np.zeros(size), np.full(size, -1.0)
        level[: max(0, self._pulse[1] - self._n_samples)] = self._pulse[0]
        samples: list[Sample] = []
        for marker, at in zip(markers, places, strict=True):
            index[at] = self._n_markers = self._n_markers + 1
            if self._coded:
                self._raise(level, at, marker.text)
            elif values := self._values(marker):
                samples.append((values, marker.time))
        changed = np.diff(level, prepend=self._level) != 0
        if bridge.markers.sends in ("changes", "pulses"):
            samples = self._report(level, changed, stamps)
        lines = {
            "level": level,
            "change": np.where(changed, level, -1),
            "index": index,
            "counter": np.arange(size) + self._n_samples + 1,
        }
        extras = [
            lines[extra.carries] if isinstance(extra.carries, str) else np.full(size, extra.carries)
            for extra in bridge.extras
        ]
        self._n_samples, self._level = self._n_samples + size, level[-1]
        eeg = (chunk.data + self._offsets) / (microvolts(bridge.unit) or 1)
        return np.vstack([eeg, *extras]).T, stamps, samples

    def _pick(self, data: Array) -> Array:
        picked: Array = data[self._rows]
        return picked if self._mix is None else self._mix @ np.nan_to_num(picked)

    def _stamp(self, times: Array) -> Array:
        if self._bridge.stamps == "arrival":
            return times + self._random.uniform(0, 0.001)
        if self._bridge.stamps == "bursts":
            return np.arange(len(times)) * 1e-5 + float(times[-1]) + self._random.uniform(0, 0.001)
        return times

    def _raise(self, level: Array, at: int, text: str) -> None:
        code = self.codes.setdefault(text, max(self.codes.values(), default=0) + 1)
        end = at + max(1, round(PULSE * self.layout.sfreq))
        level[at:end], self._pulse = code, (code, self._n_samples + end)

    def _values(self, marker: Marker) -> list[Any]:
        match self._bridge.markers.sends:
            case "numbered":
                return [f"mk{self._n_markers}={marker.text}"]
            case "columns":
                return [(marker.duration or -1) * (text == marker.text) for text in self.texts]
            case _:
                return [marker.text]

    def _report(self, level: Array, changed: Array, stamps: Array) -> list[Sample]:
        outlet = self._bridge.markers
        if outlet.sends == "pulses":  # These apps forget the level between blocks.
            changed = (np.diff(level, prepend=0) != 0) & (level > 0)
        return [
            ([str(int(level[at]))], stamps[at if outlet.stamps == "sample" else -1])
            for at in np.flatnonzero(changed)
        ]


def _find_sites(layout: Layout, sites: Sequence[str]) -> tuple[list[int], Array | None, list[str]]:
    """The rows to read and, if sites are missing, weights (n_sites, n_rows) and those sites."""
    names, wanted = list(read_sites(layout.ch_names).names), [canonical(site) for site in sites]
    missing = [site for site in wanted if site not in names]
    if not missing:
        return [names.index(site) for site in wanted] or list(range(len(names))), None, []
    rows = [row for row, name in enumerate(names) if position(name) is not None]
    known = np.array([position(names[row]) for row in rows]).reshape(-1, 3)
    places = np.array([position(site) for site in wanted if position(site) is not None])
    if len(places) < len(wanted) or len(rows) < MIN_CAP:
        raise BciError(
            f"This device has electrodes at {', '.join(sites)}, and '{layout.name}' lacks "
            f"{', '.join(missing)}, with too few channels to interpolate them from. "
            "Choose another recording or another device."
        )
    weights = spherical_spline(known, places)
    for at, site in enumerate(wanted):
        if site in names:
            weights[at] = np.equal(rows, names.index(site))
    return rows, weights, missing


def _spell(name: str, style: str) -> str:
    if style == "as-is":
        return name
    old = _OLD_NAMES.get(canonical(name), canonical(name))
    return f"EEG {old.upper()}-Ref" if style == "referenced" else old


def _number(texts: Sequence[str]) -> dict[str, int]:
    """Markers that are all codes already keep them; otherwise they count from 1."""
    if all(re.fullmatch(r"[1-9]\d{0,4}", text) for text in texts):
        return {text: int(text) for text in texts}
    return {text: code for code, text in enumerate(texts, 1)}
