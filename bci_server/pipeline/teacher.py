"""Brings labels, from cues and from feedback, to scoring and adaptation."""

from collections.abc import Iterable
from math import inf

from bci_server.pipeline.adaptation import Adaptation
from bci_server.pipeline.errors import BciError
from bci_server.pipeline.events import Event
from bci_server.pipeline.history import HORIZON, Decoded, History
from bci_server.pipeline.labels import Labels
from bci_server.pipeline.stream import Marker


class Teacher:
    def __init__(
        self, classes: tuple[str, ...], labels: Labels, history: History, adaptation: Adaptation
    ) -> None:
        self._classes, self._labels = classes, labels
        self._history, self._adaptation = history, adaptation

    def index(self, label: str) -> int:
        if label not in self._classes:
            raise BciError(f"No class {label[:80]!r}. Choose from {', '.join(self._classes)}.")
        return self._classes.index(label)

    def mark(self, marker: Marker) -> list[Event]:
        """Note a cue. If it came late, label the windows that it missed."""
        cue, recent = self._labels.add(marker), self._history.recent
        if recent:
            self._labels.forget(recent[0].start)
        if not (cue and recent and recent[-1].marker is None and cue.time < recent[-1].end):
            return []
        return self.tell((each for each in recent if self._labels.of(each) is cue), cue.label)

    def follow(self, decoded: Decoded, undecided_since: float) -> list[Event]:
        """Label a new window by its cue, and learn from those that have waited long enough."""
        # A label waits until its trial is over and no window overlaps its own. Otherwise the
        # adapted decoder would score well just by repeating it.
        cue = self._labels.of(decoded)
        held_from = min(cue.time if cue else decoded.start, undecided_since)
        self._adaptation.catch_up(max(held_from, decoded.start - HORIZON))
        return self.tell([decoded], cue.label) if cue else []

    def tell(self, windows: Iterable[Decoded], label: str) -> list[Event]:
        """Score the windows that have no label yet. They are learnt from later."""
        index = self.index(label)
        return self._label(((each, index) for each in windows if not each.labelled), later=True)

    def feedback(
        self, label: str, seq: int | None, span: tuple[float, float] | None
    ) -> list[Event]:
        index = self.index(label)
        if seq is not None and span is None:
            found = self._history.find(seq)
        elif span is not None and seq is None:
            found = self._history.within(*span)
        else:
            raise BciError("Feedback names either a seq or a span.")
        return self.answer((decoded, index) for decoded in found)

    def answer(self, labelled: Iterable[tuple[Decoded, int]]) -> list[Event]:
        """Learn at once, and return the new scores."""
        warnings = [event for event in self._label(labelled) if event["type"] == "status"]
        return [self._adaptation.scores(self._history.seq), *warnings]

    def interrupt(self, undecided_since: float) -> None:
        """No later window overlaps the earlier ones, so only an open trial's labels must wait."""
        recent = self._history.recent
        cue = self._labels.of(recent[-1]) if recent else None
        self._adaptation.catch_up(min(cue.time if cue else inf, undecided_since))

    def rewind(self) -> None:
        self._adaptation.catch_up()
        self._labels.clear()

    def _label(self, labelled: Iterable[tuple[Decoded, int]], later: bool = False) -> list[Event]:
        adaptation = self._adaptation
        learn = adaptation.learn_later if later else adaptation.learn
        news: list[Event] = []
        for decoded, label in labelled:
            decoded.label = label
            if not decoded.bad:
                news += adaptation.score(decoded, label, self._history.seq)
                learn(decoded, label)
        return news
