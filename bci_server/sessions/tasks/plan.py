"""What a client may ask of a task, and the plan that follows from it."""

import random
from collections.abc import Sequence
from itertools import cycle, islice

from pydantic import Field

from bci_server.errors import BciError
from bci_server.pipeline.model.spec import Frozen
from bci_server.pipeline.paradigms.p300.settings import SPACE
from bci_server.pipeline.pipeline import Pipeline
from bci_server.pipeline.settings import Text
from bci_server.recordings.task import TaskKind, TaskPlan
from bci_server.sessions.requests import Name

MOST_CLASSES = 8
_RESERVED = ("pause", "decide", "select")


class TaskRequest(Frozen):
    kind: TaskKind
    classes: tuple[Text, ...] | None = Field(None, max_length=64)
    """For `cued`: the model's, if unset. Others are recorded, to train a model on."""
    names: tuple[Text, ...] | None = Field(None, max_length=64)
    """For `flicker`: what each target says, in the order of the session's rates."""
    n_trials: int = Field(20, ge=0, le=1000)
    """0 is free use of `flicker`."""
    seconds: float = Field(4.0, gt=0, le=60)
    """For which each cue is shown."""
    text: str = Field("", max_length=256)
    """For `spelling`: what to copy."""
    record: bool = True
    """A task whose classes no model knows is always recorded."""
    participant_code: Name | None = None
    """The session's, if unset."""


def plan_task(request: TaskRequest, pipeline: Pipeline) -> TaskPlan:
    if pipeline.settings.keyboard:
        raise BciError(
            "A task's recording would hold what was typed. Start a session without `keyboard`."
        )
    paradigm = pipeline.model.spec.paradigm if pipeline.model else None
    if request.kind == "cued":
        # Flicker and flashes need their own stimulus, so a plain cue can't call for those classes.
        return _cued(request, () if paradigm in ("ssvep", "p300") else pipeline.classes)
    needed = "ssvep" if request.kind == "flicker" else "p300"
    if paradigm != needed:
        raise BciError(f"This task needs another `model`. Start a session with '{needed}'.")
    return _flicker(request, pipeline) if needed == "ssvep" else _spelling(request, pipeline)


def _cued(request: TaskRequest, known: Sequence[str]) -> TaskPlan:
    classes = tuple(dict.fromkeys(name.strip() for name in request.classes or known))
    if not 2 <= len(classes) <= MOST_CLASSES:
        raise BciError(f"Name 2 to {MOST_CLASSES} different classes.")
    if taken := [name for name in classes if not name or "/" in name or name in _RESERVED]:
        raise BciError(f"'{taken[0]}' can't be a class, since markers use it. Choose another name.")
    if not request.n_trials:
        raise BciError("A cued task needs at least one trial.")
    return TaskPlan(
        kind="cued",
        classes=classes,
        seconds=request.seconds,
        plan=_balanced(classes, request.n_trials),
        decoded=set(classes) <= set(known),
    )


def _flicker(request: TaskRequest, pipeline: Pipeline) -> TaskPlan:
    classes = tuple(name for name in pipeline.classes if name.endswith("Hz"))
    if request.names and len(request.names) != len(classes):
        raise BciError(
            f"This session has {len(classes)} flicker rates, and {len(request.names)} targets "
            "were named. Name one for each, or start a session with other `frequencies`."
        )
    return TaskPlan(
        kind="flicker",
        classes=classes,
        names=dict(zip(classes, request.names or (), strict=False)),
        seconds=request.seconds,
        plan=_balanced(classes, request.n_trials),
    )


def _spelling(request: TaskRequest, pipeline: Pipeline) -> TaskPlan:
    symbols, plan = set("".join(pipeline.settings.speller.grid)), []
    for char in request.text.strip():
        forms = (char, char.upper(), char.lower(), char.replace(" ", SPACE))
        if not (found := [form for form in forms if form in symbols]):
            what = "A space" if char == " " else f"'{char}'"
            raise BciError(f"{what} is not in the grid. Use only its symbols.")
        plan.append(found[0])
    if not plan:
        raise BciError("Give the `text` to copy. To type freely, start a session with `keyboard`.")
    return TaskPlan(kind="spelling", plan=tuple(plan))


def _balanced(classes: Sequence[str], length: int) -> tuple[str, ...]:
    """As equal in number as can be, and shuffled in blocks so that no class bunches up."""
    cues, size = list(islice(cycle(classes), length)), max(len(classes), 4 * (len(classes) == 2))
    blocks = (cues[at : at + size] for at in range(0, length, size))
    return tuple(cue for block in blocks for cue in random.sample(block, len(block)))
