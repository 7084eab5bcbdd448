"""What a task's recording says of the task."""

from typing import Literal, NamedTuple

from pydantic import Field

from bci_server.pipeline.model.spec import Frozen

TaskKind = Literal["cued", "flicker", "spelling"]
MIN_TRIALS = 5
"""Of each class, to train a personal model on."""


class TaskPlan(Frozen):
    """What the person is asked to do."""

    kind: TaskKind
    classes: tuple[str, ...] = ()
    names: dict[str, str] = Field(default_factory=dict)
    """What each flicker target says, by its class."""
    seconds: float = 0.0
    """For which each cue is shown."""
    plan: tuple[str, ...] = ()
    """The cues, or the symbols to copy, in order. Empty in free use."""
    decoded: bool = True
    """False if the model doesn't know the classes, so that trials are recorded and not scored."""


class Frames(NamedTuple):
    """Those that a task's display drew, and those that it missed."""

    drawn: int = 0
    dropped: int = 0
