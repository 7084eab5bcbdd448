"""A whole session's totals, in memory that doesn't grow with its windows."""

from bisect import insort

from pydantic import BaseModel

from bci_server.pipeline.data import Marker
from bci_server.pipeline.events import Decision, Event, Prediction
from bci_server.pipeline.model.spec import Spec
from bci_server.pipeline.settings import Settings
from bci_server.scoring.run import Run
from bci_server.scoring.scores import scorable
from bci_server.scoring.trials import NEAR, ScoredTrial, SpeltSymbol

RECENT = 90.0  # Seconds of windows that are kept, for late cues and the speller's longest symbol.
LONGEST_TRIAL = 600.0
MOST_MARKERS = 10_000


class Totals(BaseModel, use_attribute_docstrings=True):
    """Of one session, since it began on this server."""

    seconds: float = 0.0
    """Of signal."""
    windows: int = 0
    usable_windows: int = 0
    commands: int = 0
    decisions: int = 0
    sure_decisions: int = 0
    trials: int = 0
    """Those with a truth and usable signal, as a report counts them."""
    trials_right: int = 0
    symbols: int = 0
    symbols_copied: int = 0
    """Those whose truth is known."""
    symbols_right: int = 0


class RunningTotals:
    """Keeps recent events. Older trials are scored as in any run, counted, and let go."""

    def __init__(self) -> None:
        self.n_samples = 0
        self._counted = Totals()
        self._spec: Spec | None = None
        self._settings, self._sfreq = Settings(), 1.0
        self._events: list[Prediction | Decision] = []
        self._markers: list[Marker] = []
        self._symbols: dict[int, SpeltSymbol] = {}
        self._settle_at = 2 * RECENT

    def follow(self, spec: Spec | None, settings: Settings, sfreq: float) -> None:
        """From now on the events are a new pipeline's, whose seconds count from 0."""
        self._counted = self.totals()
        self._events, self._markers, self._settle_at = [], [], 2 * RECENT
        self._spec, self._settings, self._sfreq = spec, settings, sfreq

    def add(self, item: Event | Marker) -> None:
        counted = self._counted
        if isinstance(item, Marker):
            insort(self._markers, item, key=lambda marker: marker.time)
            del self._markers[:-MOST_MARKERS]
        elif item["type"] == "prediction":
            counted.windows += 1
            counted.usable_windows += item["quality"] != "bad"
            self._events.append(item)
            if item["end"] > self._settle_at:
                self._settle(item["end"] - RECENT)
                self._settle_at = item["end"] + RECENT
        elif item["type"] == "decision":
            counted.decisions += 1
            counted.sure_decisions += item["label"] is not None
            self._events.append(item)
        elif item["type"] == "command":
            counted.commands += 1
        elif item["type"] == "selection":
            [self._symbols[item["seq"]]] = self._run(item).symbols
        elif item["type"] == "revision" and (earlier := self._symbols.get(item["selection"])):
            self._symbols[item["selection"]] = earlier.revised(item)

    def totals(self) -> Totals:
        totals = self._counted.model_copy()
        _count(totals, self._trials(self._run()))
        marks = [each.is_right for each in self._symbols.values() if each.truth]
        totals.symbols, totals.symbols_copied = len(self._symbols), len(marks)
        totals.symbols_right, totals.seconds = sum(marks), self.n_samples / self._sfreq
        return totals

    def _run(self, *more: Event) -> Run:
        events: list[Event] = [*self._events, *more]
        return Run(self._spec, self._settings, self._sfreq, events, self._markers)

    def _trials(self, run: Run) -> list[ScoredTrial]:
        """A speller is scored by its symbols, and not by its flashes."""
        return [] if not self._spec or self._spec.paradigm == "p300" else run.trials

    def _settle(self, before: float) -> None:
        run = self._run()
        trials = self._trials(run)
        # Cut clear of any trial: its cue and its decision's start differ a little.
        for trial in reversed(trials):
            end = trial.windows[-1]["end"] if trial.windows else trial.start
            if before - LONGEST_TRIAL < trial.start < before + NEAR and end > before - NEAR:
                before = trial.start - NEAR
                break
        _count(self._counted, [trial for trial in trials if trial.start < before])
        self._events = [each for each in self._events if each["start"] >= before]
        placed = zip(self._markers, run.markers, strict=True)
        self._markers = [stamped for stamped, marker in placed if marker.time >= before]


def _count(totals: Totals, trials: list[ScoredTrial]) -> None:
    for trial in scorable(trials):
        totals.trials += 1
        totals.trials_right += trial.answer == trial.truth
