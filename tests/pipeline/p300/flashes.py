"""A speller session with a planted response, and a small linear model that reads it."""

import numpy as np
from onnx import TensorProto, helper, numpy_helper

from bci_server.pipeline.data import Chunk, Layout, Marker
from bci_server.pipeline.model.model import Model
from bci_server.pipeline.model.spec import METADATA_KEY, Spec
from bci_server.pipeline.pipeline import Pipeline
from bci_server.pipeline.settings import Settings, SpellerSettings
from tests.toy import head_like

SFREQ, PACE = 100, 0.25
LAYOUT = Layout("flashes", SFREQ, ("Cz", "Pz", "Oz"))
GRID = SpellerSettings().grid


def linear_model(classes=("nontarget", "target"), trigger="^(?!select)"):
    """Its features are each channel's mean, and it expects the response at Pz."""
    preprocessing = {
        "channels": LAYOUT.ch_names, "sfreq": SFREQ, "bands": [(0.1, 40)], "filter_order": 1,
        "window": 0.2, "step": 0.1, "trigger": trigger,
    }  # fmt: skip
    spec = Spec(name="linear", classes=classes, preprocessing=preprocessing, ftrl={"alpha": 0.1})
    weights, bias = np.zeros((3, len(classes))), np.zeros(len(classes))
    if "target" in classes:
        weights[1, classes.index("target")], bias[classes.index("target")] = 0.5, -2.5
    constants = {"weights": weights, "bias": bias}
    graph = helper.make_graph(
        [
            helper.make_node("ReduceMean", ["windows"], ["features"], axes=[1, 3], keepdims=0),
            helper.make_node("Gemm", ["features", "weights", "bias"], ["scores"]),
        ],
        "linear",
        [helper.make_tensor_value_info("windows", TensorProto.FLOAT, ["batch", 1, 3, 20])],
        [helper.make_tensor_value_info(n, TensorProto.FLOAT, None) for n in ("scores", "features")],
        [numpy_helper.from_array(np.float32(value), name) for name, value in constants.items()],
    )
    model = helper.make_model(graph, opset_imports=[helper.make_opsetid("", 17)], ir_version=8)
    helper.set_model_props(model, {METADATA_KEY: spec.model_dump_json()})
    return Model(model.SerializeToString(), "linear")


def lines(grid=GRID):
    """Each row's and column's marker, with the symbols that it lights."""
    rows = {f"row{n}": row for n, row in enumerate(grid, 1)}
    return rows | {f"col{n}": "".join(col) for n, col in enumerate(zip(*grid, strict=True), 1)}


def spelling(word, response=(0, 3, 0), rounds=15, flashes=None, labelled=False, seed=0):
    """The markers, then the signal, of someone spelling `word`; and which flashes are targets."""
    rng, flashes = np.random.default_rng(seed), flashes or lines()
    markers, onsets, truth, time = [], [], [], 1.0
    for symbol in word:
        markers.append(Marker(time, f"select/{symbol}" if labelled else "select"))
        for text in np.concatenate([rng.permutation(list(flashes)) for _ in range(rounds)]):
            time += PACE
            truth.append(symbol in flashes[text])
            onsets.append(round(time * SFREQ))
            label = ("nontarget/", "target/")[truth[-1]] if labelled else ""
            markers.append(Marker(time, f"{label}{text}"))
        time += 1
    data = 7 * rng.standard_normal((3, round(time * SFREQ)))
    data[1:] = head_like(data[1:])
    for onset in np.compress(truth, onsets):
        data[:, onset : onset + 20] += np.array(response)[:, None]
    return [*markers, Chunk(data, np.arange(data.shape[1]) / SFREQ)], np.array(truth)


def run(items, model=None, **settings):
    pipeline = Pipeline(model or linear_model(), LAYOUT, Settings(**settings))
    return pipeline, [event for item in items for event in pipeline.push(item)]


def of_type(kind, events):
    return [event for event in events if event["type"] == kind]


def spelt(events):
    return "".join(event["symbol"] for event in of_type("selection", events))


def target_probabilities(events, key="probabilities"):
    return np.array([event[key]["target"] for event in of_type("prediction", events)])
