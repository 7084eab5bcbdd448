"""Blinks and clenches as buttons. These are eye and muscle signals, not brain signals."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from bci_server.errors import BciError, some
from bci_server.pipeline.data import Array, RawBlock
from bci_server.pipeline.detectors.gestures import RATE, Blinks, Clenches
from bci_server.pipeline.electrodes.channels import position
from bci_server.pipeline.electrodes.sites import read_sites
from bci_server.pipeline.events import Switch
from bci_server.pipeline.model.spec import Preprocessing
from bci_server.pipeline.preprocessing.filters import FilterBank
from bci_server.pipeline.preprocessing.repair import Repair
from bci_server.pipeline.preprocessing.resample import Resampler, delay
from bci_server.pipeline.snapshot import DETECTOR, checked
from bci_server.pipeline.stage import Stage

# Best first. The first group of which the cap has any is used.
FRONTAL = ("Fp1 Fp2", "Fpz", "AF7 AF8", "AF3 AF4", "AFz", "F3 F4", "F1 F2", "F5 F6", "F7 F8", "Fz")
TEMPORAL = ("T7 T8", "FT7 FT8", "TP7 TP8", "T9 T10", "FT9 FT10", "TP9 TP10")
MUSE = {"TP9", "TP10"}

SFREQ = 160  # Hz, to which the channels are resampled.
EYE_BAND, MUSCLE_BAND = (1.6, 6.0), (20.0, 45.0)
MUSE_EYE_BAND = (0.01, 6.0)  # A Muse has already high-passed its signal about as much.
# Values, at `RATE`.
SETTLE = RATE // 2  # After a break, while the filters ring.
WARM_UP, MEMORY = RATE // 2, 20 * RATE  # The least and the most from which noise is judged.
RECENT = 4 * RATE  # The eye signal's median over these is its zero.
SMOOTHING = RATE // 10  # Of the muscle's power.

# A clench's RMS is this many times the usual on every channel, and at least so many microvolts.
FRONTAL_CLENCH, TEMPORAL_CLENCH, LEAST_CLENCH = 2.0, 3.0, 6.0
SQUEEZE = 8.0  # With an eye signal this many times the muscle's, it is a squint or an eyebrow.
# A channel is loose if its noise is this many times the best one's, and so many microvolts.
LOOSE, QUIET = 4.0, 15.0
SHIFT = 250.0  # Microvolts of eye signal with which it is the headset that moves.
LEAK = 0.5  # The share of the muscle's RMS that counts as noise in the eye signal.
HANDLED = 1500.0  # Microvolts in the eye signal that mean a hand on the headset.


@dataclass(frozen=True)
class SwitchChannels:
    """Which of a cap's channels the switches read."""

    names: tuple[str, ...]
    """Those for the eyes come first. All show the jaw."""
    rows: tuple[int, ...]
    n_eyes: int
    n_frontal: int


def switch_channels(ch_names: tuple[str, ...]) -> SwitchChannels:
    sites = read_sites(ch_names).names

    def best(groups: tuple[str, ...]) -> list[str]:
        found = ([site for site in group.split() if site in sites] for group in groups)
        return next(filter(None, found), [])

    frontal, temporal = best(FRONTAL), best(TEMPORAL)
    # A Muse's reference is on the forehead, so its blinks show behind the ears.
    if {*temporal} == MUSE and sum(position(site) is not None for site in sites) <= 6:
        frontal = []
    if not (names := (*frontal, *temporal)):
        raise BciError(
            "Switches need a frontal or temporal channel, such as Fp1, AF7, Fz, T7 or TP9, and "
            f"this cap has {some(ch_names)}. If those are misnamed, name them with `channels`. "
            "If not, move an electrode to the forehead, or leave out `switches`."
        )
    rows = tuple(map(sites.index, names))
    return SwitchChannels(names, rows, len(frontal or temporal), len(frontal))


class Switches(Stage):
    """Its thresholds are multiples of the user's own noise over the last 20 seconds."""

    def __init__(self) -> None:
        self._channels = SwitchChannels((), (), 0, 0)
        self._clenches, self._is_worn = Clenches(), True
        self._signals: _Signals | None = None

    def adopt(self, ch_names: tuple[str, ...], sfreq: float) -> None:
        before, self._channels = self._channels, switch_channels(ch_names)
        channels = self._channels
        if channels.names != before.names:
            self._blinks = Blinks()
            self._history = np.empty((channels.n_eyes + len(channels.names), 0), np.float32)
            """The size of each eye signal, then of each muscle signal. Infinite where unusable."""
        is_frontal = np.arange(len(channels.names)) < channels.n_frontal
        self._clench = np.where(is_frontal, FRONTAL_CLENCH, TEMPORAL_CLENCH)

    def on_presence(self, worn: bool) -> None:
        self._is_worn = worn

    def on_raw_block(self, block: RawBlock, seq: int) -> Iterator[Switch]:
        if self._signals is None:
            self._signals = _Signals(self._channels, block)
        signals = self._signals
        eyes, muscles, usable = signals(block)
        if signals.count <= SETTLE or not self._is_worn or np.abs(eyes).min(0).max() > HANDLED:
            self._forget_gestures()
            return
        if not usable.any():
            return
        history = self._history
        sizes = np.vstack([np.abs(eyes), muscles], dtype=np.float32)
        sizes[~np.concatenate([usable[: len(eyes)], usable])] = np.inf
        self._history = np.hstack([history, sizes])[:, -MEMORY:]
        if history.shape[1] < WARM_UP:
            return
        values = self._combine(eyes, muscles, usable, history).T.tolist()
        for now, (eye, noise, strength) in enumerate(values, signals.count - len(values)):
            clench = self._clenches.update(now, strength, signals.is_movement)
            blink = self._blinks.update(now, eye, noise)
            if blink and blink.name == "blink" and self._clenches.is_held:
                blink = None  # The jaw moves the electrodes too.
            for name, start in filter(None, (blink, clench)):
                yield Switch(
                    type="switch",
                    seq=seq,
                    name=name,
                    start=signals.seconds(start),
                    end=block.end,
                    lsl_time=block.lsl_time,
                )

    def interrupt(self) -> None:
        self._signals = None
        self._forget_gestures()

    def snapshot(self) -> dict[str, Array]:
        return {
            f"{_KEY}sites": np.array(self._channels.names),
            f"{_KEY}noise": np.minimum(self._history, _UNUSABLE),
            f"{_KEY}blinks": np.array(self._blinks.sizes, dtype=float),
            f"{_KEY}votes": np.array(self._blinks.votes),
        }

    def restore(self, snapshot: dict[str, Array]) -> None:
        """What was learnt on other channels says nothing about these, so it is passed over."""
        if not np.array_equal(snapshot.get(f"{_KEY}sites", ()), self._channels.names):
            return
        rows = len(self._history)
        n_values, n_blinks = (np.size(snapshot.get(_KEY + key, ())) for key in ("noise", "blinks"))
        history = checked(snapshot, f"{_KEY}noise", (rows, n_values // rows))
        blinks = Blinks()
        blinks.sizes.extend(checked(snapshot, f"{_KEY}blinks", (n_blinks,)).tolist())
        blinks.votes = int(checked(snapshot, f"{_KEY}votes", ()))
        self._history = np.where(history < _UNUSABLE, history, np.inf).astype(np.float32)
        self._blinks = blinks

    def _combine(self, eyes: Array, muscles: Array, usable: Array, history: Array) -> Array:
        """Three rows: the eye signal, its noise, and the muscles' strength over their threshold."""
        n_eyes, combined = len(eyes), np.zeros((3, eyes.shape[1]))
        # A low quantile, since blinks can fill half of the time. It lies at 0.385 deviations.
        noise, tone = _quantile(history[:n_eyes], 0.3) / 0.385, _quantile(history[n_eyes:], 0.5)
        if (sound := _sound(noise, usable[:n_eyes])).any():
            # What both sides share, which leaves out a sideways glance and one electrode's pop.
            seen = eyes[sound]
            combined[0] = np.maximum(seen.min(axis=0), 0) + np.minimum(seen.max(axis=0), 0)
            combined[1] = np.maximum(noise[sound].min(), LEAK * muscles[:n_eyes][sound].min(axis=0))
        if (sound := _sound(tone, usable)).any():
            thresholds = np.maximum(self._clench * tone, LEAST_CLENCH)
            combined[2] = (muscles[sound] / thresholds[sound, None]).min(axis=0)
        return combined

    def _forget_gestures(self) -> None:
        self._blinks.interrupt()
        self._clenches.interrupt()


class _Signals:
    """One unbroken stretch of the chosen channels, as eye and muscle signals at `RATE`."""

    def __init__(self, channels: SwitchChannels, first: RawBlock) -> None:
        names, n_eyes = channels.names, channels.n_eyes
        self._rows, self._n_eyes, self._origin = list(channels.rows), n_eyes, first.start
        self._sign = 1 if channels.n_frontal else -1
        self._repair, self._offset = Repair(len(names)), None
        self._resampler = Resampler(first.sfreq, SFREQ, len(names))
        eye_band = MUSE_EYE_BAND if {*names} <= MUSE else EYE_BAND
        self._eye_filter = _filter(names[:n_eyes], eye_band, order=1)
        self._muscle_filter = _filter(names, MUSCLE_BAND, order=4)
        self._left_over = np.empty((len(names), 0))
        self._eyes = np.empty((n_eyes, 0))
        self._powers = np.zeros((len(names), RATE))
        self.count = 0

    def __call__(self, block: RawBlock) -> tuple[Array, Array, Array]:
        """The new values of the eyes' signals and the muscles' RMS, and which channels work."""
        raw = block.data[self._rows]
        _, signal = self._repair(raw.astype(float))
        if self._offset is None:  # One sample is a poor zero under mains hum.
            self._offset = signal.mean(axis=1, keepdims=True)
        signal = np.hstack([self._left_over, self._resampler(signal - self._offset)])
        size = signal.shape[1] // _EACH
        signal, self._left_over = signal[:, : size * _EACH], signal[:, size * _EACH :]
        self.count += size

        eyes = _means(self._eye_filter(signal[: self._n_eyes])[0]) * self._sign
        self._eyes = np.hstack([self._eyes, eyes])[:, -RECENT:]
        self._zero = _quantile(self._eyes, 0.5)[:, None]
        powers = _means(self._muscle_filter(signal)[0] ** 2)
        self._powers = np.hstack([self._powers, powers])[:, -RATE:]
        smoothed = sum(self._powers[:, -size - lag : RATE - lag] for lag in range(SMOOTHING))
        return eyes - self._zero, np.sqrt(smoothed / SMOOTHING), np.ptp(raw, axis=1) > 0

    def is_movement(self) -> bool:
        """Whether the eye signal has just swung too far for the muscle to be a clench."""
        eyes = np.abs(self._eyes[:, -RATE // 2 :] - self._zero).min(axis=0).max()
        muscle = np.sqrt(self._powers[: self._n_eyes, -RATE // 4 :].mean())
        return bool(eyes > min(SQUEEZE * muscle, SHIFT))

    def seconds(self, value: int) -> float:
        return round(self._origin + value / RATE - delay(SFREQ) / SFREQ, 6)


_KEY = f"{DETECTOR}switches."
_EACH = SFREQ // RATE
_UNUSABLE = np.float32(1e30)  # A profile holds only finite numbers.


def _filter(names: tuple[str, ...], band: tuple[float, float], order: int) -> FilterBank:
    design = Preprocessing(channels=names, sfreq=SFREQ, bands=(band,), filter_order=order)
    return FilterBank(design, len(names))


def _means(signal: Array) -> Array:
    means: Array = signal.reshape(len(signal), -1, _EACH).sum(axis=2) / _EACH
    return means


def _quantile(rows: Array, share: float) -> Array:
    # np.quantile takes ten times as long.
    at = int(share * rows.shape[1])
    return np.partition(rows, at, axis=1)[:, at]


def _sound(noise: Array, usable: Array) -> Array:
    """Which channels to trust: those that work, and aren't far noisier than the best."""
    best = noise.min(where=usable, initial=np.inf)
    sound: Array = usable & (noise < max(LOOSE * best, QUIET))
    return sound
