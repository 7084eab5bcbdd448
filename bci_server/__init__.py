"""Real-time EEG decoding that needs no calibration.

The names here and in `bci_server.client` are the public Python API. All else is private.
"""

import os
from importlib import import_module
from typing import TYPE_CHECKING, Any

# ONNX Runtime reports its use to its maker unless this is set before it loads. Children inherit it.
if not os.environ.get("ORT_DISABLE_TELEMETRY"):
    os.environ["ORT_DISABLE_TELEMETRY"] = "1"

if TYPE_CHECKING:
    from bci_server.errors import BciError as BciError
    from bci_server.models import load_model as load_model
    from bci_server.offline import decode as decode
    from bci_server.pipeline.data import Chunk as Chunk
    from bci_server.pipeline.data import Layout as Layout
    from bci_server.pipeline.data import Marker as Marker
    from bci_server.pipeline.pipeline import Pipeline as Pipeline
    from bci_server.pipeline.settings import Settings as Settings
    from bci_server.sources.base import SourceOptions as SourceOptions

_HOMES = {
    "BciError": "errors",
    "Chunk": "pipeline.data",
    "Layout": "pipeline.data",
    "Marker": "pipeline.data",
    "Pipeline": "pipeline.pipeline",
    "Settings": "pipeline.settings",
    "SourceOptions": "sources.base",
    "decode": "offline",
    "load_model": "models",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    # On first use, so that a client or `bci --help` doesn't wait for NumPy and ONNX Runtime.
    if name not in _HOMES:
        raise AttributeError(f"module 'bci_server' has no attribute '{name}'")
    return getattr(import_module(f"bci_server.{_HOMES[name]}"), name)
