"""What the routes answer."""

from typing import Literal, Self

from pydantic import BaseModel, ConfigDict, Field
from typing_extensions import TypeAliasType

from bci_server import events
from bci_server.diagnostics.suitability import Suitability
from bci_server.pipeline.clock.timing import Timing
from bci_server.pipeline.events import Scores, SessionState
from bci_server.pipeline.model.model import Model
from bci_server.sessions.requests import SessionRequest
from bci_server.sessions.session import Session

Event = TypeAliasType("Event", events.Event)  # So that the schema names the union.


class Answer(BaseModel):
    model_config = ConfigDict(use_attribute_docstrings=True)


class Health(Answer):
    status: Literal["ok"] = "ok"
    version: str
    nonce: str
    """New at each start. Our clients sign it, so that they needn't send the user's token."""


class Readiness(Answer):
    status: Literal["ready"] = "ready"


class ModelInfo(Answer):
    """A model that a session may use."""

    name: str
    description: str
    paradigm: str
    """`continuous` and `ssvep` give commands and decisions, `p300` spells, and `epochs` neither."""
    method: str
    classes: tuple[str, ...]
    channels: tuple[str, ...]
    window: float
    step: float | None
    """Null if it decodes one window for each marker."""
    frequencies: tuple[float, ...]
    participant: dict[str, tuple[str, ...]]
    scores: dict[str, float]
    """Measured on people unseen in training."""
    credit: str
    licence: str
    terms: str
    paper: str = ""
    """The publication that a research model follows; empty for a recommended model."""
    sha256: str

    @classmethod
    def of(cls, name: str, model: Model) -> Self:
        preprocessing = model.spec.preprocessing
        return cls(
            **model.spec.model_dump(include=set(cls.model_fields) - {"name"}),
            name=name,
            channels=preprocessing.channels,
            window=preprocessing.window,
            step=preprocessing.step if preprocessing.trigger is None else None,
            sha256=model.sha256,
        )


class Fit(Answer):
    """Whether a source's channels and rate suit a model."""

    suitable: bool
    message: str
    channels: tuple[str, ...] = ()
    """The source's channels that the model would use."""
    absent: tuple[str, ...] = ()
    """The model's channels that would be interpolated."""
    models: tuple[Suitability, ...] = ()
    """If no model was named: how each one suits the source, best first."""
    warnings: tuple[str, ...] = ()
    """About the channels' names, such as one that looks mistyped."""


class SessionInfo(Answer):
    """A session as it is now."""

    id: str
    created: float
    """Unix time."""
    request: SessionRequest
    """What it was started with."""
    state: SessionState
    message: str
    seq: int
    """The newest prediction's number."""
    last_id: int
    """The newest event's `id`."""
    clients: int
    recording: str | None
    adaptation: Scores | None
    latency: float | None
    """Seconds from the newest window's last timestamp to its prediction."""
    classes: tuple[str, ...] = ()
    paradigm: str | None = None
    """Its model's, as `/models` gives it."""
    idle: tuple[str, ...] = ()
    """The classes that are never a command."""
    frequencies: tuple[float, ...] = ()
    """The flicker rates to draw, in the order of `classes`."""
    sfreq: float | None = None
    channels: tuple[str, ...] = ()
    absent: tuple[str, ...] = ()
    """The model's channels that the source lacks."""
    expired_markers: int = 0
    timing: Timing | None = None
    """The source's measured rate, loss and jitter."""
    faults: dict[str, list[str]] = Field(default_factory=dict)
    """Each channel that is judged, with its faults in the newest window."""
    unattended: bool = False
    site: str | None = None
    """In a cluster, where its server is."""
    recordings: tuple[str, ...] = ()
    """Every file that it has written to."""
    recording_seconds: float | None = None
    """The signal in the recording that is under way."""
    recording_error: str | None = None
    """Why its newest recording stopped short."""
    task: int | None = None
    """The `id` of the task that is running."""
    n_tasks: int = 0
    """How many it has started."""
    profile: str | None = None
    """The one that it saves, or else the one that it last loaded."""

    @classmethod
    def of(cls, session: Session) -> Self:
        info = cls(
            id=session.id,
            created=session.created,
            state=session.state,
            message=session.without_paths(session.message),
            seq=session.seq,
            last_id=session.feed.last_id,
            clients=len(session.feed.listeners),
            recording=session.recording,
            adaptation=session.scores,
            latency=session.outputs.latency,
            request=_shown_request(session),
            unattended=session.unattended,
            site=session.site,
            recordings=session.recordings,
            recording_error=session.recording_error,
            n_tasks=session.n_tasks,
            profile=session.profile.name or session.profile.loaded,
        )
        if session.model:
            spec = session.model.spec
            info.paradigm, info.idle = spec.paradigm, spec.commands.idle
            info.frequencies = session.request.frequencies or spec.frequencies
        if task := session.outputs.task:
            info.task = task.id
        if layout := session.layout:
            info.sfreq, info.channels = layout.sfreq, layout.ch_names
        if session.recording and (recorder := session.outputs.recorder):
            info.recording_seconds = recorder.seconds
        if pipeline := session.pipeline:
            info.classes, info.absent = pipeline.classes, pipeline.frontend.absent
            info.timing, info.faults = pipeline.frontend.timing, pipeline.channel_faults
            info.expired_markers = pipeline.expired_markers
        return info


def _shown_request(session: Session) -> SessionRequest:
    """An operator may name a model or a file by its whole path. Its name there means the same."""
    request, source = session.request, session.request.source
    if source.type == "replay":
        source = source.model_copy(update={"path": session.without_paths(source.path)})
    model = request.model and session.without_paths(request.model)
    return request.model_copy(update={"model": model, "source": source})


class Stamp(Answer):
    time: float
    """On the server's LSL clock."""
