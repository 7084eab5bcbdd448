"""ONNX out, import and stamping. Authors of methods need only the names below."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from bci_training.export.tracing import export_sklearn, export_torch, with_temperature

__all__ = ["export_sklearn", "export_torch", "with_temperature"]


def __getattr__(name: str) -> Any:
    # On first use, so that editing a graph doesn't need torch.
    if name not in __all__:
        raise AttributeError(f"module '{__name__}' has no attribute '{name}'")
    return getattr(import_module(f"{__name__}.tracing"), name)
