"""What a paradigm adds to a stage: the questions that a program can put to it."""

from collections.abc import Sequence
from math import inf

from bci_server.errors import BciError
from bci_server.pipeline.data import Decoded
from bci_server.pipeline.decisions.trials import OpenTrial
from bci_server.pipeline.events import Event
from bci_server.pipeline.predictor import Predictor
from bci_server.pipeline.stage import Stage


class Paradigm(Stage):
    """Makes something of a model's predictions. This base class adds nothing to them."""

    learns = False
    """Whether it learns about the user even without FTRL, and so can be paused and reset."""
    interim_step: float | None = None
    """Seconds between the interim windows that it hears while a trial is open, if it hears any."""

    def __init__(self, predictor: Predictor) -> None:
        self.predictor = predictor

    @property
    def undecided_since(self) -> float:
        """The start of the oldest open trial. Labels from then on must not be learnt yet."""
        return inf

    def next_interim(self, after: float) -> float:
        """When its next interim window should start, given when the last window did."""
        return inf

    def decide(self, start: float, within: float | None, among: Sequence[str] | None) -> OpenTrial:
        """Open a trial."""
        raise BciError(
            f"Model '{self.predictor.spec.name}' decodes a window for each marker, so it has no "
            "trials to decide. Use its predictions, or a free-running model."
        )

    def confirm(
        self, symbol: str, seq: int | None
    ) -> tuple[list[tuple[Decoded, int]], list[Event]]:
        """The windows that a selection's true symbol labels, each with its class, and any news."""
        raise BciError(f"Model '{self.predictor.spec.name}' doesn't spell. Use the p300 model.")
