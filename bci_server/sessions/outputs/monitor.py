"""Thins a session's EEG for display. The session only queues; the watcher does the work."""

from collections import deque
from dataclasses import asdict
from functools import lru_cache
from typing import Literal

import numpy as np
from typing_extensions import TypedDict

from bci_server.pipeline.data import Array, Chunk, Layout, Marker
from bci_server.pipeline.electrodes.channels import position
from bci_server.pipeline.electrodes.sites import read_sites
from bci_server.pipeline.pipeline import Pipeline

RATE = 125.0
MAX_CHANNELS = 128
_DRIFT = 0.3  # seconds: the time constant of the baseline that is subtracted


class Eeg(TypedDict):
    """Thinned EEG in microvolts, without its offset, and the markers that came with it."""

    type: Literal["eeg"]
    times: list[float]
    data: list[list[float]]
    markers: list[dict[str, float | str]]


class Site(TypedDict):
    name: str
    position: tuple[float, float] | None
    """Seen from above: x to the right ear, y to the nose, 1 at Fpz."""


class MonitoredChannel(Site):
    site: str
    faults: list[str] | None
    """Null if the channel isn't used."""


class Survey(TypedDict):
    """The channels, in the order of the EEG's rows, with their places and their faults."""

    type: Literal["channels"]
    seq: int
    rate: float
    latency: float | None
    channels: list[MonitoredChannel]
    absent: list[Site]


class Monitor:
    """One watcher's view. If the watcher falls behind, the oldest signal is dropped."""

    def __init__(self) -> None:
        self.chunks: deque[Chunk] = deque(maxlen=32)
        self.markers: deque[Marker] = deque(maxlen=256)
        self._rest: Chunk | None = None
        self._baseline: Array | None = None

    def add(self, item: Chunk | Marker) -> None:
        if isinstance(item, Marker):
            self.markers.append(item)
        else:
            self.chunks.append(item)

    def take(self, layout: Layout) -> Eeg | None:
        """All that has come since the last call."""
        chunks = [self.chunks.popleft() for _ in range(len(self.chunks))]
        markers = [self.markers.popleft() for _ in range(len(self.markers))]
        if not chunks and not markers:
            return None
        data, times = self._thin(chunks, layout)
        return {
            "type": "eeg",
            "times": times.round(4).tolist(),
            "data": data.round(1).tolist(),
            "markers": [asdict(marker) for marker in markers],
        }

    def _thin(self, chunks: list[Chunk], layout: Layout) -> tuple[Array, Array]:
        n_channels = min(len(layout.ch_names), MAX_CHANNELS)
        empty = Chunk(np.empty((n_channels, 0)), np.empty(0))
        parts = [
            part
            for part in (empty, self._rest or empty, *chunks)
            if min(len(part.data), MAX_CHANNELS) == n_channels
        ]
        data = np.hstack([part.data[:n_channels] for part in parts])
        times = np.hstack([part.times for part in parts])
        factor = _factor(layout)
        used = len(times) - len(times) % factor
        self._rest = Chunk(data[:, used:], times[used:])
        # No more than a screenful, however fast a replay runs.
        first = max(0, used - factor * round(2 * RATE))
        data = np.nan_to_num(data[:, first:used], posinf=0, neginf=0).clip(-1e9, 1e9)
        data = data.reshape(n_channels, (used - first) // factor, factor).mean(axis=2)
        times = np.nan_to_num(times[first:used].reshape(-1, factor).mean(axis=1))
        for point in data.T:
            if self._baseline is None or len(self._baseline) != n_channels:
                self._baseline = point.copy()
            point -= self._baseline
            self._baseline += point * (factor / layout.sfreq / _DRIFT)
        return data, times


def survey(pipeline: Pipeline, latency: float | None) -> Survey:
    faults, absent = pipeline.channel_faults, pipeline.frontend.absent
    layout, sites = pipeline.layout, read_sites(pipeline.layout.ch_names).names
    channels: list[MonitoredChannel] = [
        {
            "name": name,
            "site": site,
            "position": _flat_position(site),
            "faults": faults.get(site, faults.get(name)),
        }
        for name, site in zip(layout.ch_names[:MAX_CHANNELS], sites, strict=False)
    ]
    return {
        "type": "channels",
        "seq": pipeline.seq,
        "rate": layout.sfreq / _factor(layout),
        "latency": latency,
        "channels": channels,
        "absent": [{"name": name, "position": _flat_position(name)} for name in absent],
    }


def _factor(layout: Layout) -> int:
    return max(1, round(layout.sfreq / RATE))


@lru_cache(maxsize=1024)
def _flat_position(name: str) -> tuple[float, float] | None:
    """A scalp site seen from above: x to the right ear, y to the nose, 1 at the equator."""
    if (site := position(name)) is None:
        return None
    radius = np.arccos(np.clip(site[2], -1, 1)) / (np.pi / 2)
    angle = np.arctan2(site[1], site[0])
    return round(float(radius * np.cos(angle)), 3), round(float(radius * np.sin(angle)), 3)
