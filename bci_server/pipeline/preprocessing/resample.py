"""Streaming, causal, anti-aliased resampling between any two rates."""

from fractions import Fraction
from functools import lru_cache
from math import ceil

import numpy as np

from bci_server.pipeline.data import Array

MAX_PHASES = 256
GATHERED = 2**15  # Values copied at once. More would leave each thread holding megabytes.


def delay(sfreq: float) -> int:
    """Output samples by which the signal lags.

    It depends on the output rate alone, even when no resampling is needed, so that a model sees
    the same window from every amplifier.
    """
    return max(5, round(0.04 * sfreq))


class Resampler:
    """A polyphase windowed-sinc filter. Output k reads no input later than k / sfreq_out."""

    def __init__(self, sfreq_in: float, sfreq_out: float, n_channels: int) -> None:
        ratio = _fraction(sfreq_in) / _fraction(sfreq_out)
        self._down, self._up = ratio.as_integer_ratio()
        self._kernels = _kernels(ratio, delay(sfreq_out))
        self._tail = np.zeros((n_channels, self._kernels.shape[1] - 1))
        self._n_in = self._n_out = 0

    def inputs_for(self, n_out: int) -> int:
        """How many inputs span the same time as `n_out` outputs."""
        return -(-n_out * self._down // self._up)

    def __call__(self, block: Array) -> Array:
        """(n_channels, n_in) to (n_channels, n_out)."""
        down, up = self._down, self._up
        n_phases, n_taps = self._kernels.shape
        n_in, size = self._n_in + block.shape[1], block.shape[1]
        n_out = -(-n_in * up // down)
        # Counted from this block's start, so that the integers stay small for ever.
        first = self._n_out * down - self._n_in * up
        newest, part = np.divmod(np.arange(first, first + (n_out - self._n_out) * down, down), up)
        signal = np.empty((len(block), n_taps - 1 + size))
        np.concatenate([self._tail, block], axis=1, out=signal)
        self._tail, self._n_in, self._n_out = signal[:, size:], n_in, n_out
        if down == up:  # The kernel is then 1 at its middle and 0 elsewhere: a plain delay.
            return signal[:, n_taps // 2 - 1 :][:, :size]
        row, sample = signal.strides
        spans = np.ndarray((size, len(signal), n_taps), float, signal, 0, (sample, row, sample))
        resampled, phases = np.empty((len(newest), len(block))), part * n_phases // up
        most = ceil(GATHERED / (len(block) * n_taps))
        for at in range(0, len(newest), most):
            some = slice(at, at + most)
            # One dot product an output: a matrix product would round differently for each chunking.
            np.vecdot(spans[newest[some]], self._kernels[phases[some], None], out=resampled[some])
        return resampled.T


def _fraction(sfreq: float) -> Fraction:
    return Fraction(sfreq).limit_denominator(10_000)


@lru_cache(maxsize=32)
def _kernels(ratio: Fraction, lag: int) -> Array:
    """Taps (n_phases, n_taps), oldest input first."""
    n_phases, half = min(ratio.denominator, MAX_PHASES), float(lag * ratio)
    ages = np.arange(ceil(2 * half))[::-1] + np.arange(n_phases)[:, None] / n_phases
    offsets = ages - half
    inside = np.clip(1 - (offsets / half) ** 2, 0, None)
    kaiser = np.i0(6 * np.sqrt(inside)) * (inside > 0)
    taps: Array = np.sinc(offsets / max(float(ratio), 1)) * kaiser
    taps /= taps.sum(axis=1, keepdims=True)
    return taps
