"""A small real ONNX model, and noise for it to decode."""

import numpy as np
from onnx import TensorProto, helper, numpy_helper

from bci_server.pipeline.data import Chunk, Layout
from bci_server.pipeline.model.model import Model
from bci_server.pipeline.model.spec import METADATA_KEY, Spec

CHANNELS = ("C3", "Cz", "C4", "Pz")


def toy_model(classes=("left", "right"), spec=None, **preprocessing):
    """The bytes of a log-power model: class k wins as channel -1-k grows weaker than the rest."""
    defaults = {"channels": CHANNELS[:3], "sfreq": 128, "bands": [(8, 30)], "align": {}}
    fields = {"name": "toy", "classes": classes, "preprocessing": defaults | preprocessing}
    spec = Spec.model_validate(fields | (spec or {}))
    n_bands, n_channels, _ = shape = spec.preprocessing.shape
    weights = np.zeros((n_bands, n_channels, len(classes)), np.float32)
    for k, channel in enumerate(np.linspace(n_channels - 1, 0, len(classes)).round()):
        weights[:, int(channel), k] = -2
    constants = {"weights": weights.reshape(-1, len(classes)), "floor": np.float32(1e-6)}
    graph = helper.make_graph(
        [
            helper.make_node("Mul", ["windows", "windows"], ["squares"]),
            helper.make_node("ReduceMean", ["squares"], ["power"], axes=[3], keepdims=0),
            helper.make_node("Add", ["power", "floor"], ["positive"]),
            helper.make_node("Log", ["positive"], ["logs"]),
            helper.make_node("Flatten", ["logs"], ["features"]),
            helper.make_node("MatMul", ["features", "weights"], ["scores"]),
        ],
        "toy",
        [helper.make_tensor_value_info("windows", TensorProto.FLOAT, ["batch", *shape])],
        [
            helper.make_tensor_value_info(name, TensorProto.FLOAT, ["batch", size])
            for name, size in (("scores", len(classes)), ("features", n_bands * n_channels))
        ],
        [numpy_helper.from_array(np.asarray(value), name) for name, value in constants.items()],
    )
    model = helper.make_model(graph, opset_imports=[helper.make_opsetid("", 17)], ir_version=8)
    helper.set_model_props(model, {METADATA_KEY: spec.model_dump_json()})
    return model.SerializeToString()


def load_toy(*args, **kwargs):
    return Model(toy_model(*args, **kwargs), "toy")


def head_like(noise):
    """Independent noise (n_channels, n_samples), mixed so that it doesn't count as `unworn`.

    Each channel keeps its power and correlates with its neighbours, more so on a denser cap.
    """
    alike = 0.8 if len(noise) >= 8 else 0.45 if len(noise) >= 6 else 0.25
    mixed = noise.copy()
    for row in range(1, len(noise)):
        mixed[row] = alike * mixed[row - 1] + np.sqrt(1 - alike**2) * noise[row]
    return mixed


def toy_eeg(seconds=10, sfreq=250, ch_names=CHANNELS, seed=0, start=0.0):
    """A layout, and one chunk of 20 microvolt white noise that the channels partly share."""
    size = round(seconds * sfreq)
    noise = 20 * np.random.default_rng(seed).standard_normal((len(ch_names), size))
    data = head_like(noise)
    return Layout("toy", sfreq, tuple(ch_names)), Chunk(data, start + np.arange(size) / sfreq)


def predictions(events):
    return [event for event in events if event["type"] == "prediction"]
