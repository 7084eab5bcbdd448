"""The pipeline's events as a server sends them: each with an `id` that counts from 1."""

from typing import Literal, NotRequired

from typing_extensions import TypedDict

from bci_server.pipeline import events


class _Numbered(TypedDict):
    id: int


class Prediction(events.Prediction, _Numbered):
    """One window, decoded."""


class Command(events.Command, _Numbered):
    """Enough evidence to act on."""


class Decision(events.Decision, _Numbered):
    """The one answer to a trial."""


class Evidence(events.Evidence, _Numbered):
    """How the odds stand so far. Sent after each window if the `evidence` setting is on."""


class Bands(events.Bands, _Numbered):
    """One window's power, by band and then by channel. Null where there is none to measure."""


class Switch(events.Switch, _Numbered):
    """A gesture of the eyes or the jaw."""


class Level(events.Level, _Numbered):
    """Neurofeedback, at every step."""


class Selection(events.Selection, _Numbered):
    """A speller's symbol."""


class Revision(events.Revision, _Numbered):
    """The speller has changed its mind about an earlier selection."""


class Typed(events.Typed, _Numbered):
    """A key of the keyboard, however it was chosen."""


class Adaptation(events.Scores, _Numbered):
    """The pre-trained and the adapted decoder on the same recent labels."""


class Ending(events.Status):
    """A session's last status."""

    resumes: NotRequired[bool]
    """The server is stopping, and will start this session again when it returns."""


class Status(Ending, _Numbered):
    """News about the stream or the session."""


class Heartbeat(_Numbered):
    """How a session stands. It is no event: it isn't kept, and repeats the last event's `id`."""

    type: Literal["heartbeat"]
    seq: int
    state: events.SessionState
    signal_age: float
    """Seconds since samples last came."""
    worn: bool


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
    | Adaptation
    | Status
)
