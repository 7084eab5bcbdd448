"""The convolutional network of Li et al. 2022, which LR-CNN and its baselines share."""

from collections.abc import Sequence

from torch import Tensor, nn

from bci_server.pipeline.errors import BciError

KERNELS = (7, 7, 6)


def convolutions(kernels: Sequence[int], n_rows: int, n_samples: int, n_out: int) -> nn.Sequential:
    """The paper's Table 1: (batch, n_rows, n_samples) to logits, each row filtered on its own."""
    layers = nn.Sequential(nn.Flatten(0, 1), nn.Unflatten(1, (1, n_samples)))
    maps = 1
    for filters, kernel, stride in zip((16, 32, 16), kernels, (2, 2, 1), strict=True):
        layers.extend([nn.Conv1d(maps, filters, kernel, stride), nn.LeakyReLU()])
        maps, n_samples = filters, (n_samples - kernel) // stride + 1
        if n_samples < 1:
            raise BciError("The window is too short for the kernels. Raise sfreq or the window.")
    width = n_rows * maps * n_samples
    return layers.extend([_Rows(width), nn.Linear(width, n_out)])


class _Rows(nn.Module):
    def __init__(self, width: int) -> None:
        super().__init__()
        self.width = width

    def forward(self, maps: Tensor) -> Tensor:
        return maps.reshape(-1, self.width)
