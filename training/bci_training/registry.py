"""Finds the method that a recipe names."""

import importlib
import inspect
import pkgutil
from collections.abc import Mapping
from typing import Any

from bci_server.errors import BciError
from bci_training import methods
from bci_training.method import Method, import_path


def method_names() -> list[str]:
    return sorted(each.name.replace("_", "-") for each in pkgutil.iter_modules(methods.__path__))


def find_method(name: str) -> type[Method]:
    """A built-in method by name, or what stands for the class at an import path."""
    if name in method_names():
        module = importlib.import_module(f"{methods.__name__}.{name.replace('-', '_')}")
        method: type[Method] = module.METHOD
        return method
    if "." not in name and ":" not in name:
        raise BciError(
            f"No method '{name}'. Choose from {', '.join(method_names())}, "
            "or give an import path such as my_module.MyMethod."
        )
    kind = import_path(name)
    if isinstance(kind, type) and issubclass(kind, Method):
        if inspect.isabstract(kind):
            raise BciError(f"The method '{name}' needs a fit(data) that returns a Fitted.")
        return kind
    from torch import nn

    from bci_training.adapters import Estimator, Network

    if isinstance(kind, type) and issubclass(kind, nn.Module):
        return Network
    if isinstance(kind, type) and hasattr(kind, "fit"):
        return Estimator
    raise BciError(f"'{name}' is not a Method, a scikit-learn estimator or a torch module class.")


def build_method(name: str, settings: Mapping[str, Any]) -> Method:
    """From a recipe's `[method]` table. A method with a `name` field is told its name."""
    kind = find_method(name)
    return kind.model_validate(
        {**settings, "name": name} if "name" in kind.model_fields else settings
    )
