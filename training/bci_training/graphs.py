"""Small edits to ONNX graphs."""

import onnx

from bci_server.pipeline.spec import METADATA_KEY, Spec

OPSET = 18


def rename(graph: onnx.GraphProto, old: str, new: str) -> None:
    """Rename a value wherever a node makes or reads it. Declared inputs and outputs stay."""
    for node in graph.node:
        for names in (node.input, node.output):
            names[:] = [new if name == old else name for name in names]
        for attribute in node.attribute:
            if attribute.HasField("g"):
                rename(attribute.g, old, new)


def describe(model: onnx.ModelProto, spec: Spec) -> bytes:
    """The content of a model file: the graph, with `spec` as its metadata."""
    others = {entry.key: entry.value for entry in model.metadata_props}
    onnx.helper.set_model_props(model, others | {METADATA_KEY: spec.model_dump_json()})
    return bytes(model.SerializeToString())
