"""Measures each electrode's amplitude, mains hum and spectrum, for a check of the cap."""

from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from pydantic import BaseModel, ConfigDict

from bci_server.pipeline.data import Array, Chunk, Layout, Marker
from bci_server.pipeline.periodogram import periodogram
from bci_server.sessions.outputs.monitor import MAX_CHANNELS, Monitor

SECONDS = 2.0
BAND = (2, 40)  # Hz. Lower, the electrodes' drift would outweigh the EEG.
MAINS = (50, 60)
HIGHEST = 70


class Electrode(BaseModel):
    """Its figures are null if it sent no numbers."""

    model_config = ConfigDict(use_attribute_docstrings=True)

    name: str
    amplitude: float | None = None
    """RMS from 2 to 40 Hz, in microvolts."""
    mains: float | None = None
    """The hum's amplitude in microvolts; null too if the rate is too low to hold it."""
    spectrum: list[float] | None = None
    """At each frequency, in decibels above 1 square microvolt per Hz."""


class Levels(BaseModel):
    frequencies: list[float]
    mains_frequency: int | None
    channels: list[Electrode]


class Sampler(Monitor):
    """A monitor that keeps a few seconds of EEG at its full rate, which mains hum needs."""

    def __init__(self, layout: Layout) -> None:
        super().__init__()
        self._layout = layout
        self._kept: list[Array] = []
        self._missing = round(SECONDS * layout.sfreq)

    @property
    def full(self) -> bool:
        return self._missing == 0

    def add(self, item: Chunk | Marker) -> None:
        if isinstance(item, Chunk) and self._missing:
            self._kept.append(item.data[:MAX_CHANNELS, : self._missing])
            self._missing -= self._kept[-1].shape[1]

    def levels(self) -> Levels:
        names = self._layout.ch_names[:MAX_CHANNELS]
        return measure(np.hstack(self._kept), self._layout.sfreq, names)


def measure(data: Array, sfreq: float, names: Sequence[str]) -> Levels:
    """`data` is (n_channels, n_samples) in microvolts, a second long or more."""
    filled = np.array([_without_holes(row) for row in data])
    hz, power = _spectrogram(filled, sfreq)
    # The median over time, so that a blink doesn't count.
    in_band = power[:, (hz > BAND[0] - 0.5) & (hz < BAND[1] + 0.5)].sum(axis=1)
    amplitude = np.sqrt(np.median(in_band, axis=1))
    hums = {at: _hum(hz, power.mean(axis=2), at) for at in MAINS if at + 2 < sfreq / 2}
    mains = max(hums, key=lambda at: hums[at].mean(), default=None)
    shown = (hz > 0) & (hz < HIGHEST + 0.5)
    decibels = 10 * np.log10(power.mean(axis=2)[:, shown] / hz[1] + 1e-6)
    channels = [
        Electrode(
            name=name,
            amplitude=round(amplitude[index], 3),
            mains=None if mains is None else round(hums[mains][index], 2),
            spectrum=decibels[index].round(1).tolist(),
        )
        if np.isfinite(data[index]).any()
        else Electrode(name=name)
        for index, name in enumerate(names)
    ]
    return Levels(frequencies=hz[shown].round(2).tolist(), mains_frequency=mains, channels=channels)


def _spectrogram(data: Array, sfreq: float) -> tuple[Array, Array]:
    """Frequencies, and the power at each (n_channels, n_frequencies, n_seconds), overlapping."""
    size = round(sfreq)
    seconds = sliding_window_view(data, size, axis=1)[:, :: size // 2]
    ramp = np.linspace(-1, 1, size)
    slopes = seconds @ ramp / (ramp @ ramp)
    level = seconds - seconds.mean(axis=2, keepdims=True) - slopes[..., None] * ramp
    hz, power = periodogram(level, sfreq)
    return hz, power.swapaxes(1, 2)


def _hum(hz: Array, power: Array, at: float) -> Array:
    """The amplitude of a line at this frequency, above the power on either side of it."""
    distance = np.abs(hz - at)
    line, beside = distance < 1.5, (distance >= 1.5) & (distance < 4.5)
    excess = power[:, line].sum(axis=1) - line.sum() * np.median(power[:, beside], axis=1)
    return np.asarray(np.sqrt(2 * excess.clip(0)))


def _without_holes(row: Array) -> Array:
    """Lost samples are bridged, since a wireless headset nearly always loses a few."""
    known = np.flatnonzero(np.isfinite(row))
    if not len(known):
        return np.zeros(len(row))
    return np.asarray(np.interp(np.arange(len(row)), known, row[known]))
