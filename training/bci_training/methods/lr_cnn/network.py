"""The wide logistic regression and the convolutional network, whose logits are added."""

from collections.abc import Sequence
from itertools import combinations

import torch
from torch import Tensor, nn

from bci_server.pipeline.data import Array
from bci_server.pipeline.model.spec import Spec
from bci_training.layers.convolutions import convolutions
from bci_training.layers.flashes import Scaled

_POOL = 4  # Samples in one of adaptation's features.
_RISE, _FALL = 0.03, 0.08  # Seconds over which the ends of a `span` fade.


class Network(nn.Module):
    def __init__(
        self,
        spec: Spec,
        windows: Array,
        codes: Tensor,
        kernels: Sequence[int],
        span: tuple[float, float] | None = None,
    ) -> None:
        super().__init__()
        n_bands, n_channels, self.n_samples = spec.preprocessing.shape
        self.baseline = round(spec.preprocessing.baseline * spec.preprocessing.sfreq)
        self.scaled, self.fade = Scaled(windows), torch.ones(self.n_samples)
        if span:
            times = (
                spec.preprocessing.tmin + torch.arange(self.n_samples) / spec.preprocessing.sfreq
            )
            self.fade = ((times - span[0]) / _RISE).sigmoid() * (
                (span[1] - times) / _FALL
            ).sigmoid()
        # Column 0 of each trait is unknown, and stands in for categories that nobody trained.
        self.tables = []
        for trait, categories in enumerate(spec.participant.values()):
            seen = torch.cat([torch.zeros(1, dtype=torch.int64), codes[:, trait]]).unique()
            column = (torch.arange(len(categories) + 1)[:, None] == seen).float().argmax(1)
            self.tables.append(torch.eye(len(seen))[column])
        sizes = [table.shape[1] for table in self.tables] or [1]
        n_eeg, n_sparse = n_bands * n_channels * self.n_samples, sum(sizes)
        n_crossed = sum(a * b for a, b in combinations(sizes, 2))
        n_crossed += n_eeg * (n_sparse - len(sizes))
        self.wide = nn.Linear(n_eeg + n_sparse + n_crossed, len(spec.classes))
        nn.init.zeros_(self.wide.weight)
        self.embedding = nn.Linear(n_sparse, self.n_samples, bias=False)
        n_rows = n_bands * n_channels + 1
        self.deep = convolutions(kernels, n_rows, self.n_samples, len(spec.classes))

    def forward(self, windows: Tensor, participant: Tensor) -> tuple[Tensor, Tensor]:
        epochs = windows[..., -self.n_samples :]
        if self.baseline:  # Again, as a free-running window is longer than an epoch.
            epochs = epochs - epochs[..., : self.baseline].mean(-1, keepdim=True)
        epochs = self.scaled(epochs) * self.fade
        eeg = epochs.flatten(1)
        traits = [table[participant[:, trait]] for trait, table in enumerate(self.tables)]
        sparse = torch.cat(traits, 1) if traits else torch.ones_like(eeg[:, :1])
        # Equation 2's products: of each two traits, and of each known category with each sample.
        pairs = [*combinations(traits, 2), *((t[:, 1:], eeg) for t in traits if t.shape[1] > 1)]
        crossed = [(a[:, :, None] * b[:, None]).flatten(1) for a, b in pairs]
        wide = self.wide(torch.cat([eeg, sparse, *crossed], 1))
        deep = self.deep(torch.cat([epochs, self.embedding(sparse)[:, None]], 1))
        return wide + deep, nn.functional.avg_pool1d(epochs, _POOL).flatten(1)


class Anonymous(nn.Module):
    """A network without its `participant` input, for a recipe that names no traits."""

    def __init__(self, network: nn.Module) -> None:
        super().__init__()
        self.network = network

    def forward(self, windows: Tensor) -> tuple[Tensor, Tensor]:
        scores, features = self.network(windows, torch.zeros(0))
        return scores, features
