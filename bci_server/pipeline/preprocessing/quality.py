"""Finds each channel's faults in one window."""

from functools import lru_cache

import numpy as np

from bci_server.pipeline.data import Array

UNUSABLE = ("invalid", "flat", "clipped", "noisy")
"""Faults for which a channel is interpolated. The others are only reported."""

PLAUSIBLE = (0.05, 2000.0)  # Microvolts RMS in the model's bands.
CLIPPED_SHARE = 0.1
OUTLIER = 8.0  # Times the median channel's amplitude.
MAINS = 50.0  # Microvolts.
ARTEFACT = 300.0  # Microvolts RMS in the median channel.


def channel_faults(raw: Array, bands: Array, sfreq: float) -> dict[str, Array]:
    """A mask (n_channels,) for each fault that some channel has.

    `raw` is (n_channels, n_inputs) at `sfreq`, with NaN where invalid, and `bands` is the same
    stretch filtered, (n_bands, n_channels, n_samples).
    """
    n_railed, hum = _at_rails(raw).sum(axis=1), _hum(raw, sfreq).max(axis=1)
    clipped = n_railed > CLIPPED_SHARE * raw.shape[1] + 2
    rms = np.sqrt(np.vecdot(bands, bands).sum(axis=0) / bands.shape[2])
    # Most windows are plainly clean, and are spared the rest. An invalid channel's hum is NaN.
    usual = PLAUSIBLE[0] <= rms.min() <= rms.max() <= min(ARTEFACT, OUTLIER * rms.min())
    if usual and hum.max() <= MAINS and not clipped.any():
        return {}
    span = np.ptp(raw, axis=1)
    invalid, flat = np.isnan(span), span == 0
    clipped &= ~flat
    level = np.log(rms + 1e-20)
    live = ~(invalid | flat | clipped)
    typical = _median(level[live])
    # Scaled by the spread, so that a cap whose gains all differ has no outliers.
    margin = max(np.log(OUTLIER), 7 * _median(np.abs(level[live] - typical)))
    tiny, huge = rms < PLAUSIBLE[0], rms > PLAUSIBLE[1]
    dead = live & tiny & (level < typical - margin)
    noisy = live & (level > typical + margin)
    live &= ~(dead | noisy)
    faults = {
        "invalid": invalid,
        "flat": flat | dead,
        "clipped": clipped,
        "noisy": noisy,
        "mains": hum > np.maximum(MAINS, 3 * rms),
        "scale": live & (tiny | huge),
        "artefact": live & ~huge & (rms > ARTEFACT) & (typical > np.log(ARTEFACT)),
    }
    return {fault: mask for fault, mask in faults.items() if mask.any()}


def _at_rails(raw: Array) -> Array:
    top, bottom = raw.max(axis=1, keepdims=True), raw.min(axis=1, keepdims=True)
    at_rails: Array = (raw == top) | (raw == bottom)
    return at_rails


def _hum(raw: Array, sfreq: float) -> Array:
    """Amplitudes (n_channels, 2) at 50 and 60 Hz. NaN for an invalid channel."""
    hum: Array = np.abs((raw @ _mains_probes(sfreq, raw.shape[1])).view(np.complex64))
    return hum


def _median(values: Array) -> float:
    # np.median takes ten times as long on so few.
    return sorted(values.tolist())[(len(values) - 1) // 2] if len(values) else 0.0


@lru_cache(maxsize=32)
def _mains_probes(sfreq: float, size: int) -> Array:
    """Columns that measure the cosine and the sine at 50 Hz, then at 60 Hz."""
    mains = np.array([50.0, 50.0, 60.0, 60.0])
    phase = 2 * np.pi * np.arange(size)[:, None] / sfreq * mains
    taper = np.hanning(size)[:, None] * (mains < sfreq / 2) * 4 / size
    probes = np.cos(phase - np.pi / 2 * np.array([0, 1, 0, 1])) * taper
    centred: Array = (probes - probes.mean(axis=0)).astype(np.float32)
    return centred
