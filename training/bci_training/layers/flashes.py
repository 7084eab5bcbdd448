"""What LR-CNN and its baselines share: a balanced sample of flashes, and their scaling."""

from dataclasses import replace

import numpy as np
import onnx
import torch
from onnx import helper, numpy_helper
from torch import Tensor, nn

from bci_server.pipeline.data import Array
from bci_training.export.graphs import rename
from bci_training.method import Fitted
from bci_training.windows import TrainingData, Windows

LIMIT = 6.0  # Standard deviations.


def balanced_sample(data: TrainingData, most: int) -> tuple[Windows, Array]:
    """At most `most` windows in time order, as many of each class, and the classes' log shares."""
    rows, rng = data.stack(), np.random.default_rng(data.seed)
    counts = np.bincount(rows.labels)
    size = min(counts.min(), most // len(counts))
    _, person, lengths = np.unique(rows.people, return_inverse=True, return_counts=True)
    picks = []
    for label in range(len(counts)):
        pool = np.flatnonzero(rows.labels == label)
        # A long recording mustn't crowd the other people out.
        chances = 1 / lengths[person[pool]]
        picks.append(rng.choice(pool, size, replace=False, p=chances / chances.sum()))
    return rows[np.sort(np.concatenate(picks))], np.log(counts / counts.sum())


def balanced_by_repeats(data: TrainingData) -> tuple[Windows, Array]:
    """As `balanced_sample`, but every window, with the rarer classes' repeated."""
    rows = data.stack()
    counts = np.bincount(rows.labels)
    picks = [np.resize(np.flatnonzero(rows.labels == c), counts.max()) for c in range(len(counts))]
    return rows[np.sort(np.concatenate(picks))], np.log(counts / counts.sum())


def with_prior(fitted: Fitted, log_shares: Array) -> Fitted:
    """A decoder trained on balanced classes, with probabilities for their true shares."""
    model, offsets = onnx.ModelProto(), (log_shares - log_shares.mean()).astype(np.float32)
    model.CopyFrom(fitted.graph)
    rename(model.graph, "scores", "balanced")
    model.graph.initializer.append(numpy_helper.from_array(offsets, "prior"))
    model.graph.node.append(helper.make_node("Add", ["balanced", "prior"], ["scores"]))
    return replace(fitted, graph=model, scores=lambda inputs: fitted.scores(inputs) + offsets)


class Scaled(nn.Module):
    """Windows to (batch, n_bands * n_channels, n_samples), in the training data's deviations."""

    def __init__(self, windows: Array) -> None:
        super().__init__()
        self.deviations = torch.tensor(windows.std(axis=(0, 3)).reshape(-1, 1) + 1e-9)

    def forward(self, windows: Tensor) -> Tensor:
        return (windows.flatten(1, 2) / self.deviations).clamp(-LIMIT, LIMIT)
