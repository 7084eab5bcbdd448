"""Regularised CSP (Lu et al. 2010), its grid, and which person's decoder suits whom."""

from collections.abc import Sequence

import numpy as np

from bci_server.pipeline.data import Array
from bci_training.layers.csp import csp
from bci_training.windows import Windows

BETAS = (0, 0.001, 0.01, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9)
GAMMAS = (0, 0.01, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9)
PAIRWISE_GAMMA = 0.1


def window_weights(specific: Array, beta: float) -> Array:
    """1 - beta for each window of the specific people, and beta for each generic one."""
    weights = np.where(specific, 1 - beta, beta)
    return np.asarray(weights / weights.mean())


def weighted_means(rows: Array, labels: Array, weights: Array, n_classes: int) -> Array:
    """Each class's weighted mean of `rows` (n, ...); zero for a class without weight."""
    shares = (labels == np.arange(n_classes)[:, None]) * weights
    shares = shares / np.maximum(shares.sum(axis=1, keepdims=True), 1e-30)
    return np.tensordot(shares.astype(rows.dtype), rows, 1).astype(float)


def regularised_csp(means: Array, gamma: float, n_pairs: int) -> Array:
    """CSP of class covariances that are shrunk by `gamma` towards a multiple of the identity."""
    powers = np.trace(means, axis1=1, axis2=2)[:, None, None] / means.shape[-1]
    return csp((1 - gamma) * means + gamma * powers * np.eye(means.shape[-1]), n_pairs)


class Probe:
    """A stand-in for the network that fits in a millisecond: log variance, linear discriminant.

    Thousands of candidates are compared in one fit. Its windows hold covariances.
    """

    def __init__(self, rows: Windows, weights: Array, filters: Array, n_classes: int) -> None:
        self._forms = (filters[:, :, None] * filters[:, None]).astype(np.float32)
        features = self._features(rows)
        means = weighted_means(features, rows.labels, weights, n_classes)
        residuals = features - means[rows.labels]
        within = residuals.T * weights @ residuals / weights.sum()
        self._weights = np.linalg.solve(within + 1e-4 * np.eye(len(within)), means.T)
        self._bias = -(means * self._weights.T).sum(axis=1) / 2

    def right(self, rows: Windows) -> Array:
        scores = self._features(rows) @ self._weights + self._bias
        return np.asarray(scores.argmax(axis=1) == rows.labels)

    def _features(self, rows: Windows) -> Array:
        powers = np.tensordot(rows.data, self._forms, ((1, 2), (1, 2))).clip(1e-20)
        return np.asarray(np.log(powers / powers.sum(axis=1, keepdims=True)))


def transfer_table(rows: Windows, n_classes: int, n_pairs: int) -> Array:
    """Accuracy of each person's decoder (row) on each other person (column), in sorted order."""
    names, people = np.unique(rows.people, return_inverse=True)
    table = np.empty((len(names), len(names)))
    for donor in range(len(names)):
        own = rows[people == donor]
        weights = np.ones(len(own))
        means = weighted_means(own.data, own.labels, weights, n_classes)
        probe = Probe(own, weights, regularised_csp(means, PAIRWISE_GAMMA, n_pairs), n_classes)
        table[donor] = np.bincount(people, probe.right(rows)) / np.bincount(people)
    np.fill_diagonal(table, np.nan)
    return table


def score_grid(
    train: Windows,
    specific: Array,
    test: Windows,
    grid: tuple[Sequence[float], Sequence[float]],
    n_classes: int,
    n_pairs: int,
) -> Array:
    """Accuracy on `test` for each beta (row) and gamma (column)."""
    table = []
    for beta in grid[0]:
        weights = window_weights(specific, beta)
        means = weighted_means(train.data, train.labels, weights, n_classes)
        filters = (regularised_csp(means, gamma, n_pairs) for gamma in grid[1])
        table.append([Probe(train, weights, f, n_classes).right(test).mean() for f in filters])
    return np.array(table)
