"""The area under the ROC curve (AUC), for adaptation, reports and training alike."""

import numpy as np

from bci_server.pipeline.data import Array


def auc(scores: Array, positive: Array) -> float:
    """The chance that a positive outscores a negative, with ties as halves."""
    return auc_with_influence(scores, positive)[0]


def auc_with_influence(scores: Array, positive: Array) -> tuple[float, Array]:
    """The AUC, and each score's share of its error (DeLong et al. 1988, doi:10.2307/2531595)."""
    order = scores.argsort()  # Searches are several times quicker in order.
    own, others = order[positive[order]], order[~positive[order]]
    wins = _share_below(scores[own], scores[others])
    losses = 1 - _share_below(scores[others], scores[own])
    area, influence = float(wins.mean()), np.zeros(len(scores))
    influence[own], influence[others] = (wins - area) / len(own), (losses - area) / len(others)
    return area, influence


def _share_below(values: Array, ascending: Array) -> Array:
    below: Array = ascending.searchsorted(values, "left") + ascending.searchsorted(values, "right")
    return below / (2 * len(ascending))
