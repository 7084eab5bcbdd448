"""Batch normalisation's statistics, for networks that train for few steps."""

from collections.abc import Callable

import torch
from torch import Tensor, nn

_SAMPLE, _BATCH = 1024, 64


def norms(network: nn.Module) -> list[nn.BatchNorm1d | nn.BatchNorm2d]:
    return [each for each in network.modules() if isinstance(each, nn.BatchNorm1d | nn.BatchNorm2d)]


def measure_norms(network: nn.Module, forward: Callable[[Tensor], object], inputs: Tensor) -> None:
    """Measure the statistics afresh, as running means lag the weights and include dropout."""
    network.eval()
    for norm in norms(network):
        norm.train().reset_running_stats()
        norm.momentum = None
    rows = torch.randperm(len(inputs))[:_SAMPLE]
    with torch.no_grad():
        for batch in rows.tensor_split(max(1, len(rows) // _BATCH)):
            forward(inputs[batch])
    network.eval()
