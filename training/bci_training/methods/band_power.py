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

from bci_server.errors import BciError
from bci_server.pipeline.model.spec import Positive, Preprocessing
from bci_training.export import export_torch
from bci_training.layers.cap_regression import CapRegression
from bci_training.layers.scalp import laplacian, mirror
from bci_training.method import Example, Fitted, Method
from bci_training.networks import apply
from bci_training.windows import TrainingData

LIMIT = 1.5  # Standard deviations. An unusual head or an artefact then counts for only so much.


class BandPower(Method):
    example = Example("rhythm", "workload", {"method.symmetric": False})

    edges: tuple[Positive, ...] = Field((1, 4, 6, 8, 10, 12, 14, 18, 24, 31, 40), min_length=2)
    """Between the bands, in Hz."""
    penalties: tuple[Positive, ...] = Field((2, 4), min_length=1)
    """Ridge penalties for the inner folds to choose from, relative to a feature's variance."""
    symmetric: bool = False
    """Average the hemispheres, for a state that has no side."""

    def fit(self, data: TrainingData) -> Fitted:
        power = _RelativePower(data.spec.preprocessing, self.edges, self.symmetric)
        rows = data.stack(lambda session: apply(power, session.data), key=self)
        whole = rows.data[rows.copies == ""]
        mean, spread = whole.mean(axis=0), whole.std(axis=0) + 1e-3
        rows = replace(rows, data=((rows.data - mean) / spread).clip(-LIMIT, LIMIT))
        regression = CapRegression(rows, len(data.spec.classes), self.penalties)
        network = _Network(power, torch.tensor(mean), torch.tensor(spread), regression)
        return replace(export_torch(network, data.spec), notes=regression.notes)


class _RelativePower(nn.Module):
    """Windows to log power less its mean, as referenced and again against near neighbours."""

    def __init__(
        self, preprocessing: Preprocessing, edges: tuple[float, ...], symmetric: bool
    ) -> None:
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
        sites = np.eye(len(preprocessing.channels))
        references = [sites, laplacian(preprocessing.channels)]
        if symmetric:
            sites = np.unique((sites + sites[mirror(preprocessing.channels)]) / 2, axis=0)
        self.sites = torch.tensor(sites, dtype=torch.float32)
        self.references = torch.tensor(np.array(references), dtype=torch.float32)

    def forward(self, windows: Tensor) -> Tensor:
        spectra = self.references @ (windows @ self.waves)[:, :, None]
        power = torch.log(spectra.square() @ self.pooling + 1e-6)
        return (self.sites @ (power - power.mean((3, 4), keepdim=True))).flatten(1)


class _Network(nn.Module):
    def __init__(
        self, power: _RelativePower, mean: Tensor, spread: Tensor, regression: CapRegression
    ) -> None:
        super().__init__()
        self.power, self.mean, self.spread, self.regression = power, mean, spread, regression

    def forward(self, windows: Tensor, present: Tensor) -> tuple[Tensor, Tensor]:
        features = ((self.power(windows) - self.mean) / self.spread).clip(-LIMIT, LIMIT)
        return self.regression(features, present), features


METHOD = BandPower
