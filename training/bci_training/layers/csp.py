"""Common spatial patterns (Ramoser et al. 2000)."""

import numpy as np
from pyriemann.spatialfilters import CSP
from scipy.linalg import orth

from bci_server.pipeline.data import Array

_RANK = 1e-6  # Below this share of the top eigenvalue lies only float32 rounding.


def covariances(windows: Array) -> Array:
    """Windows (..., n_channels, n_samples) to covariances of unit trace."""
    products = windows @ windows.mT
    traces = np.trace(products, axis1=-2, axis2=-1)[..., None, None]
    return np.asarray(products / np.maximum(traces, 1e-30))


def class_means(matrices: Array, labels: Array, n_classes: int) -> Array:
    """Covariances (n, ...) to each class's mean (n_classes, ...)."""
    return np.stack([matrices[labels == c].mean(axis=0, dtype=float) for c in range(n_classes)])


def csp(means: Array, n_pairs: int = 2) -> Array:
    """Class covariances (n_classes, n_channels, n_channels) to filters (n_filters, n_channels).

    Of two classes, the first `n_pairs` filters pass the most of the first class's power and the
    rest the most of the second's. More classes give such a set for each against the others.
    Few channels give fewer filters. Average-referenced or duplicated channels do no harm.
    """
    if len(means) > 2:
        others = (means.sum(axis=0) - means) / (len(means) - 1)
        return np.vstack([csp(np.stack(pair), n_pairs) for pair in zip(means, others, strict=True)])
    # pyRiemann's CSP needs matrices of full rank, so it works within their span.
    span = orth(means.sum(axis=0), _RANK)
    filters = CSP(span.shape[1]).fit(span.T @ means @ span, np.arange(2)).filters_ @ span.T
    filters = filters[np.argsort(np.diag(filters @ means[1] @ filters.T))]
    if len(filters) > 2 * n_pairs:
        filters = np.vstack([filters[:n_pairs], filters[-n_pairs:]])
    return np.asarray(filters)
