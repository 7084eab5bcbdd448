"""Sub-band power from Burg's autoregressive spectrum, and its smoothing over time."""

import math
from collections.abc import Sequence

import numpy as np
import torch
from scipy.signal import lfilter
from torch import Tensor, nn

from bci_server.pipeline.data import Array

RESOLUTION = 0.125  # Hz between the spectrum's samples: autoregressive peaks are narrow.


def burg(signal: Tensor, order: int) -> tuple[Tensor, Tensor]:
    """Signals (..., n_samples) to coefficients (..., order + 1), the first 1, and noise power."""
    forward = backward = signal
    noise = (signal * signal).mean(-1, keepdim=True)
    zero = torch.zeros_like(noise)
    coefficients = mirrored = zero + 1
    for _ in range(order):
        forward, backward = forward[..., 1:], backward[..., :-1]
        energy = (forward * forward + backward * backward).sum(-1, keepdim=True)
        # Kept just inside the unit circle, so that a pure tone or a flat channel stays finite.
        reflection = -1.99999 * (forward * backward).sum(-1, keepdim=True) / (energy + 1e-20)
        forward, backward = forward + reflection * backward, backward + reflection * forward
        padded, shifted = torch.cat([coefficients, zero], -1), torch.cat([zero, mirrored], -1)
        coefficients, mirrored = padded + reflection * shifted, shifted + reflection * padded
        noise = noise * (1 - reflection * reflection)
    return coefficients, noise


class BandPower(nn.Module):
    """Windows to the log of the mean power density, shape (batch, n_channels, n_sub_bands)."""

    def __init__(self, sub_bands: Sequence[tuple[float, float]], sfreq: float, order: int) -> None:
        super().__init__()
        counts = [math.ceil((high - low) / RESOLUTION) for low, high in sub_bands]
        grids = [
            low + (high - low) * (torch.arange(count) + 0.5) / count
            for (low, high), count in zip(sub_bands, counts, strict=True)
        ]
        phases = torch.outer(torch.arange(order + 1), 2 * math.pi / sfreq * torch.cat(grids))
        self.cosines, self.sines, self.order = phases.cos(), phases.sin(), order
        self.means = torch.block_diag(*(torch.full((n, 1), 2 / sfreq / n) for n in counts))

    def forward(self, windows: Tensor) -> Tensor:
        coefficients, noise = burg(windows, self.order)
        real, imaginary = coefficients @ self.cosines, coefficients @ self.sines
        density = noise / (real * real + imaginary * imaginary + 1e-12)
        return torch.log((density @ self.means).sum(1) + 1e-12)


def gaussian_taps(sigma: float) -> Array:
    """The causal half of a Gaussian kernel, newest window first. `sigma` is in windows."""
    lags = np.arange(math.floor(3 * sigma) + 1)
    return np.asarray(np.exp(-0.5 * (lags / (sigma or 1)) ** 2), np.float32)


def smooth(rows: Array, taps: Array) -> Array:
    """One session's rows, as `Smoother` gives them one at a time."""
    weights = lfilter(taps, [1, 0], np.ones(len(rows)))
    return np.asarray(lfilter(taps, [1, 0], rows, axis=0).T / weights, np.float32).T


class Smoother(nn.Module):
    """Its state is the last few rows, each with a 1 that tells it from the zeros at the start."""

    def __init__(self, taps: Array, width: int) -> None:
        super().__init__()
        self.taps, self.width = torch.tensor(taps), width + 1
        self.n_state = len(taps) * self.width

    def forward(self, row: Tensor, state: Tensor) -> tuple[Tensor, Tensor]:
        history = torch.cat([row, torch.ones_like(row[:, :1]), state[:, : -self.width]], 1)
        sums = self.taps @ history.reshape(-1, len(self.taps), self.width)
        return sums[:, :-1] / sums[:, -1:], history
