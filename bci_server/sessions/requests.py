"""What a client, or the server's TOML file, can ask for."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from bci_server.pipeline.data import Marker
from bci_server.pipeline.model.spec import Frozen
from bci_server.pipeline.settings import Settings, Text
from bci_server.sources.base import DeviceName, SourceOptions

Name = Annotated[str, Field(pattern=r"^\w[\w .-]*$", max_length=60)]
"""Names a file inside a folder, and so holds no separator."""
SessionId = Annotated[str, Field(pattern=r"^[A-Za-z0-9_-]{1,60}$")]
PathText = Annotated[str, Field(min_length=1, max_length=1024)]


class _Source(SourceOptions):
    device: DeviceName | None = None
    """A device profile's name."""
    site: Text | None = None
    """In a cluster, start only on a server at this site."""


class LslRequest(_Source):
    """A Lab Streaming Layer stream. With no name or source ID, this computer's only EEG stream."""

    type: Literal["lsl"]
    name: Text | None = None
    source_id: Text | None = None
    markers: tuple[Text, ...] = Field((), max_length=16)
    """Marker streams to read besides the device's own and `NAME-markers`."""
    wait: bool = False
    """Wait for the stream to appear, instead of refusing."""


class ReplayRequest(_Source):
    """A file in the server's recordings folder."""

    type: Literal["replay"]
    path: PathText
    speed: Annotated[float, Field(ge=0.01)] | Literal[0] = 1.0
    """Times real time; 0 is as fast as it can be decoded."""
    loop: bool = False


class PushRequest(_Source):
    """Samples that a client sends to the session's `samples` WebSocket."""

    type: Literal["push"]
    sfreq: float = Field(gt=0)
    """Samples a second."""
    channels: tuple[Text, ...] = Field(min_length=1, max_length=1024)
    """A name for each value of a sample; `-` skips one."""


SourceRequest = Annotated[LslRequest | ReplayRequest | PushRequest, Field(discriminator="type")]


class SessionRequest(Settings):
    """A model, a source, and the session's choices. Whatever is unset comes from the model."""

    model: PathText | None = Field(None, examples=["motor-imagery"])
    """A name from `/api/v1/models`. With none, the session runs only detectors."""
    source: SourceRequest
    profile: Name | None = None
    """Start from this saved profile."""
    save_profile: Name | None = None
    """Keep saving this profile. If it equals `profile`, it needn't exist yet."""
    record: bool | Name = False
    """Record from the first sample: true, or the file's name."""
    participant_code: Name | None = None
    """Written in its recordings, to tell whose they are."""
    outlets: Name | None = None
    """Publish its results as LSL streams, such as `NAME-commands`."""
    lan: bool = False
    """Let other computers find and read those streams."""
    id: SessionId | None = None
    """Letters, digits, `-` and `_`; a random one, if unset."""
    resume: bool = False
    """Go on whenever the server starts again, until the session is ended."""

    @model_validator(mode="after")
    def _has_the_model_it_needs(self) -> Self:
        needs = ("adapt", "frequencies")
        if not self.model and (given := [key for key in needs if getattr(self, key)]):
            raise ValueError(f'{given[0]} needs a "model". Name one, or leave {given[0]} out')
        return self

    def settings(self) -> Settings:
        return Settings(**{field: getattr(self, field) for field in Settings.model_fields})


class MarkerRequest(Frozen):
    """Something that happened, such as a cue or a flash."""

    text: Text
    time: float | None = Field(None, gt=-1e12, lt=1e12)
    """On the server's LSL clock; now, if unset."""
    duration: float = Field(0.0, ge=0, le=86_400)

    def marker(self, now: float) -> Marker:
        return Marker(now if self.time is None else self.time, self.text, self.duration)


class DecideRequest(Frozen):
    """A trial that starts now."""

    among: tuple[Text, ...] | None = Field(None, min_length=1, max_length=256)
    """The classes to choose from; every one that isn't idle, if unset."""
    within: float | None = Field(None, gt=0, le=600)
    """Seconds until the deadline; the model's trial length, if unset."""
    truth: Text | None = None
    """The right answer. It is scored and learnt from only after the decision."""

    @property
    def text(self) -> str:
        """The marker that opens such a trial."""
        return self.truth or (f"decide/{','.join(self.among)}" if self.among else "decide")


class KeyRequest(Frozen):
    """A key of the keyboard, chosen by hand."""

    key: Text
    """One lower-case character, or a name such as `space`, `backspace` or `suggestion1`."""


class FeedbackRequest(Frozen):
    """The truth: a `label` with a `seq` or a `span`, or the `symbol` of a speller's selection."""

    label: Text | None = None
    seq: int | None = None
    """The prediction. With `symbol`, the selection's `seq`; the newest, if unset."""
    span: tuple[float, float] | None = None
    """Labels every window wholly inside, in the seconds of `start` and `end`."""
    symbol: Text | None = None
