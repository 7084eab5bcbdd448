"""The part of a covariance that changes sign in a mirror, and the part that doesn't."""

import numpy as np
import torch
from torch import Tensor, nn

from bci_server.pipeline.data import Array
from bci_server.pipeline.electrodes.montage import spherical_spline
from bci_server.pipeline.model.spec import Preprocessing
from bci_training.layers.covariance import logm, upper
from bci_training.layers.scalp import mirror, positions


class Asymmetry(nn.Module):
    """Covariances to the entries of their logarithm, less and plus those of its mirror image."""

    def __init__(self, preprocessing: Preprocessing, shrinkage: float, level: float) -> None:
        """`level` is the share that the sums keep of the power over all channels."""
        super().__init__()
        n, self.opposite = len(preprocessing.channels), mirror(preprocessing.channels)
        rows, columns = np.triu_indices(n)
        entries = np.arange(len(rows))
        index = np.zeros((n, n), int)
        index[rows, columns] = index[columns, rows] = entries
        twins = index[self.opposite[rows], self.opposite[columns]]
        once = entries < twins
        self.rows, self.columns = rows[once], columns[once]
        self.entries, self.twins = torch.tensor(entries[once]), torch.tensor(twins[once])
        self.shape = len(preprocessing.bands), int(once.sum())
        self.shrinkage = shrinkage
        holes = torch.tensor(_interpolated(preprocessing.channels)).float()
        self.holes = self._difference(upper(logm(holes, shrinkage)))
        # An entry on the midline is its own twin, and would otherwise count double.
        kept = entries <= twins
        self.shared, self.shared_twins = torch.tensor(entries[kept]), torch.tensor(twins[kept])
        self.shares = torch.tensor(np.where(entries == twins, 0.5**0.5, 1)[kept]).float()
        overall = self._sum(upper(torch.eye(n)))
        self.overall, self.lost = overall / overall.norm(), 1 - level

    def forward(self, covariances: Tensor, present: Tensor) -> tuple[Tensor, Tensor]:
        vectors = upper(logm(covariances, self.shrinkage))
        # An interpolated channel has no power of its own, which would read as imagery.
        sided = self._difference(vectors) - ((1 - present) @ self.holes)[:, None]
        shared = self._sum(vectors)
        shared = shared - self.lost * (shared * self.overall).sum(-1, keepdim=True) * self.overall
        return sided.flatten(1), shared.flatten(1)

    def patterns(self, features: Array, scores: Array) -> Array:
        """How each channel's power moves with the scores (Haufe et al. 2014), by band."""
        patterns = np.zeros((self.shape[0], len(self.opposite)))
        for entry in np.flatnonzero(self.rows == self.columns):
            correlations = np.corrcoef(scores, features[:, :, entry].T)[0, 1:]
            patterns[:, self.rows[entry]] = correlations
            patterns[:, self.opposite[self.rows[entry]]] = -correlations
        return patterns

    def _difference(self, vectors: Tensor) -> Tensor:
        return vectors[..., self.entries] - vectors[..., self.twins]

    def _sum(self, vectors: Tensor) -> Tensor:
        return (vectors[..., self.shared] + vectors[..., self.shared_twins]) * self.shares


def _interpolated(channels: tuple[str, ...]) -> Array:
    """For each channel, the mean aligned covariance when it alone is interpolated."""
    places, identity = positions(channels), np.eye(len(channels))
    lost = identity.copy()
    for channel, others in enumerate(identity == 0):
        lost[channel, others] = -spherical_spline(places[others], places[[channel]])[0]
    lost /= np.linalg.norm(lost, axis=1, keepdims=True)
    return np.asarray(identity - lost[:, :, None] * lost[:, None])
