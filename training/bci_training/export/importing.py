"""Wraps someone else's ONNX classifier as a model file, and checks that it still agrees."""

import hashlib
from pathlib import Path
from typing import Any

import numpy as np
import onnx
from onnx import TensorProto
from scipy.special import expit, softmax

from bci_server.errors import BciError, NotFoundError
from bci_server.pipeline.data import Array
from bci_server.pipeline.model.model import Model, open_graph
from bci_server.pipeline.model.spec import Spec
from bci_training.export.graphs import Editor, describe, float_value

SCALES = {"V": 1e-6, "mV": 1e-3, "uV": 1.0, "nV": 1e3}
_LAYERS = ("Gemm", "MatMul", "Conv", "LinearClassifier")
_FLOOR = 1e-7


def load_graph(path: Path) -> onnx.ModelProto:
    """With any weights that the exporter left in a file beside it."""
    if not path.is_file():
        raise NotFoundError(f"No file '{path}'.")
    try:
        model = onnx.load(path, format="protobuf")
    except Exception as error:  # Protobuf's and ONNX's errors share no base class.
        raise BciError(f"Can't read '{path}' as ONNX: {error}") from None
    weights = {tensor.name for tensor in model.graph.initializer}
    inputs = [given for given in model.graph.input if given.name not in weights]
    if len(inputs) != 1:
        raise BciError(
            f"'{path}' takes {len(inputs)} inputs. Export it with one: a batch of EEG windows."
        )
    del model.graph.input[:]
    model.graph.input.extend(inputs)
    return model


def input_shape(model: onnx.ModelProto) -> list[int]:
    """Without the batch axis, and with 0 for a free length."""
    return [axis.dim_value for axis in model.graph.input[0].type.tensor_type.shape.dim[1:]]


def count_samples(model: onnx.ModelProto, n_bands: int, n_channels: int) -> int:
    """The window length that the graph's input implies."""
    shape = input_shape(model)
    if not shape or 0 in shape:
        raise BciError("The graph takes windows of any length. Give the one it learnt: --window.")
    if np.prod(shape) % (n_bands * n_channels):
        raise BciError(
            f"The graph takes shape {tuple(shape)}, which isn't {n_channels} channels in "
            f"{n_bands} band(s). Check --channels and --bands."
        )
    return int(np.prod(shape)) // (n_bands * n_channels)


def scale_of(unit: str) -> float:
    """What a microvolt is in this unit."""
    if unit not in SCALES:
        raise BciError(f"--unit got '{unit}'. Choose from {', '.join(SCALES)}.")
    return SCALES[unit]


def wrap(model: onnx.ModelProto, spec: Spec, unit: str = "uV") -> bytes:
    """The content of a model file. `unit` is the one that the classifier was trained on."""
    scale = scale_of(unit)
    digest = hashlib.sha256(model.SerializeToString()).hexdigest()
    spec = spec.model_copy(update={"provenance": spec.provenance | {"imported": digest}})
    model = onnx.compose.add_prefix(model, "imported/")
    graph, entry = model.graph, model.graph.input[0]
    order, shape = _layout(input_shape(model), spec.preprocessing.shape)
    element = entry.type.tensor_type.elem_type

    amplitude = 1.0 if spec.preprocessing.align else 10.0
    probes = amplitude * np.random.default_rng(0).standard_normal(
        (16, 1, *spec.preprocessing.shape)
    )
    probes = (probes * np.geomspace(0.3, 3, 16).reshape(-1, 1, 1, 1, 1)).astype(np.float32)
    given = (probes * scale).astype(onnx.helper.tensor_dtype_to_np_dtype(element))
    answer = _answer(graph)
    hidden = _last_hidden(graph, answer)
    raw, activations = _run(
        model, (answer, hidden), [probe.transpose(order).reshape(1, *shape) for probe in given]
    )
    n_classes = len(spec.classes)
    if raw.shape[1] != n_classes and (raw.shape[1], n_classes) != (1, 2):
        raise BciError(
            f"The graph gives {raw.shape[1]} values for a window, and --classes names {n_classes}."
        )
    if not np.isfinite(raw).all() or not np.ptp(raw, axis=0).any():
        raise BciError(
            "The graph's answer is not finite, or is the same for any signal. Check --unit."
        )

    edit, original = Editor(model), list(graph.node)
    del graph.node[:]
    scaled = edit.node("Mul", "windows", edit.constant(scale))
    turned = edit.node("Transpose", scaled, perm=order)
    shaped = edit.node("Reshape", turned, edit.constant([-1, *shape], np.int64))
    edit.node("Cast", shaped, to=element, output=entry.name)
    graph.node.extend(node for node in original if node.op_type != "ZipMap")

    def rows(value: str, width: int) -> str:
        single = edit.node("Cast", value, to=TensorProto.FLOAT)
        return edit.node("Reshape", single, edit.constant([-1, width], np.int64))

    sigmoid = any(node.op_type == "Sigmoid" and answer in node.output for node in original)
    expected = _add_scores(edit, rows(answer, raw.shape[1]), raw, sigmoid)
    size = edit.constant(np.sqrt(np.mean(activations**2)) or 1)
    edit.node("Div", rows(hidden, activations.shape[1]), size, output="features")
    del graph.input[:], graph.output[:]
    graph.input.append(float_value("windows", *spec.preprocessing.shape))
    graph.output.append(float_value("scores", n_classes))
    graph.output.append(float_value("features", activations.shape[1]))

    content = describe(model, spec)
    wrapped = Model(content, spec.name)
    found = softmax(np.vstack([wrapped.run({"windows": probe})[0] for probe in probes]), axis=1)
    if not (gap := np.abs(found - expected).max()) < 1e-2:
        raise BciError(
            f"Wrapped, the graph's probabilities differ by {gap:.2g}. If it has dropout or other "
            "randomness, export it in evaluation mode."
        )
    return content


def _layout(taken: list[int], ours: tuple[int, int, int]) -> tuple[list[int], list[int]]:
    """How to transpose and then reshape our windows into the shape that the graph takes."""
    if taken == [np.prod(ours)]:
        return [0, 1, 2, 3], taken
    for order in ([1, 2, 3], [1, 3, 2], [2, 3, 1], [3, 2, 1]):
        wanted = [ours[axis - 1] for axis in order if ours[axis - 1] != 1]
        sizes = [size for size in taken if size != 1]
        if len(sizes) == len(wanted) and all(
            a in (0, b) for a, b in zip(sizes, wanted, strict=True)
        ):
            remaining = iter(wanted)
            return [0, *order], [1 if size == 1 else next(remaining) for size in taken]
    raise BciError(
        f"The graph takes shape {tuple(taken)}, but a window has {ours[0]} band(s), {ours[1]} "
        f"channels and {ours[2]} samples. Check --bands, --channels, --sfreq and --window."
    )


def _answer(graph: onnx.GraphProto) -> str:
    """The first output of real numbers. Scikit-learn's graphs put theirs in a map."""
    maps = {node.output[0]: node.input[0] for node in graph.node if node.op_type == "ZipMap"}
    real = (TensorProto.FLOAT, TensorProto.DOUBLE, TensorProto.FLOAT16)
    for output in graph.output:
        if output.name in maps or output.type.tensor_type.elem_type in real:
            return str(maps.get(output.name, output.name))
    raise BciError("The graph gives only labels. Export it with its logits or probabilities.")


def _last_hidden(graph: onnx.GraphProto, answer: str) -> str:
    """What the last layer reads, for adaptation to learn from; failing that, the answer."""
    varying = {graph.input[0].name}
    makers: dict[str, tuple[str, str]] = {}
    for node in graph.node:
        if sources := [name for name in node.input if name in varying]:
            varying.update(node.output)
            makers |= dict.fromkeys(node.output, (node.op_type, sources[0]))
    value = answer
    while value in makers:
        kind, value = makers[value]
        if kind in _LAYERS:
            return value
    return answer


def _run(model: onnx.ModelProto, values: tuple[str, str], inputs: list[Array]) -> list[Array]:
    """The original graph's `values`, as one row for each input."""
    del model.graph.output[:]
    model.graph.output.extend(onnx.ValueInfoProto(name=name) for name in set(values))
    session = open_graph(model.SerializeToString(), "to import")
    try:
        outputs: Any = [session.run(values, {model.graph.input[0].name: x}) for x in inputs]
    except Exception as error:
        raise BciError(
            f"The graph doesn't run on one window of shape {inputs[0].shape}: {error} "
            "Export it with a batch of one, or of any size."
        ) from None
    return [np.array([np.ravel(each[i]) for each in outputs], float) for i in range(2)]


def _add_scores(edit: Editor, answer: str, raw: Array, sigmoid: bool) -> Array:
    """Turn the answer into logits. Returns the probabilities that `raw` stands for."""
    if raw.shape[1] == 1 and not sigmoid:
        edit.node("Mul", answer, edit.constant([-0.5, 0.5]), output="scores")
        return np.asarray(expit(raw * [-1, 1]))
    if raw.shape[1] == 1:
        answer = edit.node(
            "Add", edit.node("Mul", answer, edit.constant([-1, 1])), edit.constant([1, 0])
        )
        raw = np.hstack([1 - raw, raw])
    if sigmoid or (raw.min() >= 0 and np.allclose(raw.sum(axis=1), 1, atol=1e-2)):
        edit.node("Log", edit.node("Add", answer, edit.constant(_FLOOR)), output="scores")
        return np.asarray(raw / raw.sum(axis=1, keepdims=True))
    edit.node("Identity", answer, output="scores")
    return np.asarray(softmax(raw, axis=1))
