"""Multivariate source pre-localisation (Mattout et al. 2005), and the parcels grown from it."""

import numpy as np

from bci_server.pipeline.data import Array

EXPLAINED = 0.95
RINGS = 2


def prelocalise(boxes: Array, gain: Array) -> Array:
    """How well each source alone explains each box, from 0 to 1.

    Boxes (n_boxes, n_channels) give (n_boxes, n_sources). Each is first projected onto the fewest
    of the lead field's principal axes that hold most of it.
    """
    gain = gain / np.linalg.norm(gain, axis=0)
    axes = np.linalg.svd(gain, full_matrices=False)[0]
    loadings = boxes @ axes
    order = np.argsort(-np.abs(loadings), axis=1)
    ranked = np.take_along_axis(loadings**2, order, axis=1)
    surplus = ranked.cumsum(axis=1) - ranked >= EXPLAINED * ranked.sum(axis=1, keepdims=True)
    loadings[np.take_along_axis(surplus, order.argsort(axis=1), axis=1)] = 0
    loadings /= np.linalg.norm(loadings, axis=1, keepdims=True)
    return np.asarray((loadings @ axes.T @ gain) ** 2)


def grow_parcels(scores: Array, adjacency: Array) -> list[Array]:
    """Share out the sources: the best one left takes the free ones within a few edges."""
    free = np.ones(len(scores), bool)
    parcels = []
    for seed in np.argsort(-scores):
        if free[seed]:
            inside = np.arange(len(scores)) == seed
            for _ in range(RINGS):
                inside |= adjacency[inside].any(axis=0) & free
            free &= ~inside
            parcels.append(np.flatnonzero(inside))
    return parcels
