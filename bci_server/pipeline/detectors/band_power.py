"""Each channel's power in the classic bands, at every step."""

from collections.abc import Iterator
from math import isfinite

import numpy as np

from bci_server.pipeline.data import Array, RawWindow
from bci_server.pipeline.events import Bands
from bci_server.pipeline.periodogram import periodogram
from bci_server.pipeline.stage import Stage

BANDS = {"delta": (1, 4), "theta": (4, 8), "alpha": (8, 13), "beta": (13, 30), "gamma": (30, 45)}
"""In Hz, each from its lower edge to just under its upper one."""


def band_powers(signal: Array, sfreq: float) -> Array:
    """(n_channels, n_samples) to (n_bands, n_channels)."""
    frequencies, power = periodogram(signal - signal.mean(1, keepdims=True, dtype=float), sfreq)
    # A measured rate is never quite round, and must not tip a bin over a band's edge.
    frequencies = frequencies.round()
    within = [(low <= frequencies) & (frequencies < high) for low, high in BANDS.values()]
    powers: Array = within @ power.T
    return powers


class BandPower(Stage):
    def on_raw_window(self, window: RawWindow, seq: int) -> Iterator[Bands]:
        powers = band_powers(window.data, window.sfreq)
        with np.errstate(invalid="ignore"):  # A flat channel has no shares.
            shares = powers / powers.sum(axis=0)
        yield Bands(
            type="bands",
            seq=seq,
            start=window.start,
            end=window.end,
            lsl_time=window.lsl_time,
            absolute=_by_name(powers, window.ch_names),
            relative=_by_name(shares, window.ch_names),
            quality=window.quality,
            reasons=window.reasons,
        )


def _by_name(values: Array, ch_names: tuple[str, ...]) -> dict[str, dict[str, float | None]]:
    return {
        band: {
            name: float(f"{value:.5g}") if isfinite(value) else None
            for name, value in zip(ch_names, row, strict=True)
        }
        for band, row in zip(BANDS, values.tolist(), strict=True)
    }
