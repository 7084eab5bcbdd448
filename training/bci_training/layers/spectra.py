"""Short-time power as one matrix product, which any ONNX runtime can run."""

import numpy as np
import torch
from torch import Tensor, nn

from bci_server.pipeline.data import Array


class ShortTimePower(nn.Module):
    """Signals (..., n_samples) to power (..., n_frames, n_frequencies).

    A frame begins at each sample in `starts`. A Hann `taper` makes this a short-time Fourier
    transform, and a Gaussian one a Morlet transform. White noise of unit variance has power 1.
    """

    def __init__(self, starts: Array, taper: Array, frequencies: Array, sfreq: float) -> None:
        super().__init__()
        offsets = np.arange(len(taper))
        phases = 2 * np.pi * np.outer(offsets / sfreq, frequencies)
        taper = taper[:, None] / np.linalg.norm(taper)
        self.frames = torch.tensor(starts[:, None] + offsets)
        self.cosines = torch.tensor(taper * np.cos(phases), dtype=torch.float32)
        self.sines = torch.tensor(taper * np.sin(phases), dtype=torch.float32)

    def forward(self, signals: Tensor) -> Tensor:
        frames = signals[..., self.frames]
        return (frames @ self.cosines).square() + (frames @ self.sines).square()
