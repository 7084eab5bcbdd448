"""The convolutional network of Li et al. 2022, which LR-CNN and its baselines share."""

from collections.abc import Sequence

import torch
from torch import nn

from bci_server.errors import BciError

KERNELS = (7, 7, 6)


def convolutions(kernels: Sequence[int], n_rows: int, n_samples: int, n_out: int) -> nn.Sequential:
    """The paper's Table 1: (batch, n_rows, n_samples) to logits, each row filtered on its own."""
    layers = nn.Sequential(nn.Unflatten(1, (1, n_rows)))
    maps = 1
    for filters, kernel, stride in zip((16, 32, 16), kernels, (2, 2, 1), strict=True):
        layers.extend([nn.Conv2d(maps, filters, (1, kernel), (1, stride)), nn.LeakyReLU()])
        maps, n_samples = filters, (n_samples - kernel) // stride + 1
        if n_samples < 1:
            raise BciError("The window is too short for the kernels. Raise sfreq or the window.")
    layers.extend([nn.Flatten(), nn.Linear(n_rows * maps * n_samples, n_out)])
    layers.to(memory_format=torch.channels_last)  # type: ignore[call-overload]  # Faster on a CPU.
    return layers
