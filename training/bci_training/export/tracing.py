"""Torch and scikit-learn decoders as the ONNX graphs that the pipeline runs."""

import inspect
import io
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
import onnx
import torch
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from torch import nn

from bci_server.errors import BciError
from bci_server.pipeline.data import Array
from bci_server.pipeline.model.spec import Spec
from bci_training.export.graphs import OPSET, Editor, float_value, rename
from bci_training.method import Fitted
from bci_training.networks import apply

_FLOOR = 1e-4  # A forest's or a neighbour vote's probability can be exactly zero.


def export_torch(network: nn.Module, spec: Spec, n_state: int = 0) -> Fitted:
    """Export a network whose `forward` returns `(scores, features)`.

    Its parameters are named as the graph's inputs: `windows`, then any of `present`, `frequencies`,
    `participant` and `state`. With `state`, of width `n_state`, it returns `next_state` third.
    """
    outputs = ["scores", "features", *(["next_state"] if n_state else [])]
    graph = _trace(network, spec, outputs, n_state)

    def scores(inputs: Mapping[str, Array]) -> Array:
        with torch.no_grad():
            return np.asarray(network(**{k: torch.tensor(v) for k, v in inputs.items()})[0].numpy())

    return Fitted(graph, scores, spec)


def export_sklearn(
    features: nn.Module, classifier: Any, spec: Spec, floor: float = _FLOOR
) -> Fitted:
    """Export a fitted classifier, or pipeline, with `predict_proba` over `features(windows)`.

    `features` gives shape (batch, n) at about unit scale, as adaptation learns from it too.
    """
    front = _trace(features, spec, ["features"])
    names = [value.name for value in front.graph.input]
    examples = _examples(spec, 0)
    back = _convert(classifier, apply(features, *(examples[name] for name in names)))
    back = onnx.compose.add_prefix(back, "classifier/")
    rename(back.graph, back.graph.input[0].name, "features")
    graph = front.graph
    graph.node.extend(back.graph.node)
    graph.initializer.extend(back.graph.initializer)
    edit = Editor(front)
    floored = edit.node("Add", back.graph.output[1].name, edit.constant(floor))
    edit.node("Log", floored, output="scores")
    graph.output.insert(0, float_value("scores", len(spec.classes)))
    front.opset_import.extend({o.domain: o for o in back.opset_import if o.domain}.values())

    def scores(inputs: Mapping[str, Array]) -> Array:
        rows = apply(features, *(inputs[name] for name in names))
        return np.asarray(np.log(classifier.predict_proba(rows) + floor))

    return Fitted(front, scores, spec)


def with_temperature(fitted: Fitted, temperature: float) -> Fitted:
    """The same decoder with its scores divided by `temperature`."""
    model = onnx.ModelProto()
    model.CopyFrom(fitted.graph)
    edit = Editor(model)
    edit.node("Div", edit.take("scores"), edit.constant(temperature), output="scores")
    return replace(fitted, graph=model, scores=lambda inputs: fitted.scores(inputs) / temperature)


def _convert(classifier: Any, rows: Array) -> onnx.ModelProto:
    from skl2onnx import to_onnx

    *steps, last = [step for _, step in getattr(classifier, "steps", [("", classifier)])]
    if isinstance(last, LinearDiscriminantAnalysis):
        # The same linear model, since skl2onnx gives a two-class LDA the wrong probabilities.
        lda, last = last, LogisticRegression()
        for name in ("coef_", "intercept_", "classes_", "n_features_in_"):
            setattr(last, name, getattr(lda, name))
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            graph: onnx.ModelProto = to_onnx(
                make_pipeline(*steps, last) if steps else last,
                rows,
                options={id(last): {"zipmap": False}},
                target_opset={"": OPSET, "ai.onnx.ml": 3},
            )
    except Exception as error:  # skl2onnx's errors share no base class.
        cause = str(error).strip().partition("\n")[0]
        raise BciError(f"skl2onnx can't export this estimator: {cause} Choose another.") from None
    return graph


def _examples(spec: Spec, n_state: int) -> dict[str, Array]:
    shape = spec.preprocessing.shape
    return {
        "windows": np.random.default_rng(0).standard_normal((2, *shape), np.float32),
        "present": np.ones((2, shape[1]), np.float32),
        "frequencies": np.array(spec.frequencies, np.float32),
        "participant": np.zeros((2, len(spec.participant)), np.int64),
        "state": np.zeros((2, n_state), np.float32),
    }


@contextmanager
def _explained() -> Iterator[None]:
    try:
        yield
    except torch.onnx.OnnxExporterError as error:
        cause = str(error).strip().partition("\n")[0]
        raise BciError(f"The network can't be exported to ONNX: {cause}") from None


def _trace(
    module: nn.Module, spec: Spec, outputs: Sequence[str], n_state: int = 0
) -> onnx.ModelProto:
    examples = _examples(spec, n_state)
    parameters = inspect.signature(module.forward).parameters
    inputs = ["windows", *(name for name in list(parameters)[1:] if name in examples)]
    axes = {
        name: {0: "rates" if name == "frequencies" else "batch"} for name in (*inputs, *outputs)
    }
    if "frequencies" in inputs:
        axes["scores"][1], axes["features"][1] = "classes", "width"
    content = io.BytesIO()
    # The tracing exporter takes a tenth of the time of torch.export, and a run exports every fold.
    with _explained(), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        torch.onnx.export(
            module.eval(),
            tuple(torch.from_numpy(examples[name]) for name in inputs),
            content,  # type: ignore[arg-type]
            input_names=inputs,
            output_names=outputs,
            dynamic_axes=axes,
            opset_version=OPSET,
            dynamo=False,
        )
    return onnx.load_from_string(content.getvalue())
