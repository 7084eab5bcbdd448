"""A calibrated linear read-out for each cap in the training data.

Interpolated channels carry other information than measured ones, so each reduced cap gets weights
of its own. A window uses those of the smallest cap that has all its measured channels.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import torch
from scipy.special import log_softmax
from torch import Tensor, nn

from bci_server.pipeline.errors import BciError
from bci_server.pipeline.stream import Array
from bci_training.tuning import fit_temperature, inner_folds
from bci_training.windows import Windows

# How much the full cap's windows count in a reduced cap's fit. Without them, its weights fail on
# any cap that has a few more channels than it.
SUPPORT = 0.3


class CapRegression(nn.Module):
    """Ridge regression on the classes, weighted equally, from `rows` whose data are features.

    Inner folds of people choose each cap's penalty, and the temperature that calibrates it.
    With `centre` false, features of zero give even odds.
    """

    def __init__(
        self, rows: Windows, n_classes: int, penalties: Sequence[float], centre: bool = True
    ) -> None:
        super().__init__()
        copies = np.where(rows.copies == "reversed", "", rows.copies)
        caps, weights, biases, self.choices = [], [], [], {}
        centred: dict[str, Windows] = {}
        for name in np.unique(copies):  # The full cap has no name, and so comes first.
            own = rows[copies == name]
            mean = np.average(own.data, 0, _balance(own.labels)).astype(np.float32) * centre
            centred[name] = own = replace(own, data=own.data - mean)
            fitted, penalty = _ridge(own, centred[""] if name else own[:0], n_classes, penalties)
            caps.append(own.present.max(axis=0) if name else np.ones(own.present.shape[1]))
            weights.append(fitted)
            biases.append(-mean @ fitted)
            self.choices[str(name) or "all channels"] = penalty
        self.caps, self.weights, self.biases = (
            torch.tensor(np.array(each), dtype=torch.float32) for each in (caps, weights, biases)
        )

    def forward(self, features: Tensor, present: Tensor) -> Tensor:
        lacking = present @ (1 - self.caps).T
        cap = (lacking * self.caps.shape[1] + self.caps.sum(1)).argmin(1)
        return (features[:, None] @ self.weights[cap]).flatten(1) + self.biases[cap]

    @property
    def notes(self) -> dict[str, str]:
        chosen = (f"{cap}: {penalty:g}" for cap, penalty in self.choices.items())
        return {"Penalties chosen on inner folds": ", ".join(chosen)}


def _balance(labels: Array) -> Array:
    return np.asarray(1 / np.bincount(labels)[labels], np.float32)


def _ridge(
    own: Windows, support: Windows, n_classes: int, penalties: Sequence[float]
) -> tuple[Array, float]:
    """Weights (n_features, n_classes) that give calibrated logits, and the penalty chosen."""
    both = Windows.concatenate([own, support])
    features, labels = both.data, both.labels
    folds = [held_out for _, held_out in inner_folds(both.people)]
    if len(folds) < 2:
        raise BciError("There are too few labelled windows to choose a penalty. Record more.")
    balance = np.r_[_balance(own.labels), SUPPORT * _balance(support.labels)]
    weighted, targets = features * balance[:, None], np.eye(n_classes)[labels] - 1 / n_classes
    grams = np.array([weighted[rows].T @ features[rows] for rows in folds], float)
    moments = np.array([weighted[rows].T @ targets[rows] for rows in folds])
    gram, moment = grams.sum(axis=0), moments.sum(axis=0)

    def solve(gram: Array, moment: Array, penalty: float) -> Array:
        ridge = penalty * gram.diagonal().mean() + 1e-12
        return np.linalg.solve(gram + ridge * np.eye(len(gram)), moment)

    def attempt(penalty: float) -> tuple[float, float, float]:
        scores = np.empty_like(targets)
        for rows, own_gram, own_moment in zip(folds, grams, moments, strict=True):
            weights = solve(gram - own_gram, moment - own_moment, penalty)
            scores[rows] = features[rows] @ weights.astype(np.float32)
        mine = np.arange(len(own))
        temperature = fit_temperature(scores[mine], own.labels)
        likelihoods = log_softmax(scores / temperature, axis=1)[mine, own.labels]
        return -float(balance[mine] @ likelihoods), penalty, temperature

    _, penalty, temperature = min(map(attempt, penalties))
    return solve(gram, moment, penalty) / temperature, penalty
