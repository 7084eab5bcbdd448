"""Choices made inside the training people: inner folds and calibration."""

from collections.abc import Iterator

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import log_softmax

from bci_server.pipeline.stream import Array


def inner_folds(people: Array, n_folds: int = 4) -> Iterator[tuple[Array, Array]]:
    """Rows to fit on and rows to score, with no person in both, given each row's person.

    A lone person is cut into stretches of time instead.
    """
    names, groups = np.unique(people, return_inverse=True)
    stretches = np.arange(len(people)) * n_folds // len(people)
    folds = groups % n_folds if len(names) > 1 else stretches
    for fold in np.unique(folds):
        yield np.flatnonzero(folds != fold), np.flatnonzero(folds == fold)


def fit_temperature(scores: Array, labels: Array) -> float:
    """What to divide held-out logits (n, n_classes) by for the likeliest `labels`."""

    def loss(log_temperature: float) -> float:
        likelihoods = log_softmax(scores / np.exp(log_temperature), axis=1)
        return -float(likelihoods[np.arange(len(labels)), labels].mean())

    return float(np.exp(minimize_scalar(loss, bounds=(-4, 4), method="bounded").x))
