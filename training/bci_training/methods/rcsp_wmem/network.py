"""Spatial filters, db3 sub-band entropy, and the two-layer network that reads it."""

import pywt
import torch
from torch import Tensor, nn

from bci_server.pipeline.data import Array
from bci_training.layers.scaling import Standardiser
from bci_training.networks import Schedule, apply, train_network
from bci_training.windows import Windows

LEVELS = 3


class SubBandEntropy(nn.Module):
    """Windows to log entropies (batch, n_filters * 4), the finest scale first.

    Each squared coefficient is taken as a share p of all the components' energy, and a sub-band's
    entropy is the sum of -p log p over it. Shares within the sub-band alone would discard its
    power, which is all that CSP separates.
    """

    def __init__(self, filters: Array) -> None:
        super().__init__()
        wavelet = pywt.Wavelet("db3")
        self.filters = torch.tensor(filters, dtype=torch.float32)
        self.kernels = torch.tensor([[wavelet.rec_lo], [wavelet.rec_hi]])

    def forward(self, windows: Tensor) -> Tensor:
        approximation = (self.filters @ windows[:, 0]).flatten(0, 1)[:, None]
        squares = []
        for _ in range(LEVELS):
            halves = nn.functional.conv1d(
                nn.functional.pad(approximation, (4, 5)), self.kernels, stride=2
            )
            approximation = halves[:, :1]
            squares.append(halves[:, 1] ** 2)
        squares.append(approximation[:, 0] ** 2)
        bands = [band.reshape(-1, len(self.filters), band.shape[-1]) + 1e-20 for band in squares]
        total = torch.cat(bands, -1).sum((1, 2), keepdim=True)
        entropies = [-(band / total * torch.log(band / total)).sum(-1) for band in bands]
        return torch.log(torch.stack(entropies, -1).flatten(1) + 1e-9)


class Network(nn.Module):
    def __init__(
        self, entropy: SubBandEntropy, rows: Windows, n_hidden: int, n_classes: int
    ) -> None:
        super().__init__()
        self.entropy, self.scale = entropy, Standardiser(rows.data)
        self.layers = nn.Sequential(
            nn.Linear(rows.data.shape[1], n_hidden), nn.Tanh(), nn.Linear(n_hidden, n_classes)
        )

    def learn(self, rows: Windows, weights: Array, schedule: Schedule, seed: int) -> None:
        """Train the two layers on `rows` of entropies."""
        inputs, labels = (
            torch.tensor(apply(self.scale, rows.data)),
            torch.tensor(rows.labels).long(),
        )
        shares = torch.tensor(weights / weights.mean(), dtype=torch.float32)

        def loss(batch: Tensor) -> Tensor:
            scores = self.layers(inputs[batch])
            losses = nn.functional.cross_entropy(scores, labels[batch], reduction="none")
            return (shares[batch] * losses).mean()

        train_network(self.layers, loss, rows.people, schedule, seed)

    def forward(self, windows: Tensor) -> tuple[Tensor, Tensor]:
        features = self.scale(self.entropy(windows))
        return self.layers(features), features
