"""Small edits to ONNX graphs."""

from typing import Any

import numpy as np
import onnx
from numpy.typing import ArrayLike
from onnx import helper, numpy_helper

from bci_server.pipeline.data import Array
from bci_server.pipeline.model.spec import METADATA_KEY, Spec

OPSET = 18


class Editor:
    """Adds to a model's graph in place, under names that it doesn't use yet."""

    def __init__(self, model: onnx.ModelProto) -> None:
        self._graph = model.graph
        self._prefix, self._count = f"edit{len(model.graph.node)}/", 0

    def constant(self, value: ArrayLike, dtype: Any = np.float32) -> str:
        name = self._name()
        self._graph.initializer.append(numpy_helper.from_array(np.array(value, dtype), name))
        return name

    def node(self, kind: str, *inputs: str, output: str = "", **attributes: Any) -> str:
        output = output or self._name()
        self._graph.node.append(helper.make_node(kind, inputs, [output], **attributes))
        return output

    def take(self, output: str) -> str:
        """Move a value to a new name, so that a new node can make `output` out of it."""
        rename(self._graph, output, name := self._name())
        return name

    def fix_input(self, name: str, value: Array) -> None:
        """Turn an input, if the graph has it, into a constant."""
        for given in [given for given in self._graph.input if given.name == name]:
            self._graph.input.remove(given)
            rename(self._graph, name, self.constant(value, value.dtype))

    def _name(self) -> str:
        self._count += 1
        return f"{self._prefix}{self._count}"


def rename(graph: onnx.GraphProto, old: str, new: str) -> None:
    """Rename a value wherever a node makes or reads it. Declared inputs and outputs stay."""
    for node in graph.node:
        for names in (node.input, node.output):
            names[:] = [new if name == old else name for name in names]
        for attribute in node.attribute:
            if attribute.HasField("g"):
                rename(attribute.g, old, new)


def float_value(name: str, *shape: int | str) -> onnx.ValueInfoProto:
    return helper.make_tensor_value_info(name, onnx.TensorProto.FLOAT, ["batch", *shape])


def describe(model: onnx.ModelProto, spec: Spec) -> bytes:
    """The content of a model file: the graph, with `spec` as its metadata."""
    others = {entry.key: entry.value for entry in model.metadata_props}
    helper.set_model_props(model, others | {METADATA_KEY: spec.declared().model_dump_json()})
    return bytes(model.SerializeToString())
