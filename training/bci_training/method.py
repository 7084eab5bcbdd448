"""What a decoding method is: settings that can be fitted, and what fitting gives."""

import importlib
import pkgutil
from abc import abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar, Literal

from bci_server.pipeline.errors import BciError
from bci_server.pipeline.spec import Frozen, Spec
from bci_server.pipeline.stream import Array
from bci_training import methods
from bci_training.windows import TrainingData

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from onnx import ModelProto


@dataclass(frozen=True)
class Fitted:
    """A trained decoder. Add to one with `dataclasses.replace`."""

    graph: "ModelProto"
    scores: Callable[[Mapping[str, Array]], Array]
    """The graph's inputs by name to logits, computed without ONNX, to check the export against."""
    spec: Spec
    """The training data's, with any changes that the method made."""
    notes: Mapping[str, str] = field(default_factory=dict)
    """Title to plain text, for the report."""
    figures: Mapping[str, "Figure"] = field(default_factory=dict)
    """Title to picture, for the report."""


@dataclass(frozen=True)
class Example:
    """A small problem that the method must solve in seconds, for the test of all methods.

    The first two of the recipe's classes are told apart by the `effect`:
    `rhythm`, mu and beta power that drops over one hemisphere or the other for 4 s after a cue;
    `evoked`, a wave 0.3 s after the flashes of the second class;
    `flicker`, a posterior response at the rate that each class names.
    """

    effect: Literal["rhythm", "evoked", "flicker"]
    recipe: str
    """A built-in recipe, which supplies the preprocessing."""
    overrides: Mapping[str, Any] = field(default_factory=dict)
    """Dotted keys, as for `--set`."""


class Method(Frozen):
    """A method's settings, which are a recipe's `[method]` table."""

    example: ClassVar[Example]

    @property
    def unlabelled(self) -> bool:
        """Whether `fit` needs the windows between trials too, as a decoder with state does."""
        return False

    @abstractmethod
    def fit(self, data: TrainingData) -> Fitted:
        """Make every choice from `data` alone, and all randomness from `data.seed`."""


def method_names() -> list[str]:
    return sorted(each.name.replace("_", "-") for each in pkgutil.iter_modules(methods.__path__))


def find_method(name: str) -> type[Method]:
    if name not in method_names():
        raise BciError(f"No method '{name}'. Choose from {', '.join(method_names())}.")
    module = importlib.import_module(f"{methods.__name__}.{name.replace('-', '_')}")
    method: type[Method] = module.METHOD
    return method
