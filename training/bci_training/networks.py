"""Mini-batch training with early stopping."""

import copy
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import torch
from pydantic import Field
from torch import Tensor, nn

from bci_server.errors import BciError
from bci_server.pipeline.data import Array
from bci_server.pipeline.model.spec import Frozen
from bci_training.progress import track
from bci_training.tuning import inner_folds


class Schedule(Frozen):
    """How long and how fast a network learns."""

    epochs: int = Field(30, ge=1)
    batch_size: int = Field(128, ge=2)
    learning_rate: float = Field(1e-3, gt=0)
    weight_decay: float = Field(1e-2, ge=0)
    anneal: bool = False
    """Let the learning rate fall to zero along a cosine."""
    patience: int = Field(5, ge=1)
    """Epochs without a better held-out loss before stopping."""
    held_out: float = Field(0.2, ge=0, le=0.5)
    """Share of the training people who decide when to stop. With 0, every epoch runs."""


@dataclass(frozen=True)
class History:
    held_out: Array
    """The rows that no step learnt from, fit for calibration."""
    losses: list[float]
    """Their loss after each epoch."""
    epochs: int
    """How many epochs the kept weights had."""


def train_network(
    network: nn.Module,
    loss: Callable[[Tensor], Tensor],
    people: Array,
    schedule: Schedule,
    seed: int,
    optimizer: torch.optim.Optimizer | None = None,
) -> History:
    """Minimise `loss(rows)`, the mean over those rows, where `people` has each row's person.

    `loss` can read `network.training` to augment, or to add a penalty, only while learning.
    The network is left in evaluation mode with its best weights. The optimizer defaults to AdamW.
    """
    torch.manual_seed(seed)
    rows, held_out = np.arange(len(people)), np.arange(0)
    if schedule.held_out:
        rows, held_out = list(inner_folds(people, round(1 / schedule.held_out)))[-1]
    optimizer = optimizer or torch.optim.AdamW(
        network.parameters(), schedule.learning_rate, weight_decay=schedule.weight_decay
    )
    # Batches of near-equal size, since batch normalisation fails on a last one of one row.
    n_batches = max(1, round(len(rows) / schedule.batch_size))
    cosine = torch.optim.lr_scheduler.CosineAnnealingLR if schedule.anneal else None
    annealing = cosine(optimizer, schedule.epochs * n_batches) if cosine else None
    losses: list[float] = []
    best, kept = None, schedule.epochs
    for epoch in track(range(1, schedule.epochs + 1), "Epochs"):
        network.train()
        for batch in torch.from_numpy(rows)[torch.randperm(len(rows))].tensor_split(n_batches):
            optimizer.zero_grad()
            value = loss(batch)
            if not math.isfinite(value.item()):
                raise BciError(f"Training diverged in epoch {epoch}. Lower the learning rate.")
            value.backward()
            optimizer.step()
            if annealing:
                annealing.step()
        network.eval()
        if not len(held_out):
            continue
        with torch.no_grad():
            batches = torch.from_numpy(held_out).split(schedule.batch_size)
            losses.append(sum(loss(batch).item() * len(batch) for batch in batches) / len(held_out))
        if losses[-1] <= min(losses):
            best, kept = copy.deepcopy(network.state_dict()), epoch
        elif epoch - kept >= schedule.patience:
            break
    if best is not None:
        network.load_state_dict(best)
    return History(held_out, losses, kept)


def apply(module: Callable[..., Tensor], *inputs: Array, batch_size: int = 256) -> Array:
    """`module` over arrays, a batch at a time and without gradients."""
    with torch.no_grad():
        batches = (
            module(*(torch.tensor(values[first : first + batch_size]) for values in inputs))
            for first in range(0, len(inputs[0]), batch_size)
        )
        return np.concatenate([batch.numpy() for batch in batches])
