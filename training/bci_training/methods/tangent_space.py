"""The plain baseline: each band's covariance in the tangent space, then logistic regression.

Barachant et al. 2012, doi:10.1109/TBME.2011.2172210. The tangent point is the identity, which is
where the pipeline's running alignment puts each person's mean.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import torch
from pydantic import Field
from sklearn.linear_model import LogisticRegression
from torch import Tensor, nn

from bci_server.pipeline.stream import Array
from bci_training.export import export_torch
from bci_training.method import Example, Fitted, Method
from bci_training.windows import TrainingData


class TangentSpace(Method):
    example = Example("rhythm", "tangent-space")

    c: float = Field(0.01, gt=0)
    """Inverse strength of the L2 penalty."""
    shrinkage: float = Field(0.02, ge=0.01, le=1)
    """Share of the mean variance that is added to each channel's."""

    def fit(self, data: TrainingData) -> Fitted:
        rows = data.stack(lambda session: tangent_vectors(session.data, self.shrinkage), key=self)
        regression = LogisticRegression(C=self.c, max_iter=500).fit(rows.data, rows.labels)
        weights, bias = regression.coef_, regression.intercept_
        if len(weights) == 1:
            weights, bias = np.vstack([-weights, weights]) / 2, np.hstack([-bias, bias]) / 2

        def scores(inputs: Mapping[str, Array]) -> Array:
            return np.asarray(tangent_vectors(inputs["windows"], self.shrinkage) @ weights.T + bias)

        network = _Network(len(data.spec.preprocessing.channels), self.shrinkage, weights, bias)
        return replace(export_torch(network, data.spec), scores=scores)


def tangent_vectors(windows: Array, shrinkage: float) -> Array:
    """Windows (n, n_bands, n_channels, n_samples) to the upper triangles of log covariances."""
    n_channels, n_samples = windows.shape[-2:]
    covariances = windows @ windows.swapaxes(-1, -2) / n_samples
    power = np.trace(covariances, axis1=-2, axis2=-1)[..., None, None] / n_channels
    values, vectors = np.linalg.eigh(covariances + (shrinkage * power + 1e-9) * np.eye(n_channels))
    logarithms = (vectors * np.log(values)[..., None, :]) @ vectors.swapaxes(-1, -2)
    rows, columns = np.triu_indices(n_channels)
    triangles = logarithms[..., rows, columns] * np.where(rows == columns, 1, np.sqrt(2))
    return np.asarray(triangles.reshape(len(windows), -1), np.float32)


def matrix_log(matrices: Tensor, identity: Tensor) -> Tensor:
    """The logarithm of positive definite matrices by products alone, as ONNX has no `eigh`.

    Three Newton-Schulz square roots bring the eigenvalues near 1, where a short series is enough.
    It holds for eigenvalues down to about 1e-4 of the Frobenius norm.
    """
    norm = (matrices * matrices).sum((-2, -1), keepdim=True).sqrt()
    root = inverse = matrices / norm
    for iterations in (15, 9, 6):
        inverse = identity
        for _ in range(iterations):
            correction = 1.5 * identity - 0.5 * (inverse @ root)
            root, inverse = root @ correction, correction @ inverse
    # The eighth roots lie between 0.3 and 1: centre them on 1, then log x = asinh((x - 1/x) / 2).
    centre = 0.6
    sinh = (root / centre - inverse * centre) / 2
    square, series = sinh @ sinh, identity * (35 / 1152)
    for coefficient in (-15 / 336, 3 / 40, -1 / 6, 1):
        series = square @ series + coefficient * identity
    return 8 * (sinh @ series) + torch.log(norm * centre**8) * identity


class _Network(nn.Module):
    def __init__(self, n_channels: int, shrinkage: float, weights: Array, bias: Array) -> None:
        super().__init__()
        rows, columns = torch.triu_indices(n_channels, n_channels)
        self.triangle = rows * n_channels + columns
        self.scale = torch.where(rows == columns, 1, 2**0.5)
        self.identity = torch.eye(n_channels)
        self.shrinkage = shrinkage / n_channels
        self.weights = torch.tensor(weights.T, dtype=torch.float32)
        self.bias = torch.tensor(bias, dtype=torch.float32)

    def forward(self, windows: Tensor) -> tuple[Tensor, Tensor]:
        covariances = windows @ windows.transpose(-1, -2) / int(windows.shape[-1])
        trace = (covariances * self.identity).sum((-2, -1), keepdim=True)
        covariances = covariances + (self.shrinkage * trace + 1e-9) * self.identity
        logarithms = matrix_log(covariances, self.identity).flatten(2)
        features = (logarithms[..., self.triangle] * self.scale).flatten(1)
        return features @ self.weights + self.bias, features


METHOD = TangentSpace
