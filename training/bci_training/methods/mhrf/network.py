"""The two branches, the autoencoder that fuses them, and the adversary."""

from itertools import pairwise

import numpy as np
import torch
from scipy.signal.windows import hann
from torch import Tensor, nn
from torch.nn import functional

from bci_server.pipeline.spec import Preprocessing
from bci_training.layers.spectra import ShortTimePower

ROWS = np.hstack([np.arange(7, 15, 0.5), np.arange(17, 31)])  # Hz: 16 of mu and 14 of beta.
N_COLUMNS = 90
FRAME = 0.2  # Seconds: 50 samples at the paper's 250 Hz.
N_SPECTRAL = 60
ACTIVITY = 0.2  # The mean activation that the sparsity penalty asks of a unit.


class Image(nn.Module):
    """Signals (batch, n_channels, n_samples) to log power (batch, 1, 30 * n_channels, 90)."""

    def __init__(self, preprocessing: Preprocessing) -> None:
        super().__init__()
        size = round(FRAME * preprocessing.sfreq)
        starts = np.arange(N_COLUMNS) * (preprocessing.n_samples - size) // N_COLUMNS
        self.power = ShortTimePower(starts, hann(size, sym=False), ROWS, preprocessing.sfreq)

    def forward(self, signals: Tensor) -> Tensor:
        # The floor keeps the spectrum's chance nulls from being the image's strongest feature.
        return torch.log(self.power(signals) + 0.3).transpose(2, 3).flatten(1, 2).unsqueeze(1)


class Spectral(nn.Sequential):
    """The paper's table 2. Time is the axis that is pooled most."""

    def __init__(self, preprocessing: Preprocessing, filters: tuple[int, int]) -> None:
        first, second = filters
        n_rows = ((len(ROWS) * len(preprocessing.channels) - 6) // 2 - 4) // 2
        super().__init__(
            Image(preprocessing),
            *self._block(1, first, kernel=7, pool=(2, 3)),
            *self._block(first, second, kernel=5, pool=(2, 4)),
            nn.Flatten(),
            nn.Dropout(0.5),
            nn.Linear(second * n_rows * 6, N_SPECTRAL),
        )
        # Three times as fast on a CPU.
        self.to(memory_format=torch.channels_last)  # type: ignore[call-overload]

    @staticmethod
    def _block(n_in: int, n_out: int, kernel: int, pool: tuple[int, int]) -> list[nn.Module]:
        # Pooling first leaves a sixth of the values to normalise and rectify.
        return [
            nn.Conv2d(n_in, n_out, kernel),
            nn.MaxPool2d(pool),
            nn.BatchNorm2d(n_out),
            nn.ReLU(),
        ]


class Temporal(nn.Module):
    """A Bi-LSTM whose two directions are multiplied (equation 3), then averaged over time."""

    def __init__(self, n_channels: int, memory: int) -> None:
        super().__init__()
        self.lstm = nn.LSTM(n_channels, memory, bidirectional=True)

    def forward(self, signals: Tensor) -> Tensor:
        onward, backward = self.lstm(signals.permute(2, 0, 1))[0].chunk(2, dim=2)
        product: Tensor = onward * backward
        return product.mean(0)


class SparseAutoencoder(nn.Module):
    """One layer of the stack (equation 5)."""

    def __init__(self, n_inputs: int, n_units: int) -> None:
        super().__init__()
        # Without normalisation, stacked sigmoids pass almost no gradient to the branches.
        self.normalise = _standardiser(n_inputs)
        self.encode = nn.Linear(n_inputs, n_units)
        self.decode = nn.Linear(n_units, n_inputs)
        nn.init.constant_(self.encode.bias, np.log(ACTIVITY / (1 - ACTIVITY)))

    def forward(self, inputs: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """The code, its mean squared reconstruction error, and its divergence from sparsity."""
        inputs = self.normalise(inputs)
        code = torch.sigmoid(self.encode(inputs))
        error = (self.decode(code) - inputs.detach()).square().mean()
        mean = code.mean(0).clamp(1e-6, 1 - 1e-6)
        on, off = ACTIVITY, 1 - ACTIVITY
        divergence = on * torch.log(on / mean) + off * torch.log(off / (1 - mean))
        return code, error, divergence.mean()


class Network(nn.Module):
    """With no `memory` and no `code`, this is the paper's comparison: the CNN alone."""

    def __init__(
        self,
        preprocessing: Preprocessing,
        n_classes: int,
        filters: tuple[int, int],
        memory: int,
        code: tuple[int, ...],
    ) -> None:
        super().__init__()
        self.scale = nn.Buffer(torch.ones(()))
        self.branches = nn.ModuleList([Spectral(preprocessing, filters)])
        if memory:
            self.branches.append(Temporal(len(preprocessing.channels), memory))
        widths = (N_SPECTRAL + memory, *code)
        self.stack = nn.ModuleList(SparseAutoencoder(*pair) for pair in pairwise(widths))
        self.normalise = _standardiser(widths[-1])
        self.classifier = nn.Linear(widths[-1], n_classes)

    def branch_features(self, windows: Tensor) -> Tensor:
        """(batch, 60 + memory): the CNN's, then the Bi-LSTM's."""
        return torch.cat([branch(windows[:, 0] / self.scale) for branch in self.branches], dim=1)

    def fuse(self, code: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """The fused features, and the stack's summed reconstruction error and divergence."""
        errors = divergences = torch.zeros(())
        for layer in self.stack:
            code, error, divergence = layer(code)
            errors, divergences = errors + error, divergences + divergence
        return self.normalise(code), errors, divergences

    def forward(self, windows: Tensor) -> tuple[Tensor, Tensor]:
        features = self.fuse(self.branch_features(windows))[0]
        return self.classifier(features), features


class Adversary(nn.Module):
    """Logistic regressors that name the domain (equations 12 and 13).

    They descend their loss while the features climb it, `strength` times as fast (Ganin's gradient
    reversal), so that one step serves both sides of equations 16 and 17.
    """

    def __init__(self, n_features: int, n_domains: int, strength: float) -> None:
        super().__init__()
        self.regressors, self.strength = nn.Linear(n_features, n_domains), strength
        self.prior = -float(np.log(max(1, n_domains - 1)))

    def forward(self, features: Tensor, domains: Tensor) -> Tensor:
        reversed_ = features.detach() - self.strength * (features - features.detach())
        scores = self.regressors(reversed_) + self.prior
        truth = functional.one_hot(domains, scores.shape[1]).float()
        total = functional.binary_cross_entropy_with_logits(scores, truth, reduction="sum")
        return total / len(truth)


def _standardiser(width: int) -> nn.Module:
    # Frozen, since `affine=False` can't be exported after an LSTM.
    return nn.BatchNorm1d(width, eps=1e-8).requires_grad_(False)
