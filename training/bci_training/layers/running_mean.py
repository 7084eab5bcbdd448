"""Features less the user's own recent mean, which a model carries in its state."""

import torch
from torch import Tensor, nn


class RunningMean(nn.Module):
    def __init__(self, memory: float, prior: float) -> None:
        """In windows: how long the mean remembers, and what its first value, zero, counts as."""
        super().__init__()
        self.memory, self.prior = memory, prior

    def forward(self, features: Tensor, mean: Tensor, count: Tensor) -> tuple[Tensor, Tensor]:
        """The `count`th window's features less the mean, and the next mean."""
        changes = features - mean
        return changes, mean + changes / (count + self.prior).clamp(max=self.memory)

    def play(self, features: Tensor) -> Tensor:
        """The changes (n_windows, n_features) through a whole session."""
        changes, mean = torch.empty_like(features), torch.zeros(features.shape[1])
        for row, count in enumerate(torch.arange(len(features)) + 1.0):
            changes[row], mean = self.forward(features[row], mean, count)
        return changes
