"""Builds models/p300-open.onnx from no data: python training/studies/p300_open.py OUT.onnx

Its graph says only how rare targets are, and gives FTRL the window in bins. The speller's own
learning does the rest.
"""

import sys
from math import log

import numpy as np
import onnx
from onnx import TensorProto, helper, numpy_helper

from bci_server.pipeline.model.spec import METADATA_KEY, Alignment, Ftrl, Preprocessing, Spec

BIN = 4  # Samples.
SPEC = Spec(
    name="p300-open",
    description="A speller that learns its user from nothing, on any channels. Free for any use",
    method="expectation-maximisation",
    untrained=True,
    classes=("nontarget", "target"),
    preprocessing=Preprocessing(
        channels=tuple("Pz Cz PO7 PO8 Oz P3 P4 Fz P7 P8 O1 O2 C3 C4 CPz POz".split()),
        any_channels=True,
        sfreq=100,
        bands=((0.5, 20),),
        filter_order=1,
        window=0.8,
        trigger="^(?!select(/|$))",
        align=Alignment(),
    ),
    ftrl=Ftrl(alpha=0.01),
    credit="No training data. The method follows Kindermans et al. 2012 and 2014",
    licence="BSD-3-Clause",
)


def build() -> onnx.ModelProto:
    shape = SPEC.preprocessing.shape
    constants = {
        "in_bins": np.array([0, -1, BIN]),
        "nothing": np.zeros((np.prod(shape) // BIN, 2), np.float32),
        "one_in_six": np.array([0, -log(5)], np.float32),
    }
    nodes = [
        helper.make_node("Reshape", ["windows", "in_bins"], ["bins"]),
        helper.make_node("ReduceMean", ["bins"], ["means"], axes=[2], keepdims=0),
        # Bounded, so that a blink can't throw FTRL's weights.
        helper.make_node("Tanh", ["means"], ["features"]),
        helper.make_node("Gemm", ["features", "nothing", "one_in_six"], ["scores"]),
    ]
    sizes = {"windows": shape, "scores": (2,), "features": (len(constants["nothing"]),)}
    windows, *outputs = (
        helper.make_tensor_value_info(name, TensorProto.FLOAT, ["batch", *size])
        for name, size in sizes.items()
    )
    weights = [numpy_helper.from_array(value, name) for name, value in constants.items()]
    graph = helper.make_graph(nodes, SPEC.name, [windows], outputs, weights)
    model = helper.make_model(graph, opset_imports=[helper.make_opsetid("", 17)], ir_version=8)
    helper.set_model_props(model, {METADATA_KEY: SPEC.model_dump_json()})
    return model


if __name__ == "__main__":
    onnx.save(build(), sys.argv[1])
