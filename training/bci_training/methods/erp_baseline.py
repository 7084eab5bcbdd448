"""The ten classifiers that Li et al. 2022 compare LR-CNN with, on the same windows."""

from typing import Any, Literal

import torch
from pydantic import Field
from sklearn.calibration import CalibratedClassifierCV
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.ensemble import AdaBoostClassifier, RandomForestClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.neighbors import KNeighborsClassifier
from sklearn.svm import SVC
from sklearn.tree import DecisionTreeClassifier
from torch import Tensor, nn

from bci_server.pipeline.model.spec import Spec
from bci_training.export import export_sklearn, export_torch
from bci_training.layers.convolutions import KERNELS, convolutions
from bci_training.layers.flashes import Scaled, balanced_sample, with_prior
from bci_training.method import Example, Fitted, Method
from bci_training.networks import Schedule, apply, train_network
from bci_training.windows import TrainingData

Classifier = Literal[
    "decision-tree", "random-forest", "adaboost", "logistic-regression", "mlp",
    "svm", "knn", "lda", "cnn", "lstm",
]  # fmt: skip


class ErpBaseline(Method):
    example = Example("evoked", "lr-cnn-paper")

    classifier: Classifier = "lda"
    resolution: float = Field(0.05, gt=0)
    """Seconds in one bin. The CNN reads every sample."""
    max_windows: int = Field(4000, ge=16)
    schedule: Schedule = Schedule(epochs=10, batch_size=64, held_out=0, learning_rate=2e-3)
    """For the MLP, the CNN and the LSTM."""

    def fit(self, data: TrainingData) -> Fitted:
        spec = data.spec
        rows, log_shares = balanced_sample(data, self.max_windows)
        width = max(1, round(self.resolution * spec.preprocessing.sfreq))
        bins = _Bins(Scaled(rows.data), width)
        if self.classifier not in ("mlp", "cnn", "lstm"):
            estimator = _estimator(self.classifier, len(rows), data.seed)
            estimator.fit(apply(bins, rows.data), rows.labels)
            return with_prior(export_sklearn(bins, estimator, spec), log_shares)

        network = _Network(bins, _layers(self.classifier, spec, width))
        windows, labels = torch.tensor(rows.data), torch.tensor(rows.labels)

        def loss(batch: Tensor) -> Tensor:
            return nn.functional.cross_entropy(network(windows[batch])[0], labels[batch])

        train_network(network, loss, rows.people, self.schedule, data.seed)
        return with_prior(export_torch(network, spec), log_shares)


def _estimator(name: Classifier, n_rows: int, seed: int) -> Any:
    return {
        "decision-tree": DecisionTreeClassifier(
            max_depth=6, min_samples_leaf=20, random_state=seed
        ),
        "random-forest": RandomForestClassifier(60, min_samples_leaf=10, random_state=seed),
        "adaboost": AdaBoostClassifier(n_estimators=50, random_state=seed),
        "logistic-regression": LogisticRegression(C=0.1, max_iter=1000),
        "svm": CalibratedClassifierCV(SVC(), cv=2, ensemble=False),
        "knn": KNeighborsClassifier(min(50, n_rows // 4)),
        "lda": LinearDiscriminantAnalysis(solver="lsqr", shrinkage="auto"),
    }[name]


def _layers(name: Classifier, spec: Spec, width: int) -> nn.Module:
    n_bands, n_channels, n_samples = spec.preprocessing.shape
    n_rows, n_classes = n_bands * n_channels, len(spec.classes)
    if name == "cnn":
        return convolutions(KERNELS, n_rows, n_samples, n_classes)
    if name == "lstm":
        readout = nn.Linear(32 * (n_samples // width), n_classes)
        return nn.Sequential(nn.AvgPool1d(width), _Lstm(n_rows, 32), readout)
    hidden = nn.Linear(n_rows * (n_samples // width), 100)
    return nn.Sequential(
        nn.AvgPool1d(width), nn.Flatten(), hidden, nn.ReLU(), nn.Linear(100, n_classes)
    )


class _Bins(nn.Module):
    def __init__(self, scaled: Scaled, width: int) -> None:
        super().__init__()
        self.scaled, self.width = scaled, width

    def forward(self, windows: Tensor) -> Tensor:
        return nn.functional.avg_pool1d(self.scaled(windows), self.width).flatten(1)


class _Lstm(nn.LSTM):
    def forward(self, signals: Tensor) -> Tensor:  # type: ignore[override]
        return super().forward(signals.permute(2, 0, 1))[0].transpose(0, 1).flatten(1)


class _Network(nn.Module):
    def __init__(self, bins: _Bins, layers: nn.Module) -> None:
        super().__init__()
        self.bins, self.layers = bins, layers

    def forward(self, windows: Tensor) -> tuple[Tensor, Tensor]:
        return self.layers(self.bins.scaled(windows)), self.bins(windows)


METHOD = ErpBaseline
