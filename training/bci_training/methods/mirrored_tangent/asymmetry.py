"""The part of a covariance that changes sign in a mirror."""

import numpy as np
import torch
from numpy.polynomial.chebyshev import chebfit, chebpts1
from torch import Tensor, nn

from bci_server.pipeline.montage import spherical_spline
from bci_server.pipeline.spec import Preprocessing
from bci_server.pipeline.stream import Array
from bci_training.methods._scalp import mirror, positions

DEGREE = 10  # Of the polynomial that stands in for the matrix logarithm, which ONNX lacks.


class Asymmetry(nn.Module):
    """Covariances to the entries of their logarithm, less those of its mirror image."""

    def __init__(self, preprocessing: Preprocessing, shrinkage: float) -> None:
        super().__init__()
        n, self.opposite = len(preprocessing.channels), mirror(preprocessing.channels)
        rows, columns = np.triu_indices(n)
        images = np.sort(self.opposite[np.array([rows, columns])], axis=0)
        entries, twins = rows * n + columns, images[0] * n + images[1]
        once = entries < twins
        self.rows, self.columns = rows[once], columns[once]
        self.entries, self.twins = torch.tensor(entries[once]), torch.tensor(twins[once])
        self.scale = torch.tensor(np.where(rows == columns, 1, 2**0.5)[once]).float()
        self.shape = len(preprocessing.bands), int(once.sum())
        self.identity = torch.eye(n)
        nodes = chebpts1(DEGREE + 1)
        series = chebfit(nodes, np.log((nodes + 1) / 2 * n + shrinkage), DEGREE)
        self.series: list[float] = series.tolist()
        self.holes = self._of(torch.tensor(_interpolated(preprocessing.channels)).float())

    def forward(self, covariances: Tensor, present: Tensor) -> Tensor:
        # An interpolated channel has no power of its own, which would read as imagery.
        return (self._of(covariances) - ((1 - present) @ self.holes)[:, None]).flatten(1)

    def patterns(self, features: Array, scores: Array) -> Array:
        """How each channel's power moves with the scores (Haufe et al. 2014), by band."""
        patterns = np.zeros((self.shape[0], len(self.opposite)))
        for entry in np.flatnonzero(self.rows == self.columns):
            correlations = np.corrcoef(scores, features[:, :, entry].T)[0, 1:]
            patterns[:, self.rows[entry]] = correlations
            patterns[:, self.opposite[self.rows[entry]]] = -correlations
        return patterns

    def _of(self, covariances: Tensor) -> Tensor:
        trace = (covariances * self.identity).sum((-2, -1), keepdim=True)
        # Clenshaw's recurrence, on twice a matrix whose eigenvalues lie between -1 and 1.
        doubled = covariances * (4 / (trace + 1e-12)) - 2 * self.identity
        newer, older = self.series[-1] * self.identity, 0 * self.identity
        for coefficient in self.series[-2:0:-1]:
            newer, older = doubled @ newer + (coefficient * self.identity - older), newer
        logarithms = (doubled @ newer / 2 - older).flatten(-2)
        return (logarithms[..., self.entries] - logarithms[..., self.twins]) * self.scale


def _interpolated(channels: tuple[str, ...]) -> Array:
    """For each channel, the mean aligned covariance when it alone is interpolated."""
    places, identity = positions(channels), np.eye(len(channels))
    lost = identity.copy()
    for channel, others in enumerate(identity == 0):
        lost[channel, others] = -spherical_spline(places[others], places[[channel]])[0]
    lost /= np.linalg.norm(lost, axis=1, keepdims=True)
    return np.asarray(identity - lost[:, :, None] * lost[:, None])
