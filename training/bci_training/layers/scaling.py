"""Feature scaling that exports with the network."""

import torch
from torch import Tensor, nn

from bci_server.pipeline.data import Array


class Standardiser(nn.Module):
    """Gives each column of the training `rows` zero mean and unit variance."""

    def __init__(self, rows: Array) -> None:
        super().__init__()
        self.mean = torch.tensor(rows.mean(axis=0, dtype=float), dtype=torch.float32)
        self.scale = torch.tensor(rows.std(axis=0, dtype=float) + 1e-4, dtype=torch.float32)

    def forward(self, rows: Tensor) -> Tensor:
        return (rows - self.mean) / self.scale
