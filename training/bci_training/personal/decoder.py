"""A decoder that a few trials can train: filter-bank CSP (Ang et al. 2012), then shrunk LDA."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import onnx
from onnx import helper
from scipy.linalg import eigh

from bci_server.pipeline.data import Array
from bci_training.export.graphs import OPSET, Editor, float_value

# Both are strong, and fixed: so few trials can't also choose them.
_SPATIAL_SHRINKAGE = 0.2
_FEATURE_SHRINKAGE = 0.3
_FLOOR = 1e-6
_IR_VERSION = 8  # The one that goes with the opset. ONNX's own default can be too new to run.


def covariances(windows: Array) -> Array:
    """Windows (n, n_bands, n_channels, n_samples) to (n, n_bands, n_channels, n_channels)."""
    return np.asarray(windows @ windows.mT / windows.shape[-1])


@dataclass(frozen=True)
class Decoder:
    filters: Array
    """Shape (n_bands, n_filters, n_channels)."""
    centre: Array
    weights: Array
    bias: Array

    @classmethod
    def fit(cls, matrices: Array, labels: Array, n_classes: int) -> Self:
        """From each window's `covariances`. The classes count alike, however many windows."""
        power = np.trace(matrices, axis1=2, axis2=3)[..., None, None] / matrices.shape[2]
        # A window that is louder than usual, as with a blink, counts as one of usual loudness.
        tamed = matrices / np.maximum(power / (np.median(power, axis=0) + _FLOOR), 1)
        means = np.array([tamed[labels == label].mean(axis=0) for label in range(n_classes)])
        filters = np.array([_spatial_filters(band) for band in means.swapaxes(0, 1)])
        features = _log_variances(filters, matrices)
        centre = features.mean(axis=0)
        centroids = np.array([features[labels == label].mean(axis=0) for label in range(n_classes)])
        within = _shrunk(np.cov((features - centroids[labels]).T), _FEATURE_SHRINKAGE)
        weights = np.linalg.solve(within, (centroids - centre).T)
        return cls(filters, centre, weights, -np.diag((centroids - centre) @ weights) / 2)

    def scores(self, matrices: Array) -> Array:
        features = _log_variances(self.filters, matrices) - self.centre
        return np.asarray(features @ self.weights + self.bias)

    def graph(self, shape: tuple[int, int, int], temperature: float) -> onnx.ModelProto:
        """The same in ONNX, for windows of this shape, with scores divided by `temperature`."""
        outputs = [float_value("scores", len(self.bias)), float_value("features", len(self.centre))]
        model = helper.make_model(
            helper.make_graph([], "personal", [float_value("windows", *shape)], outputs),
            opset_imports=[helper.make_opsetid("", OPSET)],
            ir_version=_IR_VERSION,
        )
        edit = Editor(model)
        sources = edit.node("MatMul", edit.constant(self.filters), "windows")
        squares = edit.node("Mul", sources, sources)
        variances = edit.node("ReduceMean", squares, edit.constant([3], np.int64))
        logs = edit.node("Log", edit.node("Add", variances, edit.constant(_FLOOR)))
        edit.node("Sub", edit.node("Flatten", logs), edit.constant(self.centre), output="features")
        layer = (edit.constant(values / temperature) for values in (self.weights, self.bias))
        edit.node("Gemm", "features", *layer, output="scores")
        return model


def _spatial_filters(means: Array) -> Array:
    """For each class, the filters that pass the most and the least of its share of the power."""
    means = np.array([_shrunk(mean, _SPATIAL_SHRINKAGE) for mean in means])
    # Of two classes, the second would only repeat the first's.
    contrasts = means[:1] if len(means) == 2 else means
    return np.vstack([eigh(mean, means.sum(axis=0))[1].T[[0, -1]] for mean in contrasts])


def _log_variances(filters: Array, matrices: Array) -> Array:
    variances = np.sum(filters @ matrices * filters, axis=3)
    return np.asarray(np.log(np.maximum(variances, 0) + _FLOOR).reshape(len(matrices), -1))


def _shrunk(matrix: Array, share: float) -> Array:
    sphere = (share * matrix.diagonal().mean() + _FLOOR) * np.eye(len(matrix))
    return np.asarray((1 - share) * matrix + sphere)
