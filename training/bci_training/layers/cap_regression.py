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

from bci_server.errors import BciError
from bci_server.pipeline.data import Array
from bci_training.tuning import fit_temperature, inner_folds
from bci_training.windows import Windows

# How much the full cap's windows count in a reduced cap's fit. Without them, its weights fail on
# any cap that has a few more channels than it.
SUPPORT = 0.3


class CapRegression(nn.Module):
    """Ridge regression on the classes, weighted equally, from `rows` whose data are features.

    Inner folds of people choose each cap's penalty, and the temperature that calibrates it.
    With `centre` false, features of zero give even odds. `weights` say how much each row counts.
    """

    def __init__(
        self,
        rows: Windows,
        n_classes: int,
        penalties: Sequence[float],
        centre: bool = True,
        weights: Array | None = None,
        full_cap_support: float = SUPPORT,
    ) -> None:
        super().__init__()
        say = np.ones(len(rows)) if weights is None else weights
        caps, read_outs, biases, self.choices = [], [], [], {}
        support = rows[:0]
        support_balance: Array = np.zeros(0, np.float32)
        for name in np.unique(rows.caps):  # The full cap has no name, and so comes first.
            own = rows[rows.caps == name]
            balance = _balance(own.labels, say[rows.caps == name])
            mean = np.average(own.data, 0, balance).astype(np.float32) * centre
            own = replace(own, data=own.data - mean)
            both = Windows.concatenate([own, support]), np.r_[balance, support_balance]
            fitted, penalty = _ridge(*both, len(own), n_classes, penalties)
            if not name and full_cap_support:
                support, support_balance = own, full_cap_support * balance
            caps.append(own.present.max(axis=0) if name else np.ones(own.present.shape[1]))
            read_outs.append(fitted)
            biases.append(-mean @ fitted)
            self.choices[str(name) or "all channels"] = penalty
        self.caps, self.weights, self.biases = (
            torch.tensor(np.array(each), dtype=torch.float32) for each in (caps, read_outs, biases)
        )

    def forward(self, features: Tensor, present: Tensor) -> Tensor:
        cap = self.cap_of(present)
        return (features[:, None] @ self.weights[cap]).flatten(1) + self.biases[cap]

    def cap_of(self, present: Tensor) -> Tensor:
        """The index of the cap whose weights each window uses."""
        lacking = present @ (1 - self.caps).T
        return (lacking * self.caps.shape[1] + self.caps.sum(1)).argmin(1)

    @property
    def notes(self) -> dict[str, str]:
        chosen = (f"{cap}: {penalty:g}" for cap, penalty in self.choices.items())
        return {"Penalties chosen on inner folds": ", ".join(chosen)}


def _balance(labels: Array, weights: Array) -> Array:
    return np.asarray(weights / np.bincount(labels, weights)[labels], np.float32)


def _ridge(
    rows: Windows, balance: Array, n_own: int, n_classes: int, penalties: Sequence[float]
) -> tuple[Array, float]:
    """Weights (n_features, n_classes) that give calibrated logits, and the penalty chosen.

    Only the first `n_own` rows judge the penalty and the calibration.
    """
    features, labels = rows.data, rows.labels
    folds = [held_out for _, held_out in inner_folds(rows.people)]
    if len(folds) < 2:
        raise BciError("There are too few labelled windows to choose a penalty. Record more.")
    weighted, targets = features * balance[:, None], np.eye(n_classes)[labels] - 1 / n_classes
    grams = np.array([weighted[fold].T @ features[fold] for fold in folds], float)
    moments = np.array([weighted[fold].T @ targets[fold] for fold in folds])
    gram, moment = grams.sum(axis=0), moments.sum(axis=0)

    def solve(gram: Array, moment: Array, penalty: float) -> Array:
        ridge = penalty * gram.diagonal().mean() + 1e-12
        return np.linalg.solve(gram + ridge * np.eye(len(gram)), moment)

    def attempt(penalty: float) -> tuple[float, float, float]:
        scores = np.empty_like(targets)
        for fold, own_gram, own_moment in zip(folds, grams, moments, strict=True):
            weights = solve(gram - own_gram, moment - own_moment, penalty)
            scores[fold] = features[fold] @ weights.astype(np.float32)
        mine = np.arange(n_own)
        temperature = fit_temperature(scores[mine], labels[mine])
        likelihoods = log_softmax(scores / temperature, axis=1)[mine, labels[mine]]
        return -float(balance[mine] @ likelihoods), penalty, temperature

    _, penalty, temperature = min(map(attempt, penalties))
    return solve(gram, moment, penalty) / temperature, penalty
