"""Finds the latency of a user's response, without labels.

Background EEG knows nothing of the flashes, so it moves a detector's output equally at every
latency. A response to some of the flashes adds variance at one, which then weighs most.
"""

import torch
from torch import Tensor, nn

from bci_server.pipeline.model.spec import Preprocessing

STEP, SPREAD = 0.02, 0.025  # Seconds between latencies, and their deviation among people.
SHARPNESS = 80.0  # Log weight of a latency for each unit of relative variance.
SETTLING, MEMORY = 200, 2000  # Flashes until the variances count half, and until they fade.
_START = 10  # Flashes' worth of belief, at first, that outputs have mean 0 and variance 1.


class LatencySearch(nn.Module):
    """Its state is the count of flashes, then each latency's running mean and variance less 1."""

    def __init__(self, network: nn.Module, preprocessing: Preprocessing, reach: float) -> None:
        super().__init__()
        steps, n_samples = max(1, round(reach / STEP)), preprocessing.n_samples
        latencies = STEP * torch.arange(-steps, steps + 1)
        shifts = (latencies * preprocessing.sfreq).round().long()
        self.samples = (shifts[:, None] + torch.arange(n_samples)).clamp(0, n_samples - 1)
        self.network, self.prior = network, -0.5 * (latencies / SPREAD) ** 2
        self.size, self.n_state = len(latencies), 1 + 2 * len(latencies)

    def forward(
        self, windows: Tensor, participant: Tensor, state: Tensor
    ) -> tuple[Tensor, Tensor, Tensor]:
        shifted = windows[..., self.samples].permute(0, 3, 1, 2, 4).flatten(0, 1)
        scores, features = self.network(shifted, participant.repeat_interleave(self.size, 0))
        scores = scores.reshape(-1, self.size, scores.shape[1])
        odds = scores[..., -1] - scores[..., 0]

        count, mean, excess = state.split([1, self.size, self.size], dim=1)
        count = (count + 1).clamp(max=MEMORY)
        mean = mean + (odds - mean) / (count + _START)
        excess = excess + ((odds - mean) ** 2 - 1 - excess) / (count + _START)
        relative = (1 + excess) / (1 + excess).mean(1, keepdim=True)
        weights = (SHARPNESS * count / (count + SETTLING) * relative + self.prior).softmax(1)
        return (
            (weights[..., None] * scores).sum(1),
            features[self.size // 2 :: self.size],
            torch.cat([count, mean, excess], 1),
        )


class AnonymousSearch(LatencySearch):
    """Without the `participant` input, for a recipe that names no traits."""

    def forward(self, windows: Tensor, state: Tensor) -> tuple[Tensor, Tensor, Tensor]:  # type: ignore[override]
        return super().forward(windows, torch.zeros(0), state)
