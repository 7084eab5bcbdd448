"""Fits a correction to any model's scores on one user's recordings, and adds it to the graph.

The new scores are `gain * scores + features @ weights + bias`, pulled towards no change.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import onnx
from scipy.optimize import minimize
from scipy.special import log_softmax, softmax

from bci_server.errors import BciError
from bci_server.pipeline.data import Array
from bci_server.pipeline.model.decoder import Decoder
from bci_server.pipeline.model.model import Model
from bci_server.pipeline.settings import Settings
from bci_training.data.cutting import Cutting, require_classes
from bci_training.data.runs import Run, checksums, with_recorded
from bci_training.evaluation.metrics import TITLES, Scored, decoding_figures
from bci_training.evaluation.playback import decode_windows
from bci_training.export.graphs import Editor, describe
from bci_training.windows import Windows

PENALTIES = (1e4, 3e3, 1e3, 300, 100, 30, 10, 3)
MIN_WINDOWS = 12
"""Labelled windows that each class needs."""
_FOLDS = 4
_SHOWN = ("window_accuracy", "trial_accuracy", "balanced_accuracy", "auc")


@dataclass(frozen=True)
class Tuned:
    content: bytes
    before: dict[str, float]
    after: dict[str, float]
    """Both on the held-out end of the recordings."""
    changed: bool

    def table(self) -> list[list[str]]:
        names = [name for name in _SHOWN if name in self.before]
        rows = [[TITLES[n], f"{self.before[n]:.3f}", f"{self.after[n]:.3f}"] for n in names]
        return [["Held out", "before", "after"], *rows]

    def verdict(self) -> str:
        trials, windows = self.before["trials"], self.before["windows"]
        extent = f"Scored on {windows:.0f} windows of {trials:.0f} trials."
        if not self.changed:
            return f"{extent} No correction helped on the training part, so none was made."
        if self.after.get("auc", 0) < self.before.get("auc", 0):
            return f"{extent} The original did better: keep it, or record for longer."
        return extent + " With so few, much of a difference can be luck." * (trials < 100)


def finetune(
    content: bytes, runs: Sequence[Run], settings: Settings, held_out: float = 0.3
) -> Tuned:
    """Learn from the start of each class's trials, and score on the last `held_out` of them."""
    model = Model(content, "to fine-tune")
    settings = with_recorded(settings, runs, model.spec)
    spec, classes = model.spec, Decoder(model, settings).classes
    cutting = Cutting(spec.preprocessing, spec.trial, classes, settings.labels, unlabelled=True)
    windows = cutting.cut(runs, marker_offset=settings.marker_offset)
    require_classes(classes, [windows], list(runs))
    scores, features, finite = decode_windows(model, settings, windows)
    usable = finite & (windows.labels >= 0) & (windows.quality != "bad")
    counts = np.bincount(windows.labels[usable], minlength=len(classes))
    if counts.min() < MIN_WINDOWS:
        raise BciError(
            f"'{classes[counts.argmin()]}' has {counts.min()} usable windows, and each class needs "
            f"{MIN_WINDOWS}. Record for longer."
        )
    # Each file counts its time from 0 again: set the files a day apart.
    times = windows.start + 86_400 * np.cumsum(np.diff(windows.start, prepend=0) < 0)
    position = _position(windows)
    test = position >= 1 - held_out
    train = usable & _apart(times, test, spec.preprocessing.window)
    if len(set(windows.labels[train])) < len(classes) or not test.any():
        raise BciError(f"Holding out {held_out:g} leaves too little on one side. Change it.")

    folds = []
    for fold in range(_FOLDS):
        inner = train & (np.floor(position / (1 - held_out) * _FOLDS) == fold)
        folds.append((train & _apart(times, inner, spec.preprocessing.window), inner))
    head = _choose_head(scores, features, windows.labels, train, folds)

    changed = bool(head.weights.any())
    origin = {"from": model.sha256, "windows": int(train.sum())}
    recordings = f"{spec.provenance.get('recordings', '')} {checksums(runs)}".strip()
    changes = {
        "name": f"{spec.name}-tuned",
        "classes": classes,
        "frequencies": (),
        "scores": {},
        # Once it has weights, the speller must not add its own learning to them a second time.
        "untrained": spec.untrained and not changed,
        "provenance": {"finetuned": origin, "recordings": recordings},
    }
    spec = spec.model_copy(update=changes)
    graph = _with_head(content, head, settings.frequencies or model.spec.frequencies)
    tuned = describe(graph, spec)
    new_scores, _, _ = decode_windows(Model(tuned, spec.name), Settings(), windows)

    def figures(logits: Array) -> dict[str, float]:
        rows = windows[test]
        probabilities = softmax(logits[test], axis=1)
        scored = Scored(probabilities, rows.labels, rows.trials, rows.since_cue, times[test])
        return decoding_figures(scored)

    return Tuned(tuned, figures(scores), figures(new_scores), changed)


@dataclass(frozen=True)
class _Head:
    gain: float
    weights: Array
    bias: Array

    def __call__(self, scores: Array, features: Array) -> Array:
        return np.asarray(self.gain * scores + features @ self.weights + self.bias)


def _position(windows: Windows) -> Array:
    """How far through its class each window is, from 0 to 1; -1 without a label.

    A trial stays whole, unless its class has so few that they must be cut.
    """
    position = np.full(len(windows), -1.0)
    for label in np.unique(windows.labels[windows.labels >= 0]):
        rows = np.flatnonzero(windows.labels == label)
        trials, order = np.unique(windows.trials[rows], return_inverse=True)
        order = order if len(trials) > _FOLDS else np.arange(len(rows))
        position[rows] = (order + 0.5) / (order.max() + 1)
    return position


def _apart(times: Array, chosen: Array, seconds: float) -> Array:
    """The windows that share no sample with a chosen one."""
    edges = np.concatenate([[-np.inf], times[chosen], [np.inf]])
    after = np.searchsorted(edges, times)
    return np.asarray(np.minimum(edges[after] - times, times - edges[after - 1]) > seconds - 1e-6)


def _choose_head(
    scores: Array, features: Array, labels: Array, train: Array, folds: list[tuple[Array, Array]]
) -> _Head:
    """The penalty with the least loss on the inner folds; or no change, if none beats that."""
    folds = [(rest, inner) for rest, inner in folds if rest.any() and inner.any()]
    n_classes = scores.shape[1]
    unchanged = _Head(1.0, np.zeros((features.shape[1], n_classes)), np.zeros(n_classes))

    def fit(rows: Array, penalty: float | None) -> _Head:
        return _fit(scores[rows], features[rows], labels[rows], penalty) if penalty else unchanged

    def loss(penalty: float | None) -> float:
        total = 0.0
        for rest, inner in folds:
            likelihoods = log_softmax(fit(rest, penalty)(scores[inner], features[inner]), axis=1)
            total -= likelihoods[np.arange(inner.sum()), labels[inner]].sum()
        return total

    return fit(train, min((None, *PENALTIES), key=loss))


def _fit(scores: Array, features: Array, labels: Array, penalty: float) -> _Head:
    centre, spread = features.mean(axis=0), features.std(axis=0)
    spread += 0.1 * spread.mean() + 1e-9
    # The column of threes lets the bias move more freely than any one weight.
    design = np.column_stack([(features - centre) / spread, np.full(len(labels), 3.0)])
    targets = np.eye(scores.shape[1])[labels]

    def objective(values: Array) -> tuple[float, Array]:
        change, weights = values[0], values[1:].reshape(design.shape[1], -1)
        likelihoods = log_softmax((1 + change) * scores + design @ weights, axis=1)
        errors = np.exp(likelihoods) - targets
        pull = values * penalty
        pull[0] = change * penalty / 100  # The gain is one number, so it may move further.
        gradient = np.append((errors * scores).sum(), design.T @ errors) + pull
        return pull @ values / 2 - (likelihoods * targets).sum(), gradient

    start = np.zeros(1 + design.shape[1] * scores.shape[1])
    values = minimize(objective, start, jac=True, method="L-BFGS-B", options={"maxiter": 200}).x
    fitted = values[1:].reshape(design.shape[1], -1)
    weights = fitted[:-1] / spread[:, None]
    return _Head(1 + values[0], weights, 3 * fitted[-1] - centre @ weights)


def _with_head(content: bytes, head: _Head, frequencies: Sequence[float]) -> onnx.ModelProto:
    model = onnx.load_from_string(content)
    edit = Editor(model)
    # The correction holds for these flicker rates only, so they stop being an input.
    edit.fix_input("frequencies", np.array(frequencies, np.float32))
    scaled = edit.node("Mul", edit.take("scores"), edit.constant(head.gain))
    residual = edit.node("MatMul", "features", edit.constant(head.weights))
    edit.node("Add", edit.node("Add", scaled, residual), edit.constant(head.bias), output="scores")
    return model
