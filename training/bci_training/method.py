"""What a decoding method is: settings that can be fitted, and what fitting gives."""

import importlib
import sys
from abc import abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Literal

from bci_server.errors import BciError
from bci_server.pipeline.data import Array
from bci_server.pipeline.model.spec import Frozen, Spec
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
    `bilateral`, the same drop over both hemispheres, for one class only;
    `evoked`, a wave 0.3 s after the flashes of the second class;
    `flicker`, a posterior response at the rate that each class names.
    """

    effect: Literal["rhythm", "bilateral", "evoked", "flicker"]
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


def import_path(path: str) -> Any:
    """What `module.Name` or `module:Name` names. Importing a module runs its code."""
    module, _, name = path.replace(":", ".").rpartition(".")
    if str(Path.cwd()) not in sys.path:
        sys.path.append(str(Path.cwd()))
    try:
        return getattr(importlib.import_module(module), name)
    except Exception as error:  # Its code may raise anything.
        raise BciError(
            f"Can't import '{path}': {error}. Install its package, or put your module beside "
            "the recipe."
        ) from None
