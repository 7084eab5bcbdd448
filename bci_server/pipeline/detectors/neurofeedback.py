"""A band's power against the user's own baseline, as a level from 0 to 1."""

from collections.abc import Iterator
from math import ceil, exp, log, nan

import numpy as np

from bci_server.errors import BciError, some
from bci_server.pipeline.data import Array, RawWindow
from bci_server.pipeline.electrodes.channels import canonical
from bci_server.pipeline.events import Level
from bci_server.pipeline.periodogram import periodogram
from bci_server.pipeline.preprocessing.quality import UNUSABLE
from bci_server.pipeline.settings import NeurofeedbackSettings
from bci_server.pipeline.snapshot import SESSION_ONLY
from bci_server.pipeline.stage import Stage

GAIN = 0.25 / log(2)  # Each doubling of the power adds 0.25 to the level.
MOST_CHANGE = 0.09  # Of the level, in a step.
HOLD = 3.0  # Seconds for which the level is held through blinks and clenches.
# Blinks and movement raise the first band's power, and muscle the second's.
SLOW, MUSCLE = (1, 4), (30, 45)
ARTEFACT = np.log([[10.0], [5.0]])  # Times the channel's lower quartile in each.
MEMORY, INTERVAL = 60.0, 0.5  # Seconds of windows that give the quartile, and between them.
LEAST_CLEAN = 0.15  # The share of the baseline's windows that must be clean.


class Neurofeedback(Stage):
    """Each channel is compared with its own baseline, so one that drops out shifts nothing."""

    def __init__(self, settings: NeurofeedbackSettings, step: float) -> None:
        self._settings, self._step = settings, step
        band, over = _hertz(settings.band), _hertz(settings.over) if settings.over else set()
        if band < over:
            # A share has a ceiling, so take the ratio to the rest. The taper leaks 1 Hz each way.
            over = over - {min(band) - 1, *band, max(band) + 1} or over - band
        self._bands = [_hertz(SLOW), _hertz(MUSCLE), band, over]
        self._every = max(1, round(INTERVAL / step))
        self._n_baseline = ceil(settings.baseline / (self._every * step))
        self._n_kept = max(2 * self._n_baseline, ceil(MEMORY / (self._every * step)))
        self._names: tuple[str, ...] = ()

    def adopt(self, ch_names: tuple[str, ...], sfreq: float) -> None:
        names = tuple(dict.fromkeys(map(canonical, self._settings.channels))) or ch_names
        if missing := [name for name in names if name not in ch_names]:
            raise BciError(
                f"Neurofeedback is to use {some(missing)}, but this cap has {some(ch_names)}. "
                "Choose its channels from those."
            )
        if (highest := max(map(max, filter(None, self._bands)))) > sfreq / 2:
            raise BciError(
                f"Neurofeedback is to use {highest} Hz, but a signal sampled at {sfreq:g} Hz holds "
                f"nothing above {sfreq / 2:g}. Choose a lower band."
            )
        self._rows = [ch_names.index(name) for name in names]
        if names != self._names:
            self._names = names
            self._history = np.empty((0, 3, len(names)), np.float32)
            """Each window's `_measure`."""
            self._baseline = np.full(len(names), nan)
            self._smoothed, self._level, self._held, self._count = 0.0, 0.5, HOLD, 0.0

    def on_raw_window(self, window: RawWindow, seq: int) -> Iterator[Level]:
        if window.quality == "bad":
            self._held = HOLD
        else:
            self._follow(self._measure(window))
        yield Level(
            type="level",
            seq=seq,
            start=window.start,
            end=window.end,
            lsl_time=window.lsl_time,
            value=round(self._level, 4) if self._held < HOLD else None,
        )

    def snapshot(self) -> dict[str, Array]:
        """Only for this session: on another day the electrodes sit differently."""
        progress = np.array([self._smoothed, self._level, self._held, self._count])
        parts = (np.array(self._identity), self._history, self._baseline, progress)
        return dict(zip(_KEYS, parts, strict=True))

    def restore(self, snapshot: dict[str, Array]) -> None:
        if str(snapshot.get(_KEYS[0])) != self._identity:
            return
        try:
            history, baseline, progress = (snapshot[key] for key in _KEYS[1:])
            self._history = history.astype(np.float32).reshape(-1, 3, len(self._names))
            self._baseline = baseline.astype(float).reshape(len(self._names))
            self._smoothed, self._level, self._held, self._count = map(float, progress)
        except (KeyError, TypeError, ValueError):
            raise BciError("The saved neurofeedback baseline is damaged.") from None

    @property
    def _identity(self) -> str:
        return f"{self._settings.model_dump_json()} {self._step} {self._names}"

    def _measure(self, window: RawWindow) -> Array:
        """Logs (3, n_channels) of slow power, muscle power and the band's. NaN where unusable."""
        signal = window.data[self._rows].astype(float)
        ramp = np.linspace(-1, 1, signal.shape[1])
        signal -= signal.mean(1, keepdims=True) + np.outer(signal @ ramp / (ramp @ ramp), ramp)
        power = periodogram(signal, window.sfreq)[1]  # A 1 s window has a bin for each hertz.
        sums = [power[:, [hz for hz in band if hz < power.shape[1]]].sum(1) for band in self._bands]
        with np.errstate(divide="ignore", invalid="ignore"):
            slow, muscle, band, over = np.log(sums)
            measures = np.array([slow, muscle, band - over if self._settings.over else band])
        faulty = {name for fault in UNUSABLE for name in window.reasons.get(fault, ())}
        measures[:, ~np.isfinite(measures).all(0) | [name in faulty for name in self._names]] = nan
        return measures

    def _follow(self, measures: Array) -> None:
        if self._count % self._every == 0:
            self._history = np.concatenate([self._history, [measures]], dtype=np.float32)
            self._history = self._history[-self._n_kept :]
        self._count += 1
        # NaN sorts last, so each channel's quartile is of its own usable windows.
        ranked = np.sort(self._history[:, :2], axis=0)
        quartile = np.take_along_axis(ranked, np.isfinite(ranked).sum(0, keepdims=True) // 4, 0)[0]
        if np.isnan(self._baseline).all():
            self._take_baseline(quartile + ARTEFACT)
            if np.isnan(self._baseline).all():
                return
            self._held = 0.0
        changes = _clean(measures[None], quartile + ARTEFACT)[0] - self._baseline
        if np.isnan(changes).all():
            self._held += self._step
            return
        smoothing = self._settings.smoothing
        weight = 1 - exp(-self._step / smoothing) if smoothing else 1.0
        self._smoothed += weight * (float(np.nanmean(changes)) - self._smoothed)
        wanted = min(1.0, max(0.0, 0.5 + GAIN * self._smoothed))
        self._level += max(-MOST_CHANGE, min(MOST_CHANGE, wanted - self._level))
        self._held = 0.0

    def _take_baseline(self, limits: Array) -> None:
        if len(self._history) >= self._n_baseline:
            values = _clean(self._history, limits)
            enough = np.isfinite(values).sum(axis=0) >= LEAST_CLEAN * self._n_baseline
            self._baseline[enough] = np.nanmean(values[:, enough], axis=0)


_KEYS = tuple(f"{SESSION_ONLY}level.{key}" for key in ("for", "history", "baseline", "progress"))


def _clean(measures: Array, limits: Array) -> Array:
    """The band's measure (n_windows, n_channels), with NaN where there is an artefact."""
    spoilt = (measures[:, :2] > limits).any(axis=1)
    # What spoils half of the channels is surely in the others too.
    is_widespread = 2 * spoilt.sum(axis=1) >= np.isfinite(measures[:, 2]).sum(axis=1)
    return np.where(spoilt | is_widespread[:, None], nan, measures[:, 2])


def _hertz(band: tuple[float, float]) -> set[int]:
    return set(range(ceil(band[0]), ceil(band[1])))
