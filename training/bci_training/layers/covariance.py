"""Covariance matrices and their tangent space (Barachant et al. 2012), in ONNX's operations."""

import math

import numpy as np
import torch
from numpy.polynomial.chebyshev import chebfit, chebpts1
from torch import Tensor


def covariance(signals: Tensor) -> Tensor:
    """Zero-mean signals (..., n_channels, n_samples) to (..., n_channels, n_channels)."""
    return signals @ signals.transpose(-1, -2) / int(signals.shape[-1])


def logm(covariances: Tensor, shrinkage: float) -> Tensor:
    """The logarithm of covariances (..., n, n), to within about 0.01 in each eigenvalue.

    A `shrinkage` share of the mean variance is first added to each channel's. That bounds the
    eigenvalues, so a Chebyshev polynomial can stand in for `eigh`, which ONNX lacks. It takes
    `2 * sqrt(n / shrinkage)` matrix products.
    """
    n = int(covariances.shape[-1])
    identity = torch.eye(n)
    degree = math.ceil(2 * math.sqrt(n / shrinkage + 1))
    nodes = chebpts1(degree + 1)
    series = chebfit(nodes, np.log((nodes + 1) / 2 * n + shrinkage), degree).tolist()
    trace = (covariances * identity).sum((-2, -1), keepdim=True) + 1e-9
    # Clenshaw's recurrence, on twice a matrix whose eigenvalues lie between -1 and 1.
    doubled = covariances * (4 / trace) - 2 * identity
    newer, older = series[-1] * identity, 0 * identity
    for coefficient in series[-2:0:-1]:
        newer, older = doubled @ newer + (coefficient * identity - older), newer
    logarithms: Tensor = doubled @ newer / 2 - older + (series[0] + torch.log(trace / n)) * identity
    return logarithms


def upper(matrices: Tensor) -> Tensor:
    """Symmetric matrices (..., n, n) to vectors (..., n * (n + 1) / 2) of the same norm.

    The entries are in the order of `numpy.triu_indices`.
    """
    n = int(matrices.shape[-1])
    rows, columns = np.triu_indices(n)
    scale = torch.tensor(np.where(rows == columns, 1, math.sqrt(2)), dtype=torch.float32)
    return matrices.flatten(-2)[..., torch.tensor(rows * n + columns)] * scale
