"""The pipeline's events as a server sends them: each with an `id` that counts from 1."""

from typing import NotRequired

from bci_server.pipeline import events


class Prediction(events.Prediction):
    """One window, decoded."""

    id: int


class Command(events.Command):
    """Enough evidence to act on."""

    id: int


class Decision(events.Decision):
    """The one answer to a trial."""

    id: int


class Evidence(events.Evidence):
    """How the odds stand so far. Sent after each window if the `evidence` setting is on."""

    id: int


class Bands(events.Bands):
    """One window's power, by band and then by channel. Null where there is none to measure."""

    id: int


class Selection(events.Selection):
    """A speller's symbol."""

    id: int


class Revision(events.Revision):
    """The speller has changed its mind about an earlier selection."""

    id: int


class Adaptation(events.Scores):
    """The pre-trained and the adapted decoder on the same recent labels."""

    id: int


class Ending(events.Status):
    """A session's last status."""

    resumes: NotRequired[bool]
    """The server is stopping, and will start this session again when it returns."""


class Status(Ending):
    """News about the stream or the session."""

    id: int


Event = (
    Prediction | Command | Decision | Evidence | Bands | Selection | Revision | Adaptation | Status
)
