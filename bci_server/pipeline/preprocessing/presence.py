"""Tells a head from a desk, from the unfiltered signal alone.

Each test looks for something that a head can't give, so a signal that is merely odd counts as
worn. Nobody is there if each channel is:

- flat, or often at the rails: an open input saturates, and on a head even mains is never level;
- tiny beneath mains or drift: a contact that bad is never that quiet;
- a copy of another: two places on a scalp differ;
- steady noise, unrelated to the others: a head conducts, so its channels correlate.

Saturation that was resampled afterwards counts as worn. docs/signal.md has the figures.
"""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from math import ceil
from typing import NamedTuple

import numpy as np

from bci_server.pipeline.data import Array
from bci_server.pipeline.preprocessing.repair import LIMIT
from bci_server.pipeline.ring_buffer import RingBuffer

# Seconds. An epoch is just under 1 s, so that its verdict is in before a 1 s window ends.
EPOCH, STEP = 0.95, 0.5
TO_LEAVE, TO_RETURN = 2, 3  # Epochs in a row that must agree before the verdict changes.
OUTLASTS_A_JOLT = 4  # As many, for a flat or saturated signal, which a knock also gives.
HANDLING = 5.0  # Seconds that it takes to lift a headset off and put it down.
BAND = (3.0, 40.0)  # Hz: above drift and below mains.
MAX_CHANNELS, MIN_SFREQ = 256, 500  # Beyond these, channels and samples are skipped.

# Amplitudes are in microvolts, and are RMS in the band except for the rails'.
FLOOR = 0.3  # No amplifier is this quiet, so the unit is wrong and amplitudes prove nothing.
WILD = 300.0  # A channel this large is evidence neither way.
RAIL_SPAN, RAIL_MARGIN, RAIL_SHARE = 1000.0, 3.0, 0.2
QUIET, SWAMPED = 3.0, 100.0  # A channel is empty if quiet, with mains or drift so many times more.
COPY = np.array([(0.02, 0.8), (0.1, 0.35)])  # A copy's own signal: share of its power, amplitude.
LEAK = 1e-3  # So much of the mains or drift may also seem to be a copy's own.
PEAK = 4.5  # The log of a rhythm's power over the spectrum's trend. Noise reaches about 3.5.
LASTING_PEAK = 5.5  # The same, summed over n epochs and divided by the root of n.
MUSCLE = 1.0  # Log power that rises this much across the band is from muscle, and not noise.

FLAT = "every channel is flat"
SATURATED = "the channels swing from one end of the amplifier's range to the other"
EMPTY = "the channels hold only mains hum or drift"
ALIKE = "the channels are copies of each other"
NOISE = "the channels hold only unrelated noise"


class _NoiseTest(NamedTuple):
    """Limits that independent noise stays under, and that EEG exceeds in one way or the other."""

    n_channels: int
    n_epochs: int
    correlation: float
    """Of the most alike pair of channels."""
    unsteadiness: float
    """The standard deviation over the epochs of a channel's log power."""


# The fewer the channels, the further apart they may be, and the longer it takes to be sure.
NOISE_TESTS = (
    _NoiseTest(16, 3, 0.48, 0.9),
    _NoiseTest(8, 3, 0.37, 0.75),
    _NoiseTest(6, 8, 0.25, 0.55),
    _NoiseTest(4, 16, 0.18, 0.45),
    _NoiseTest(3, 50, 0.1, 0.38),
)


def _suspect(n_epochs: int) -> float:
    """Seconds of signal that can't be trusted, once a test of so many epochs has found nobody."""
    return HANDLING + EPOCH + STEP * (TO_LEAVE + n_epochs)


LONGEST_SUSPECT = _suspect(NOISE_TESTS[-1].n_epochs)


@dataclass(frozen=True)
class PresenceChange:
    """The headset was put on, or taken off."""

    worn: bool
    cause: str
    """What shows that nobody is there, in words for the user. Empty when worn."""
    ago: float
    """Seconds for which it has surely been worn, or for which it may have been coming off."""


class Presence:
    """Follows whether the headset is worn. It is, until the signal shows otherwise."""

    def __init__(self) -> None:
        self.worn, self.cause = True, ""
        self._live = np.zeros(0, bool)
        self._recent: deque[tuple[Array, Array, Array]] = deque(maxlen=1)
        """The correlations, trends and peaks of the live channels, in each of the newest epochs."""
        self.rewind()

    def rewind(self) -> None:
        """Begin a recording, whose first epoch decides alone."""
        self._n_epochs = self._dissent = 0
        self._recent.clear()

    def interrupt(self, n_channels: int, sfreq: float) -> None:
        """Begin an unbroken stretch of signal. The verdict stands."""
        self._rows = slice(None, None, ceil(n_channels / MAX_CHANNELS))
        self._stride = max(1, int(sfreq // MIN_SFREQ))
        self._sfreq = sfreq / self._stride
        self._size = round(EPOCH * self._sfreq)
        self._ring = RingBuffer((len(range(n_channels)[self._rows]),), self._size, np.float64)
        self._n_inputs = self._n_steps = 0

    def follow(self, data: Array) -> Iterator[tuple[int, PresenceChange]]:
        """Take (n_channels, n_samples). Each change comes with the sample that revealed it."""
        first = -self._n_inputs % self._stride
        self._n_inputs += data.shape[1]
        kept, at = data[self._rows, first :: self._stride], 0
        while at < kept.shape[1]:
            stop = self._size + round(self._n_steps * STEP * self._sfreq)
            block = kept[:, at : at + stop - self._ring.count]
            self._ring.append(block)
            at += block.shape[1]
            if self._ring.count == stop:
                self._n_steps += 1
                if self._changes(self._ring.take(stop - self._size, stop)):
                    change = PresenceChange(self.worn, self.cause, self._ago())
                    yield first + (at - 1) * self._stride, change

    def _ago(self) -> float:
        if self.worn:
            return EPOCH + STEP * (TO_RETURN - 2)  # The first of those epochs may straddle it.
        return _suspect(len(self._recent) if self.cause == NOISE else OUTLASTS_A_JOLT - TO_LEAVE)

    def _changes(self, epoch: Array) -> bool:
        """Judge an epoch, and say whether it changed the verdict."""
        top, bottom = epoch.max(axis=1), epoch.min(axis=1)
        valid = (top < LIMIT) & (bottom > -LIMIT)
        if not valid.any():
            return False
        self._n_epochs += 1
        varies = valid & (top > bottom)
        cause = self._cause(epoch, top, bottom, varies) if varies.any() else FLAT
        self._dissent = self._dissent + 1 if bool(cause) == self.worn else 0
        to_leave = OUTLASTS_A_JOLT if cause in (FLAT, SATURATED) else TO_LEAVE
        if self._dissent < min(to_leave if self.worn else TO_RETURN, self._n_epochs):
            return False
        self.worn, self.cause, self._dissent = not cause, cause, 0
        return True

    def _cause(self, epoch: Array, top: Array, bottom: Array, varies: Array) -> str:
        """What shows that no channel is on a head, if anything does."""
        if not varies.all():
            epoch, top, bottom = epoch[varies], top[varies], bottom[varies]
        saturated = _saturated(epoch, top, bottom)
        epoch = epoch - epoch.mean(axis=1, keepdims=True)
        fourier, trend = _bases(self._size, self._sfreq)
        spectra = epoch @ fourier
        power = spectra[:, ::2] ** 2 + spectra[:, 1::2] ** 2 + 1e-60
        rms, log_power = np.sqrt(power.sum(axis=1)), np.log(power)
        background = log_power @ trend
        peaks = log_power - background
        rhythmic = peaks.max(axis=1) > PEAK
        total = np.sqrt(np.vecdot(epoch, epoch) / self._size)
        empty = (rms > FLOOR) & (rms < QUIET) & (total > SWAMPED * rms)
        # A generator's sine is decoded. Beneath larger mains, a rhythm may be an aliased harmonic.
        copies = _copies(spectra, rms, total) & ~(rhythmic & (total < 2 * rms))
        off = saturated | empty | copies
        if off.any() and (off | (rms > WILD)).all():
            return SATURATED if saturated.any() else EMPTY if empty.any() else ALIKE
        live, rows = ~(saturated | empty), varies.copy()
        rows[varies] = live
        is_noise = self._is_noise(spectra[live], background[live], peaks[live], rows)
        return NOISE if is_noise and not rhythmic[live].any() else ""

    def _is_noise(self, spectra: Array, background: Array, peaks: Array, live: Array) -> bool:
        """A head conducts, so its channels share signal. Noise is unrelated, and steady."""
        test = next((test for test in NOISE_TESTS if len(spectra) >= test.n_channels), None)
        if not np.array_equal(live, self._live):
            self._live, self._recent = live, deque(maxlen=test.n_epochs if test else 1)
        if test is None:
            return False
        # Whitened, so that every frequency counts, whatever the noise's colour.
        white = spectra * np.exp(-background / 2).repeat(2, axis=1)
        white /= np.sqrt(np.vecdot(white, white) + 1e-60)[:, None]
        self._recent.append((white @ white.T - np.eye(len(white)), background, peaks))
        if len(self._recent) < test.n_epochs:
            return False
        correlations, backgrounds, all_peaks = zip(*self._recent, strict=True)
        if np.abs(sum(correlations)).max() >= test.correlation * test.n_epochs:
            return False
        # A weak rhythm, such as alpha, shows once the epochs are added up.
        if np.max(sum(all_peaks)) > LASTING_PEAK * np.sqrt(test.n_epochs):
            return False
        levels = np.array(backgrounds)
        is_steady = levels.mean(axis=2).std(axis=0).max() < test.unsteadiness
        return bool(is_steady and np.mean(levels[..., -1] - levels[..., 0]) < MUSCLE)


def _saturated(epoch: Array, top: Array, bottom: Array) -> Array:
    """Large mains on a head still carries EEG, which keeps its peaks from being level."""
    wide: Array = top - bottom > RAIL_SPAN
    if wide.any():
        at_rails = (epoch > top[:, None] - RAIL_MARGIN) | (epoch < bottom[:, None] + RAIL_MARGIN)
        wide &= at_rails.mean(axis=1) > RAIL_SHARE
    return wide


def _copies(spectra: Array, rms: Array, total: Array) -> Array:
    """The channels that differ from another by no more than an amplifier's own noise."""
    unit = spectra / rms[:, None]
    correlations = unit @ unit.T
    # An exact copy was made by software, and may well be of EEG.
    own = 1 - np.where(correlations < 1 - 1e-12, correlations, 0).max(axis=1, initial=0) ** 2
    excess = np.sqrt(own) * rms - LEAK * total
    small = (own < COPY[:, :1]) & (excess < COPY[:, 1:])
    copies: Array = small.any(axis=0) & (rms > FLOOR)
    return copies


@lru_cache(maxsize=32)
def _bases(size: int, sfreq: float) -> tuple[Array, Array]:
    """Two matrices. One takes an epoch to the band's cosines and sines, less any drift.

    The other takes a log spectrum to the power law that fits it.
    """
    bins = np.arange(ceil(BAND[0] * size / sfreq), BAND[1] * size / sfreq)
    taper = np.hanning(size)
    waves = np.exp(2j * np.pi * np.outer(np.arange(size), bins) / size) * taper[:, None]
    fourier = waves.view(np.float64) * np.sqrt(2 / (size * taper @ taper))
    drift = np.linalg.qr(np.vander(np.linspace(-1, 1, size), 3))[0]
    line = np.linalg.qr(np.vander(np.log(bins), 2))[0]
    return fourier - drift @ (drift.T @ fourier), line @ line.T
