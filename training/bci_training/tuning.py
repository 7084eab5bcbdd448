"""Choices made inside the training people: inner folds and calibration."""

from collections.abc import Iterator

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import log_softmax

from bci_server.pipeline.data import Array


def inner_folds(people: Array, n_folds: int = 4) -> Iterator[tuple[Array, Array]]:
    """Rows to fit on and rows to score, with no person in both, given each row's person.

    A lone person is cut into stretches of time instead.
    """
    # Imported here, since a personal model is calibrated without the train extra.
    from sklearn.model_selection import GroupKFold, KFold

    if (n_people := len(np.unique(people))) > 1:
        yield from GroupKFold(min(n_folds, n_people)).split(people, groups=people)
    elif len(people) > 1:
        yield from KFold(min(n_folds, len(people))).split(people)


def fit_temperature(scores: Array, labels: Array) -> float:
    """What to divide held-out logits (n, n_classes) by for the likeliest `labels`."""

    def loss(log_temperature: float) -> float:
        likelihoods = log_softmax(scores / np.exp(log_temperature), axis=1)
        return -float(likelihoods[np.arange(len(labels)), labels].mean())

    return float(np.exp(minimize_scalar(loss, bounds=(-4, 4), method="bounded").x))


def each_set_alike(people: Array) -> Array:
    """Weights that give each data set the same say, however few its people."""
    sets = np.char.rpartition(people, "/")[:, 0]
    _, which, counts = np.unique(sets, return_inverse=True, return_counts=True)
    return np.asarray(1 / counts[which])
