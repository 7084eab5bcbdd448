"""Filter-bank common spatial patterns: Ang et al. 2012, doi:10.3389/fnins.2012.00039.

CSP in each of the recipe's bands, then the log variances that say most about the class.
"""

from dataclasses import replace

import numpy as np
import torch
from pydantic import PositiveInt
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.feature_selection import mutual_info_classif
from torch import Tensor, nn

from bci_server.pipeline.data import Array
from bci_training.export import export_torch
from bci_training.layers.csp import class_means, covariances, csp
from bci_training.method import Example, Fitted, Method
from bci_training.networks import apply
from bci_training.windows import TrainingData


class FilterBankCsp(Method):
    example = Example("rhythm", "filter-bank-csp")

    pairs: PositiveInt = 2
    """Pairs of filters for each band and contrast, if there are channels enough."""
    best: PositiveInt = 8
    """Features to keep for each contrast: two classes make one, and more make one each."""

    def fit(self, data: TrainingData) -> Fitted:
        rows, n_classes = data.stack(), len(data.spec.classes)
        means = class_means(covariances(rows.data), rows.labels, n_classes)
        banks = [csp(band, self.pairs) for band in means.swapaxes(0, 1)]
        network = _Network(banks, n_classes)
        values = apply(network.log_variances, rows.data)

        chosen: set[int] = set()
        for label in range(n_classes if n_classes > 2 else 1):
            information = mutual_info_classif(values, rows.labels == label, random_state=data.seed)
            chosen.update(np.argsort(-information)[: self.best].tolist())
        kept = sorted(chosen)
        lda = LinearDiscriminantAnalysis("lsqr", "auto", np.full(n_classes, 1 / n_classes))
        lda.fit(values[:, kept], rows.labels)
        # Of two classes, scikit-learn scores only the second.
        scored = slice(-len(lda.coef_), None)
        network.weights[kept, scored] = torch.tensor(lda.coef_.T, dtype=torch.float32)
        network.bias[scored] = torch.tensor(lda.intercept_, dtype=torch.float32)

        bands = np.repeat(data.spec.preprocessing.bands, [len(bank) for bank in banks], axis=0)
        counts = zip(*np.unique(bands[kept], axis=0, return_counts=True), strict=True)
        note = ", ".join(f"{count} of {low:g}-{high:g} Hz" for (low, high), count in counts)
        return replace(export_torch(network, data.spec), notes={"Features": note})


class _Network(nn.Module):
    def __init__(self, banks: list[Array], n_classes: int) -> None:
        super().__init__()
        self.banks = [torch.tensor(bank, dtype=torch.float32) for bank in banks]
        self.weights = torch.zeros(sum(map(len, banks)), n_classes)
        self.bias = torch.zeros(n_classes)

    def log_variances(self, windows: Tensor) -> Tensor:
        """Each filter's variance, relative to the mean of its band's."""
        variances = [
            (bank @ windows[:, band]).square().mean(2) + 1e-9
            for band, bank in enumerate(self.banks)
        ]
        return torch.cat([each / each.mean(1, keepdim=True) for each in variances], dim=1).log()

    def forward(self, windows: Tensor) -> tuple[Tensor, Tensor]:
        features = self.log_variances(windows)
        return features @ self.weights + self.bias, features


METHOD = FilterBankCsp
