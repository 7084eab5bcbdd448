"""A fitted pipeline on raw epochs, of pyRiemann's or MNE's steps and a classifier, as ONNX."""

import hashlib
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import joblib
import numpy as np
import torch
from scipy.special import softmax
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from torch import Tensor, nn

from bci_server.errors import BciError
from bci_server.pipeline.data import Array
from bci_server.pipeline.model.model import Model
from bci_server.pipeline.model.spec import Spec
from bci_training.export.graphs import describe
from bci_training.export.riemann import translate
from bci_training.export.tracing import export_sklearn, export_torch
from bci_training.method import Fitted

PACKAGES = ("pyriemann", "mne")
TOLERANCE = 1e-4  # In probability.
_FLOOR = 1e-7


def export_pipeline(pipeline: Any, spec: Spec, scale: float = 1.0) -> Fitted:
    """Its epochs are (batch, n_bands * n_channels, n_samples), in microvolts times `scale`."""
    steps = list(_steps(pipeline))
    # What comes after the field's own steps is left to skl2onnx.
    split = max((at + 1 for at, step in enumerate(steps) if is_special(step)), default=0)
    split += any(isinstance(step, StandardScaler) for step in steps[split : split + 1])
    if not hasattr(steps[-1], "predict_proba"):
        name = type(steps[-1]).__name__
        raise BciError(f"{name} gives no probabilities. Choose a classifier with predict_proba.")
    is_linear = type(steps[-1]) in (LinearDiscriminantAnalysis, LogisticRegression)
    if split + is_linear == len(steps):
        fitted = export_torch(_Classifier(steps, scale), spec)
    else:
        fitted = export_sklearn(
            _Front(steps[:split], scale), make_pipeline(*steps[split:]), spec, _FLOOR
        )

    def scores(inputs: Mapping[str, Array]) -> Array:
        return np.asarray(
            np.log(pipeline.predict_proba(epochs(inputs["windows"]) * scale) + _FLOOR)
        )

    return replace(fitted, scores=scores)


def epochs(windows: Array) -> Array:
    return windows.reshape(len(windows), -1, windows.shape[-1]).astype(float)


def import_pickle(path: Path, spec: Spec, scale: float) -> bytes:
    """The content of a model file. Loading the pickle runs whatever code it holds."""
    try:
        pipeline = joblib.load(path)
    except Exception as error:  # Its code may raise anything.
        raise BciError(f"Can't load '{path}': {error}. Install what it was saved with.") from None
    digest = hashlib.sha256(path.read_bytes()).hexdigest()
    spec = spec.model_copy(update={"provenance": spec.provenance | {"imported": digest}})
    amplitude = 1.0 if spec.preprocessing.align else 10.0
    noise = np.random.default_rng(0).standard_normal((16, *spec.preprocessing.shape))
    probes = (amplitude * noise * np.geomspace(0.3, 3, 16).reshape(-1, 1, 1, 1)).astype(np.float32)
    try:
        expected = pipeline.predict_proba(epochs(probes) * scale)
    except Exception as error:
        raise BciError(
            f"'{path}' gives no probabilities for epochs of shape {epochs(probes).shape[1:]}: "
            f"{error}. It must be a fitted pipeline. Check --channels, --sfreq and --window."
        ) from None
    known = [str(name) for name in pipeline.classes_]
    if len(known) != len(spec.classes) or (
        set(known) == set(spec.classes) and known != [*spec.classes]
    ):
        raise BciError(f"Its classes are {', '.join(known)}. Give --classes in that order.")
    content = describe(export_pipeline(pipeline, spec, scale).graph, spec)
    found = softmax(Model(content, spec.name).run({"windows": probes})[0], axis=1)
    if not (gap := np.abs(found - expected).max()) < TOLERANCE:
        raise BciError(f"Exported, its probabilities differ by {gap:.2g}. Check --unit.")
    return content


class _Front(nn.Module):
    def __init__(self, steps: list[Any], scale: float) -> None:
        super().__init__()
        self._functions, self._scale = [translate(step) for step in steps], scale

    def transform(self, windows: Tensor) -> Tensor:
        values = windows.flatten(1, 2).to(torch.float64) * self._scale
        for function in self._functions:
            values = function(values)
        return values

    def forward(self, windows: Tensor) -> Tensor:
        return self.transform(windows).flatten(1).to(torch.float32)


class _Classifier(nn.Module):
    """Adaptation learns from what the last step reads or, if that is a matrix, from the logits."""

    def __init__(self, steps: list[Any], scale: float) -> None:
        super().__init__()
        self.front, self._last = _Front(steps[:-1], scale), translate(steps[-1])

    def forward(self, windows: Tensor) -> tuple[Tensor, Tensor]:
        features = self.front.transform(windows)
        scores = self._last(features).to(torch.float32)
        return scores, features.to(torch.float32) if features.ndim == 2 else scores.tanh()


def _steps(estimator: Any) -> Iterator[Any]:
    """Out of nested pipelines, a grid search, and pyRiemann's TSClassifier."""
    if inner := getattr(estimator, "best_estimator_", None) or getattr(estimator, "_pipe", None):
        yield from _steps(inner)
    elif hasattr(estimator, "steps"):
        for _, step in estimator.steps:
            yield from _steps(step)
    elif estimator not in (None, "passthrough"):
        yield estimator


def is_special(step: Any) -> bool:
    return type(step).__module__.partition(".")[0] in PACKAGES
