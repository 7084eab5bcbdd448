"""A network's weights inside its model file, so that training can go on from them.

The graph's own initializers won't do: the exporter folds and reorders them.
"""

import base64
import io
from pathlib import Path

import numpy as np
import onnx
import torch
from torch import nn

from bci_server.errors import BciError
from bci_server.models import load_model, shipped_models
from bci_server.pipeline.model.spec import Spec

KEY = "mhrf_weights_v1"


def store_weights(network: nn.Module, graph: onnx.ModelProto) -> None:
    content = io.BytesIO()
    np.savez(content, **{name: value.numpy() for name, value in network.state_dict().items()})
    graph.metadata_props.add(key=KEY, value=base64.b64encode(content.getvalue()).decode())


def load_weights(network: nn.Module, path: Path, spec: Spec) -> None:
    """Fill `network`, which is to read windows as `spec` makes them, from a model file."""
    path = shipped_models().get(str(path), path)
    model = load_model(path)
    metadata = {each.key: each.value for each in onnx.load(path).metadata_props}
    if KEY not in metadata:
        raise BciError(f"'{path}' holds no mhrf weights. Make a model with `bci train mhrf`.")
    theirs, ours = (
        {"classes": each.classes} | each.preprocessing.model_dump() for each in (model.spec, spec)
    )
    if differing := [key for key in ours if ours[key] != theirs[key]]:
        values = ", ".join(f"{key} = {theirs[key]}" for key in differing)
        raise BciError(f"'{path}' was trained with {values}. Set the same in the recipe.")
    with np.load(io.BytesIO(base64.b64decode(metadata[KEY])), allow_pickle=False) as arrays:
        weights = {name: torch.from_numpy(values) for name, values in arrays.items()}
    try:
        network.load_state_dict(weights)
    except RuntimeError:
        raise BciError(
            f"'{path}' is a network of another size. "
            "Set filters, memory, code, pairs and resolution under [method] as they were for it."
        ) from None
