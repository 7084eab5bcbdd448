"""Fitted pyRiemann and MNE steps as torch functions, which ONNX can hold and skl2onnx can't.

All is in double precision, since a covariance matrix can span many orders of magnitude.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from numpy.polynomial.chebyshev import chebfit, chebpts1
from torch import Tensor

from bci_server.errors import BciError
from bci_server.pipeline.data import Array

Function = Callable[[Tensor], Tensor]
# Each step of the logarithm triples the small eigenvalues, so they may span 3 ** 22, or 3e10.
_STEPS, _DEGREE = 22, 18
_FACTORS = (0.75, 3.0)  # The range of each step's factor.


def translate(step: Any) -> Function:
    """What a fitted step's `transform` does. For a classifier, its logits."""
    kind = f"{type(step).__module__.partition('.')[0]}.{type(step).__name__}"
    if kind not in _TRANSLATIONS:
        raise BciError(f"Can't export {kind}. Use steps from {', '.join(_TRANSLATIONS)}.")
    return _TRANSLATIONS[kind](step)


def logm(matrices: Tensor) -> Tensor:
    """The logarithm of positive definite matrices (batch, n, n), without the eigh that ONNX lacks.

    X is multiplied by the factor 3I - 2.25X again and again, which draws every eigenvalue into 0.75
    to 1. Then log X is the logarithm of the result less those of the factors. All of these have
    eigenvalues from 0.75 to 3, where a short Chebyshev series is exact to 1e-9.
    """
    (low, high), identity = _FACTORS, _identity(matrices)
    scale = _trace(matrices) + 1e-300
    current, factors = matrices / scale, []
    for _ in range(_STEPS):
        factors.append(high * identity - (high - low) * current)
        current = current @ factors[-1]
    nodes = chebpts1(_DEGREE + 1)
    series = chebfit(nodes, np.log(low + (nodes + 1) / 2 * (high - low)), _DEGREE).tolist()
    # Clenshaw's recurrence, on twice the matrices after their eigenvalues are mapped to -1 to 1.
    doubled = (4 * torch.stack([current, *factors]) - 2 * (high + low) * identity) / (high - low)
    newer, older = series[-1] * identity, 0 * identity
    for coefficient in series[-2:0:-1]:
        newer, older = doubled @ newer + (coefficient * identity - older), newer
    logarithms = doubled @ newer / 2 - older + series[0] * identity
    logarithm: Tensor = logarithms[0] - logarithms[1:].sum(0) + scale.log() * identity
    return logarithm


def _covariances(step: Any, signals: Tensor) -> Tensor:
    """With the shrinkage of Ledoit and Wolf 2004 or of Chen et al. 2010."""
    if step.estimator not in ("scm", "cov", "corr", "lwf", "oas") or step.kwds:
        raise BciError("Can't export that covariance. Use scm, cov, corr, lwf or oas, unmodified.")
    n_channels, n_samples = map(int, signals.shape[1:])
    centred = signals - signals.mean(2, keepdim=True)
    sample: Tensor = centred @ centred.transpose(1, 2) / (n_samples - (step.estimator == "cov"))
    if step.estimator == "corr":
        deviations = (sample * _identity(sample)).sum(2, keepdim=True).sqrt()
        return sample / deviations / deviations.transpose(1, 2)
    if step.estimator in ("scm", "cov"):
        return sample
    mean, energy = _trace(sample) / n_channels, (sample * sample).sum((1, 2), keepdim=True)
    spread = energy - n_channels * mean * mean
    if step.estimator == "oas":
        share = (energy + (n_channels * mean) ** 2) / ((n_samples + 1) * spread)
    else:
        powers = (centred * centred).sum(1, keepdim=True)
        share = ((powers * powers).mean(2, keepdim=True) - energy) / (n_samples * spread)
    return _shrunk(sample, torch.minimum(share, torch.ones_like(share)))


def _with_prototypes(step: Any) -> Function:
    """ERPCovariances, and XdawnCovariances, which filters first."""
    filters = step.Xd_.filters_ if getattr(step, "applyfilters", False) else None

    def transform(signals: Tensor) -> Tensor:
        prototypes = _constant(step.P_) + 0 * signals[:, :1]  # One copy for each of the batch.
        signals = signals if filters is None else _constant(filters) @ signals
        return _covariances(step, torch.cat([prototypes, signals], 1))

    return transform


def _tangent_space(step: Any) -> Function:
    if step.tsupdate:
        raise BciError("`tsupdate` reads later windows, so it can't run live. Switch it off.")
    n = len(step.reference_)
    rows, columns = np.triu_indices(n)
    picks, weights = rows * n + columns, np.where(rows == columns, 1, math.sqrt(2))
    project = _projection(step.reference_, step.metric, "map")
    return lambda matrices: (
        project(matrices).flatten(1)[:, torch.tensor(picks)] * _constant(weights)
    )


def _mdm(step: Any) -> Function:
    projections = [_projection(mean, step.metric, "distance") for mean in step.covmeans_]

    def logits(matrices: Tensor) -> Tensor:
        offsets = torch.stack([project(matrices) for project in projections], 1)
        closeness = -(offsets * offsets).sum((2, 3))
        return closeness - closeness.mean(1, keepdim=True)

    return logits


def _projection(reference: Array, metrics: str | dict[str, str], use: str) -> Function:
    """To the tangent space at `reference` or, for a `distance`, to a matrix of that norm."""
    metric = metrics[use] if isinstance(metrics, dict) else metrics
    powers, axes = np.linalg.eigh(reference)
    if metric == "riemann":
        whitener = _constant(axes / np.sqrt(powers) @ axes.T)
        return lambda matrices: logm(whitener @ matrices @ whitener)
    if metric == "logeuclid":
        logs, turn, gains = np.log(powers), _constant(axes), np.ones_like(reference)
        if use == "map":  # Through the derivative of the exponential, at the reference.
            halves = (logs[:, None] - logs) / 2
            gains = np.sqrt(np.outer(powers, powers)) * np.sinc(1j * halves / np.pi).real
        origin, weights = _constant(np.diag(logs)), _constant(gains)
        return lambda matrices: (
            turn @ ((turn.T @ logm(matrices) @ turn - origin) * weights) @ turn.T
        )
    if metric == "euclid":
        return lambda matrices: matrices - _constant(reference)
    raise BciError(f"Can't export the metric {metric!r}. Use riemann, logeuclid or euclid.")


def _bilinear(step: Any) -> Function:
    def transform(matrices: Tensor) -> Tensor:
        filtered = _constant(step.filters_) @ matrices @ _constant(step.filters_.T)
        return (filtered * _identity(filtered)).sum(2).log() if step.log else filtered

    return transform


def _mne_csp(step: Any) -> Function:
    def transform(signals: Tensor) -> Tensor:
        sources = _constant(step.filters_[: step.n_components]) @ signals
        if step.transform_into != "average_power":
            return sources
        power = (sources * sources).mean(2)
        if step.log is False:
            return (power - _constant(step.mean_)) / _constant(step.std_)
        return power.log()

    return transform


def _scaler(step: Any) -> Function:
    """Here too, since in single precision a small spread about a large mean would be lost."""
    mean = _constant(step.mean_) if step.with_mean else 0.0
    scale = _constant(step.scale_) if step.with_std else 1.0
    return lambda features: (features - mean) / scale


def _linear(step: Any) -> Function:
    """Here too, since large weights would magnify single precision's rounding."""
    sides = np.array([-0.5, 0.5]) if len(step.coef_) == 1 else 1  # Two classes share one score.
    weights, offsets = _constant(step.coef_.T * sides), _constant(step.intercept_ * sides)
    return lambda features: features @ weights + offsets


def _shrunk(matrices: Tensor, share: Tensor | float) -> Tensor:
    target = _trace(matrices) / int(matrices.shape[-1]) * _identity(matrices)
    return matrices + share * (target - matrices)


def _trace(matrices: Tensor) -> Tensor:
    return (matrices * _identity(matrices)).sum((1, 2), keepdim=True)


def _identity(matrices: Tensor) -> Tensor:
    return _constant(np.eye(int(matrices.shape[-1])))


def _constant(values: Array) -> Tensor:
    return torch.tensor(np.ascontiguousarray(values), dtype=torch.float64)


_TRANSLATIONS: dict[str, Callable[[Any], Function]] = {
    "pyriemann.Covariances": lambda step: lambda signals: _covariances(step, signals),
    "pyriemann.ERPCovariances": _with_prototypes,
    "pyriemann.XdawnCovariances": _with_prototypes,
    "pyriemann.Xdawn": lambda step: lambda signals: _constant(step.filters_) @ signals,
    "pyriemann.Shrinkage": lambda step: lambda matrices: _shrunk(matrices, step.shrinkage),
    "pyriemann.CSP": _bilinear,
    "pyriemann.TangentSpace": _tangent_space,
    "pyriemann.MDM": _mdm,
    "sklearn.StandardScaler": _scaler,
    "sklearn.LinearDiscriminantAnalysis": _linear,
    "sklearn.LogisticRegression": _linear,
    "mne.CSP": _mne_csp,
    "mne.Vectorizer": lambda step: lambda values: values.flatten(1),
}
