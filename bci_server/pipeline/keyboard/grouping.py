"""Chooses the groups of keys whose answer should tell the most.

An answer helps by parting keys that could still be taken for each other. So each pair of keys has
a weight, and a prompt tries to part the heavy pairs (after Higger et al. 2017,
doi:10.1109/TNSRE.2016.2590959, and Kalika et al. 2017, arXiv:1707.00375).
"""

from collections.abc import Iterable

import numpy as np

from bci_server.pipeline.data import Array


def confusions(belief: Array, awaited: Iterable[Array], clarity: float) -> Array:
    """(n, n): how much it matters to tell each two options apart.

    Prompts whose answers are `awaited` will part some of them, the more so the higher `clarity`.
    """
    weights = np.outer(belief, belief)
    for groups in awaited:
        weights *= np.where(groups[:, None] == groups, 1, np.exp(-clarity))
    np.fill_diagonal(weights, 0)
    return weights


def light(weights: Array, sizes: Array, most: int, cost: float = 0.0) -> Array:
    """A mask of keys to light, of which each would evoke a response of its `size`.

    It adds keys while that widens the weighted squared differences between options' responses.
    A key must gain more than its `cost`, which is what waiting for a later prompt is worth.
    """
    gains = np.where(sizes > 0, (sizes**2 - cost) * weights.sum(axis=1), -np.inf)
    lit = np.zeros(len(sizes), bool)
    for _ in range(most):
        best = gains.argmax()
        if gains[best] == -np.inf or (gains[best] <= 0 and lit.any()):
            break
        lit[best], gains[best] = True, -np.inf
        gains -= 2 * sizes * sizes[best] * weights[best]
    return lit


def deal(weights: Array, order: Array, n_groups: int) -> Array:
    """Each key's group. In turn, each joins those that it is least confused with."""
    groups, clashes = np.full(len(weights), -1), np.zeros((n_groups, len(weights)))
    for key in order:
        groups[key] = clashes[:, key].argmin()
        clashes[groups[key]] += weights[key]
    return groups
