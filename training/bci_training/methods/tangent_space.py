"""The plain baseline: each band's covariance in the tangent space, then logistic regression.

Barachant et al. 2012, doi:10.1109/TBME.2011.2172210. The tangent point is the identity, which is
where the pipeline's running alignment puts each person's mean.
"""

from pydantic import Field
from sklearn.linear_model import LogisticRegression
from torch import Tensor, nn

from bci_training.export import export_sklearn
from bci_training.layers.covariance import covariance, logm, upper
from bci_training.method import Example, Fitted, Method
from bci_training.networks import apply
from bci_training.windows import TrainingData


class TangentSpace(Method):
    example = Example("rhythm", "tangent-space")

    c: float = Field(0.01, gt=0)
    """Inverse strength of the L2 penalty."""
    shrinkage: float = Field(0.02, ge=0.01, le=1)
    """Share of the mean variance that is added to each channel's."""

    def fit(self, data: TrainingData) -> Fitted:
        tangent = _Tangent(self.shrinkage)
        rows = data.stack(lambda session: apply(tangent, session.data), key=self)
        regression = LogisticRegression(C=self.c, max_iter=500).fit(rows.data, rows.labels)
        return export_sklearn(tangent, regression, data.spec)


class _Tangent(nn.Module):
    def __init__(self, shrinkage: float) -> None:
        super().__init__()
        self.shrinkage = shrinkage

    def forward(self, windows: Tensor) -> Tensor:
        return upper(logm(covariance(windows), self.shrinkage)).flatten(1)


METHOD = TangentSpace
