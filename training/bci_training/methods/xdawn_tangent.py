"""xDAWN covariances in the tangent space, then logistic regression.

Rivet et al. 2009, doi:10.1109/TBME.2009.2012869; Barachant and Congedo 2014, arXiv:1409.0107.
"""

import torch
from pydantic import Field
from pyriemann.spatialfilters import Xdawn
from pyriemann.tangentspace import TangentSpace
from scipy.linalg import fractional_matrix_power
from sklearn.linear_model import LogisticRegression
from torch import Tensor, nn

from bci_training.export import export_sklearn
from bci_training.layers.covariance import covariance, logm, upper
from bci_training.layers.flashes import Scaled, balanced_sample, with_prior
from bci_training.method import Example, Fitted, Method
from bci_training.networks import apply
from bci_training.windows import TrainingData

SHRINKAGE = 0.01


class XdawnTangent(Method):
    example = Example("evoked", "lr-cnn-paper")

    filters: int = Field(3, ge=1)
    """Spatial filters for each class."""
    c: float = Field(0.1, gt=0)
    """Inverse strength of the L2 penalty."""
    max_windows: int = Field(4000, ge=16)

    def fit(self, data: TrainingData) -> Fitted:
        rows, log_shares = balanced_sample(data, self.max_windows)
        scaled = Scaled(rows.data)
        xdawn = Xdawn(self.filters, estimator="oas")
        xdawn.fit(apply(scaled, rows.data).astype(float), rows.labels)
        tangent = _Tangent(scaled, xdawn)
        covariances = apply(tangent.covariances, rows.data).astype(float)
        mean = TangentSpace().fit(covariances).reference_
        tangent.centring = torch.tensor(fractional_matrix_power(mean, -0.5).real).float()
        regression = LogisticRegression(C=self.c, max_iter=1000)
        regression.fit(apply(tangent, rows.data), rows.labels)
        return with_prior(export_sklearn(tangent, regression, data.spec), log_shares)


class _Tangent(nn.Module):
    def __init__(self, scaled: Scaled, xdawn: Xdawn) -> None:
        super().__init__()
        self.scaled = scaled
        self.filters = torch.tensor(xdawn.filters_).float()
        self.responses = torch.tensor(xdawn.evokeds_ / xdawn.evokeds_.std(1)[:, None]).float()
        self.centring = self.identity = torch.eye(2 * len(self.filters))

    def covariances(self, windows: Tensor) -> Tensor:
        """Of each window's filtered signals, stacked under the classes' mean responses."""
        signals = self.filters @ self.scaled(windows)
        signals = signals / ((signals * signals).mean((1, 2), keepdim=True) + 1e-9).sqrt()
        stacked = torch.cat([self.responses.expand_as(signals), signals], 1)
        return covariance(stacked) + SHRINKAGE * self.identity

    def forward(self, windows: Tensor) -> Tensor:
        centred = self.centring @ self.covariances(windows) @ self.centring
        return upper(logm(centred, SHRINKAGE))


METHOD = XdawnTangent
