"""The two branches, the autoencoder that fuses them, and the adversary."""

from itertools import pairwise

import numpy as np
import torch
from pydantic import Field, PositiveInt
from scipy.signal.windows import hann
from torch import Tensor, nn
from torch.nn import functional

from bci_server.pipeline.data import Array
from bci_server.pipeline.model.spec import Frozen, Positive, Preprocessing
from bci_training.layers.spectra import ShortTimePower

ROWS = np.hstack([np.arange(7, 15, 0.5), np.arange(17, 31)])  # Hz: 16 of mu and 14 of beta.
FRAME = 0.2  # Seconds: 50 samples at the paper's 250 Hz.
N_SPECTRAL = 60
ACTIVITY = 0.2  # The mean activation that the sparsity penalty asks of a unit.


class Resolution(Frozen):
    """How finely the two branches see a window. The defaults are the paper's."""

    columns: int = Field(90, ge=30)
    """Of the image."""
    row_step: int = Field(1, ge=1, le=2)
    """With 2, the image has every other frequency."""
    floor: Positive = 0.3
    """Added to the power before its logarithm, or chance nulls would be the strongest feature."""
    samples_per_step: PositiveInt = 1
    """Of the Bi-LSTM."""

    @property
    def rows(self) -> Array:
        return ROWS[:: self.row_step]


class Image(nn.Module):
    """Signals (batch, n_signals, n_samples) to log power (batch, 1, n_signals * rows, columns)."""

    def __init__(self, preprocessing: Preprocessing, resolution: Resolution) -> None:
        super().__init__()
        columns, self.floor = resolution.columns, resolution.floor
        size = round(FRAME * preprocessing.sfreq)
        starts = np.arange(columns) * (preprocessing.n_samples - size) // columns
        taper = hann(size, sym=False)
        self.power = ShortTimePower(starts, taper, resolution.rows, preprocessing.sfreq)

    def forward(self, signals: Tensor) -> Tensor:
        levels = torch.log(self.power(signals) + self.floor)
        return levels.transpose(2, 3).flatten(1, 2).unsqueeze(1)


class Spectral(nn.Sequential):
    """The paper's table 2. Time is the axis that is pooled most."""

    def __init__(self, image: Image, height: int, width: int, filters: tuple[int, int]) -> None:
        first, second = filters
        n_rows, n_columns = ((height - 6) // 2 - 4) // 2, ((width - 6) // 3 - 4) // 4
        super().__init__(
            image,
            *self._block(1, first, kernel=7, pool=(2, 3)),
            *self._block(first, second, kernel=5, pool=(2, 4)),
            nn.Flatten(),
            nn.Dropout(0.5),
            nn.Linear(second * n_rows * n_columns, N_SPECTRAL),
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

    def __init__(self, n_signals: int, memory: int, samples_per_step: int) -> None:
        super().__init__()
        self.lstm = nn.LSTM(n_signals * samples_per_step, memory, bidirectional=True)

    def forward(self, signals: Tensor) -> Tensor:
        steps = signals.transpose(1, 2).reshape(signals.shape[0], -1, self.lstm.input_size)
        onward, backward = self.lstm(steps.transpose(0, 1))[0].chunk(2, dim=2)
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
        # The decoder's sigmoid can only give values between 0 and 1, so its target gets one too.
        error = (self.decode(code).sigmoid() - inputs.detach().sigmoid()).square().mean()
        mean = code.mean(0).clamp(1e-6, 1 - 1e-6)
        on, off = ACTIVITY, 1 - ACTIVITY
        divergence = on * torch.log(on / mean) + off * torch.log(off / (1 - mean))
        return code, error, divergence.mean()


class Network(nn.Module):
    """With no `memory` and no `code`, this is the paper's comparison: the CNN alone.

    The branches read the channels, or else what `spatial` (n_signals, n_channels) makes of them.
    """

    def __init__(
        self,
        preprocessing: Preprocessing,
        n_classes: int,
        filters: tuple[int, int],
        memory: int,
        code: tuple[int, ...],
        resolution: Resolution,
        spatial: Array | None = None,
    ) -> None:
        super().__init__()
        self.scale = nn.Buffer(torch.ones(()))
        self.spatial = None if spatial is None else nn.Buffer(torch.tensor(spatial).float())
        n_signals = len(preprocessing.channels if spatial is None else spatial)
        image, height = Image(preprocessing, resolution), n_signals * len(resolution.rows)
        self.branches = nn.ModuleList([Spectral(image, height, resolution.columns, filters)])
        if memory:
            self.branches.append(Temporal(n_signals, memory, resolution.samples_per_step))
        widths = (N_SPECTRAL + memory, *code)
        self.stack = nn.ModuleList(SparseAutoencoder(*pair) for pair in pairwise(widths))
        self.normalise = _standardiser(widths[-1])
        self.classifier = nn.Linear(widths[-1], n_classes)

    def signals(self, windows: Tensor) -> Tensor:
        signals = windows[:, 0] if self.spatial is None else self.spatial @ windows[:, 0]
        return signals / self.scale

    def branch_features(self, windows: Tensor) -> Tensor:
        """(batch, 60 + memory): the CNN's, then the Bi-LSTM's."""
        signals = self.signals(windows)
        return torch.cat([branch(signals) for branch in self.branches], dim=1)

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
