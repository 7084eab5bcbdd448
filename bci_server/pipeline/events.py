"""What the pipeline publishes: plain dictionaries, ready for JSON.

Predictions are numbered from 1 with no holes. Any other event carries the `seq` of the newest
prediction before it.
"""

from typing import Literal, NotRequired

from typing_extensions import TypedDict

Quality = Literal["good", "degraded", "bad"]
QUALITY_SCORES: dict[Quality, float] = {"good": 1.0, "degraded": 0.5, "bad": 0.0}
"""For outputs that carry numbers."""
SwitchName = Literal["blink", "long_blink", "clench"]
SessionState = Literal["waiting", "running", "stalled", "finished", "failed", "closed"]
State = Literal[
    SessionState,  # The rest are news, which leaves the session's state as it was.
    "gap", "skipped", "clock", "marker_expired", "missed", "recording", "warning", "loss",
    "moved", "unworn", "worn", "behind", "overloaded",
]  # fmt: skip


class Prediction(TypedDict):
    """One window, decoded."""

    type: Literal["prediction"]
    seq: int
    start: float
    end: float
    lsl_time: float
    label: str
    probabilities: dict[str, float]
    marker: str | None
    quality: Quality
    reasons: dict[str, list[str]]
    """Why the quality is not good: each fault, with the channels that have it."""
    frozen: NotRequired[dict[str, float]]
    """While adapting: the pre-trained model's own probabilities."""


class Command(TypedDict):
    """Enough evidence to act on."""

    type: Literal["command"]
    seq: int
    end: float
    lsl_time: float
    label: str
    confidence: float


class Decision(TypedDict):
    """The one answer to a trial."""

    type: Literal["decision"]
    seq: int
    start: float
    """When the trial was opened."""
    end: float
    """The newest signal used."""
    lsl_time: float | None
    """The timestamp of `end`; null if no usable signal came."""
    label: str | None
    """Null unless the decoder was sure before the deadline."""
    best: str | None
    """Its choice either way; null only if no usable signal came."""
    probability: float
    probabilities: dict[str, float]
    truth: NotRequired[str | None]
    """The class that was cued, or null. Recordings from before 0.3.0 lack it."""


class Evidence(TypedDict):
    """How the odds stand so far. Sent after each window if the `evidence` setting is on."""

    type: Literal["evidence"]
    seq: int
    start: float | None
    """The open trial's start; null for the evidence towards the next command."""
    end: float
    probabilities: dict[str, float]


class Bands(TypedDict):
    """One window's power, by band and then by channel. Null where there is none to measure."""

    type: Literal["bands"]
    seq: int
    start: float
    end: float
    lsl_time: float
    absolute: dict[str, dict[str, float | None]]
    """In square microvolts."""
    relative: dict[str, dict[str, float | None]]
    """As a share of the channel's power in all the bands."""
    quality: Quality
    reasons: dict[str, list[str]]


class Switch(TypedDict):
    """A gesture of the eyes or the jaw."""

    type: Literal["switch"]
    seq: int
    name: SwitchName
    start: float
    """When the gesture began."""
    end: float
    """The newest signal used."""
    lsl_time: float


class Level(TypedDict):
    """Neurofeedback, at every step."""

    type: Literal["level"]
    seq: int
    start: float
    end: float
    lsl_time: float
    value: float | None
    """From 0 to 1, with the user's baseline at 0.5. Null before that, or with no clean signal."""


class Selection(TypedDict):
    """A speller's symbol."""

    type: Literal["selection"]
    seq: int
    end: float
    lsl_time: float
    symbol: str
    probability: float
    flashes: int
    response: bool
    """False if no response to the flashes was found: the symbol is a guess, not to be typed."""


class Revision(TypedDict):
    """The speller has changed its mind about an earlier selection."""

    type: Literal["revision"]
    seq: int
    selection: int
    """That selection's `seq`."""
    symbol: str
    was: str
    """The same as `symbol`, if only the response was missing."""
    probability: float


class Typed(TypedDict):
    """A key of the keyboard, however it was chosen."""

    type: Literal["text"]
    seq: int
    end: float
    lsl_time: float | None
    key: str
    text: str
    """The whole message."""
    suggestions: list[str]
    phrases: list[str]
    asleep: bool
    say: str | None
    """What to say aloud now."""
    erased: int
    """How many characters to take back in another program, before it is given `typed`."""
    typed: str


class Scores(TypedDict):
    """The pre-trained and the adapted decoder on the same recent labels."""

    type: Literal["adaptation"]
    seq: int
    labels: int
    frozen: float | None
    """Balanced accuracy; null until two classes have had a label."""
    adapted: float | None
    frozen_auc: float | None
    adapted_auc: float | None
    using: Literal["frozen", "adapted"]
    paused: bool
    at_chance: bool


class Status(TypedDict):
    """News about the stream or the session."""

    type: Literal["status"]
    seq: int
    state: State
    message: str
    count: NotRequired[int]
    """How many samples, markers or events the news is about."""


Event = (
    Prediction
    | Command
    | Decision
    | Evidence
    | Bands
    | Switch
    | Level
    | Selection
    | Revision
    | Typed
    | Scores
    | Status
)


def status(state: State, message: str, seq: int, count: int | None = None) -> Status:
    event = Status(type="status", seq=seq, state=state, message=message)
    return event if count is None else event | {"count": count}
