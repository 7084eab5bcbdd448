"""Each channel's share of the power in each band, then a calibrated linear read-out.

A window is read on its own, so neither the order of recordings nor the time into a session can
matter, and nor can the amplifier's gain.
"""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import torch
from pydantic import Field
from scipy.signal.windows import tukey
from torch import Tensor, nn

from bci_server.pipeline.errors import BciError
from bci_server.pipeline.spec import Positive, Preprocessing
from bci_training.export import export_torch
from bci_training.method import Example, Fitted, Method
from bci_training.methods._cap_regression import CapRegression
from bci_training.networks import apply
from bci_training.windows import TrainingData


class BandPower(Method):
    example = Example("rhythm", "workload")

    edges: tuple[Positive, ...] = Field((1, 4, 6, 8, 10, 12, 14, 18, 24, 31, 40), min_length=2)
    """Between the bands, in Hz."""
    penalties: tuple[Positive, ...] = Field((0.3, 1, 3, 10), min_length=1)
    """Ridge penalties for the inner folds to choose from, relative to a feature's variance."""

    def fit(self, data: TrainingData) -> Fitted:
        power = _RelativePower(data.spec.preprocessing, self.edges)
        rows = data.stack(lambda session: apply(power, session.data), key=self)
        whole = rows.data[rows.copies == ""]
        mean, spread = whole.mean(axis=0), whole.std(axis=0) + 1e-3
        rows = replace(rows, data=(rows.data - mean) / spread)
        regression = CapRegression(rows, len(data.spec.classes), self.penalties)
        network = _Network(power, torch.tensor(mean), torch.tensor(spread), regression)
        return replace(export_torch(network, data.spec), notes=regression.notes)


class _RelativePower(nn.Module):
    """Windows to log power (batch, n_channels * n_bands), less the window's mean."""

    def __init__(self, preprocessing: Preprocessing, edges: tuple[float, ...]) -> None:
        super().__init__()
        size = preprocessing.n_samples
        frequencies = np.fft.rfftfreq(size, 1 / preprocessing.sfreq)
        frequencies = frequencies[frequencies < edges[-1]]
        bands = np.array([(a <= frequencies) & (frequencies < b) for a, b in pairwise(edges)]).T
        if not bands.any(axis=0).all():
            raise BciError(
                f"Band edges must rise by at least {1 / preprocessing.window:g} Hz, the window's "
                f"resolution, and stay under {preprocessing.sfreq / 2:g} Hz."
            )
        phases = 2 * np.pi * np.outer(np.arange(size) / preprocessing.sfreq, frequencies)
        waves = np.hstack([np.cos(phases), np.sin(phases)]) * tukey(size, 0.25)[:, None]
        self.waves = torch.tensor(waves, dtype=torch.float32)
        self.pooling = torch.tensor(np.tile(bands / bands.sum(axis=0), (2, 1)), dtype=torch.float32)

    def forward(self, windows: Tensor) -> Tensor:
        power = torch.log((windows @ self.waves).square() @ self.pooling + 1e-6).flatten(1)
        return power - power.mean(1, keepdim=True)


class _Network(nn.Module):
    def __init__(
        self, power: _RelativePower, mean: Tensor, spread: Tensor, regression: CapRegression
    ) -> None:
        super().__init__()
        self.power, self.mean, self.spread, self.regression = power, mean, spread, regression

    def forward(self, windows: Tensor, present: Tensor) -> tuple[Tensor, Tensor]:
        features = (self.power(windows) - self.mean) / self.spread
        return self.regression(features, present), features


METHOD = BandPower
