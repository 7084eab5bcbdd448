"""Brings labels, from cues and from feedback, to scoring and adaptation."""

from collections.abc import Iterable, Iterator, Sequence
from math import inf

from bci_server.errors import BciError
from bci_server.pipeline.adaptation.history import HORIZON
from bci_server.pipeline.adaptation.labels import SLACK
from bci_server.pipeline.data import Decoded, Marker, Window
from bci_server.pipeline.decisions.trials import OpenTrial
from bci_server.pipeline.events import Event
from bci_server.pipeline.paradigms.paradigm import Paradigm
from bci_server.pipeline.predictor import Predictor
from bci_server.pipeline.stage import Stage


class Supervisor(Stage):
    """It comes after the paradigm, so that no label can help the answer that it belongs to."""

    def __init__(self, predictor: Predictor, paradigm: Paradigm) -> None:
        self.predictor, self.paradigm = predictor, paradigm
        self._labels, self._history = predictor.labels, predictor.history
        self._adaptation = predictor.adaptation
        self._truths: dict[OpenTrial, int] = {}

    def on_marker(self, marker: Marker) -> list[Event]:
        """Note a cue. If it came late, label the windows that it missed."""
        cue, recent = self._labels.add(marker), self._history.recent
        if recent:
            self._labels.forget(recent[0].start)
        if not (cue and recent and recent[-1].marker is None and cue.time < recent[-1].end):
            return []
        missed = (each for each in recent if self._labels.of(each) is cue)
        return self._label_later(missed, self._index(cue.label))

    def on_prediction(self, decoded: Decoded, window: Window) -> Iterator[Event]:
        """Label a new window by its cue, and learn from those that have waited long enough."""
        # A label waits until its trial is over and no window overlaps its own. Otherwise the
        # adapted decoder would score well just by repeating it.
        cue = self._labels.of(decoded)
        held_from = min(cue.time if cue else decoded.start, self.paradigm.undecided_since)
        self._adaptation.catch_up(max(held_from, decoded.start - HORIZON))
        if cue:
            yield from self._label_later([decoded], self._index(cue.label))
        yield from self.finish()

    def finish(self) -> Iterator[Event]:
        """Label the trials that came with a truth and have now been decided."""
        for trial in [trial for trial in self._truths if trial.decision]:
            # Interim windows repeat the others' signal, but a quick trial may have no other.
            windows = [each for each in trial.windows if not each.interim] or [*trial.windows][:1]
            yield from self._label_later(windows, self._truths.pop(trial))

    def catch_up(self) -> None:
        """No window overlaps those before a stall, so only an open trial's labels must wait."""
        recent = self._history.recent
        cue = self._labels.of(recent[-1]) if recent else None
        self._adaptation.catch_up(min(cue.time if cue else inf, self.paradigm.undecided_since))

    def rewind(self) -> None:
        self._adaptation.catch_up()
        self._labels.clear()

    def decide(
        self, start: float, within: float | None, among: Sequence[str] | None, truth: str | None
    ) -> OpenTrial:
        label = None if truth is None else self._index(truth)
        trial = self.paradigm.decide(start, within, among)
        if label is not None:
            self._truths[trial], trial.truth = label, truth
        return trial

    def abandon(self, start: float) -> None:
        """The user may no longer be following this trial's cue, so nothing is learnt from it."""
        for trial in [trial for trial in self._truths if abs(trial.start - start) < SLACK]:
            trial.truth = None
            del self._truths[trial]

    def feedback(
        self, label: str, seq: int | None, span: tuple[float, float] | None
    ) -> list[Event]:
        index = self._index(label)
        if seq is not None and span is None:
            found = self._history.find(seq)
        elif span is not None and seq is None:
            found = self._history.within(*span)
        else:
            raise BciError("Feedback names either a seq or a span.")
        return self._label_now((decoded, index) for decoded in found)

    def confirm(self, symbol: str, seq: int | None) -> list[Event]:
        labelled, revisions = self.paradigm.confirm(symbol, seq)
        return [*self._label_now(labelled), *revisions]

    def _index(self, label: str) -> int:
        classes = self.predictor.classes
        if label not in classes:
            raise BciError(f"No class {label[:80]!r}. Choose from {', '.join(classes)}.")
        return classes.index(label)

    def _label_now(self, labelled: Iterable[tuple[Decoded, int]]) -> list[Event]:
        """Score and learn at once, and return the new scores."""
        warnings = [event for event in self._label(labelled) if event["type"] == "status"]
        return [self._adaptation.scores(self._history.seq), *warnings]

    def _label_later(self, windows: Iterable[Decoded], label: int) -> list[Event]:
        """Score the windows that have no label yet. They are learnt from later."""
        return self._label(((each, label) for each in windows if not each.labelled), later=True)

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
