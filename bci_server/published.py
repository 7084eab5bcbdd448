"""The pipeline's events as a server sends them: each with an `id` that counts from 1."""

from bci_server.pipeline import events


class Prediction(events.Prediction):
    """One window, decoded."""

    id: int


class Command(events.Command):
    """Enough evidence to act on."""

    id: int


class Selection(events.Selection):
    """A speller's symbol."""

    id: int


class Adaptation(events.Scores):
    """The pre-trained and the adapted decoder on the same recent labels."""

    id: int


class Status(events.Status):
    """News about the stream or the session."""

    id: int


Event = Prediction | Command | Selection | Adaptation | Status
