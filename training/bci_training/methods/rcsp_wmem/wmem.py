"""Wavelet maximum entropy on the mean (Lina et al. 2014), as Saha et al. 2019 state it.

A box is all channels' wavelet coefficients at one time and scale. Each box is localised on its
own, under a reference law in which every parcel is either silent or Gaussian.
"""

import numpy as np
import pywt
from scipy.special import expit, logit

from bci_server.pipeline.data import Array
from bci_training.methods.rcsp_wmem.head import Head
from bci_training.methods.rcsp_wmem.parcels import grow_parcels, prelocalise

LEVELS = 3
LOADING = 0.01  # Share of the mean noise variance that is added to each channel's.
PRIOR = 0.05  # An active parcel's variance, as a share of its minimum-norm energy.
_MEDIAN_OF_NORMAL = 0.6745
_NEWTON_STEPS = 100


def whitening(noise: Array) -> Array:
    """The symmetric matrix that re-references to the average and makes this noise white."""
    centring = np.eye(len(noise)) - 1 / len(noise)
    powers, axes = np.linalg.eigh(centring @ noise @ centring)
    return np.asarray(axes / np.sqrt(powers + LOADING * powers.mean()) @ axes.T @ centring)


def wavelet_boxes(signal: Array) -> Array:
    """A whitened signal (n_channels, n_samples) to its soft-shrunk db4 boxes (n, n_channels)."""
    levels = min(LEVELS, pywt.dwt_max_level(signal.shape[-1], "db4"))
    scales = pywt.wavedec(signal, "db4", "periodization", levels)
    thresholds = np.median(np.abs(scales[-1]), axis=-1) / _MEDIAN_OF_NORMAL
    boxes = np.hstack(scales).T
    return np.asarray(np.sign(boxes) * np.maximum(np.abs(boxes) - thresholds, 0))


def strongest(boxes: Array, most: int) -> Array:
    """Up to `most` boxes, leaving out those that shrinkage emptied."""
    energy = (boxes**2).sum(axis=1)
    return boxes[np.argsort(-energy)[: min(most, np.count_nonzero(energy))]]


def minimum_norm(boxes: Array, gain: Array, snr: float = 3.0) -> Array:
    """Whitened boxes (n, n_channels) to source coefficients (n, n_sources)."""
    gram = gain @ gain.T
    ridge = np.trace(gram) / len(gram) / snr**2
    return np.asarray(boxes @ np.linalg.solve(gram + ridge * np.eye(len(gram)), gain))


def wmem(boxes: Array, gain: Array, head: Head) -> Array:
    """Whitened boxes (n, n_channels) to their sources' posterior means (n, n_sources)."""
    scores = prelocalise(boxes, gain)
    parcels = grow_parcels((boxes**2).sum(axis=1) @ scores, head.adjacency)
    energy = minimum_norm(boxes, gain) ** 2
    active = np.stack([np.median(scores[:, parcel], axis=1) for parcel in parcels], axis=1)
    variances = PRIOR * np.stack([energy[:, parcel].mean(axis=1) for parcel in parcels], axis=1)
    # Each parcel's source covariance times its lead field, for a variance of 1.
    spreads = []
    for parcel in parcels:
        smoother = head.smoother(parcel)
        spreads.append(smoother @ smoother @ gain[:, parcel].T)
    fields = np.stack([gain[:, p] @ spread for p, spread in zip(parcels, spreads, strict=True)])
    multipliers, active = maximise_dual(boxes, fields, variances, active.clip(1e-6, 1 - 1e-6))
    sources = np.empty_like(energy)
    for parcel, spread, weights in zip(parcels, spreads, (active * variances).T, strict=True):
        sources[:, parcel] = weights[:, None] * multipliers @ spread.T
    return sources


def maximise_dual(
    boxes: Array, fields: Array, variances: Array, active: Array
) -> tuple[Array, Array]:
    """For each box d, the l that maximises l'd - l'l / 2 - F(l), by damped Newton steps.

    F sums log(1 - a + a exp(v l'Cl / 2)) over the parcels, where C is one of `fields`
    (n_parcels, n_channels, n_channels), and v and a are from `variances` and `active`
    (n_boxes, n_parcels). Also returns each parcel's posterior probability of being active.
    """
    n_boxes, n_channels = boxes.shape
    prior_odds = logit(active)

    def evaluate(multipliers: Array) -> tuple[Array, Array, Array]:
        pulls = variances[..., None] * (multipliers @ fields).swapaxes(0, 1)
        odds = prior_odds + (pulls @ multipliers[..., None])[..., 0] / 2
        free_energy = (np.logaddexp(0, odds) - np.logaddexp(0, prior_odds)).sum(axis=1)
        dual = (multipliers * (boxes - multipliers / 2)).sum(axis=1) - free_energy
        return dual, pulls, expit(odds)

    multipliers = np.zeros_like(boxes)
    dual, pulls, posterior = evaluate(multipliers)
    for _ in range(_NEWTON_STEPS):
        gradient = boxes - multipliers - (posterior[:, None] @ pulls)[:, 0]
        curvature = (
            np.eye(n_channels)
            + np.tensordot(posterior * variances, fields, 1)
            + (pulls.mT * (posterior * (1 - posterior))[:, None]) @ pulls
        )
        step = np.linalg.solve(curvature, gradient[..., None])[..., 0]
        promised = (gradient * step).sum(axis=1)
        moving = promised > 1e-10 * (1 + np.abs(dual))
        if not moving.any():
            break
        length = moving.astype(float).reshape(n_boxes, 1)
        while True:
            reached, pulls, posterior = evaluate(multipliers + length * step)
            short = moving & (reached < dual + length[:, 0] * promised / 4) & (length[:, 0] > 1e-9)
            if not short.any():
                break
            length[short] /= 2
        multipliers, dual = multipliers + length * step, reached
    return multipliers, posterior
