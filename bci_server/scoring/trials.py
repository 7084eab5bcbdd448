"""Sorts events into trials, each with its truth, whether they come live or from a recording."""

from bisect import bisect_left, bisect_right
from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from types import SimpleNamespace
from typing import Self

import numpy as np

from bci_server.pipeline.adaptation.labels import ABORT, SLACK, Labels
from bci_server.pipeline.data import Marker
from bci_server.pipeline.events import Decision, Event, Prediction, Revision, Selection
from bci_server.pipeline.model.spec import Spec, Trial
from bci_server.pipeline.paradigms.p300.grid import Grid

NEAR = 0.3  # Seconds by which a cue's time, estimated from stamps, may miss its decision's start.


@dataclass(eq=False)
class ScoredTrial:
    start: float
    truth: str | None
    """None if a `decide` marker opened it."""
    windows: list[Prediction] = field(default_factory=list)
    decision: Decision | None = None
    by_decision: bool = False

    @property
    def answer(self) -> str | None:
        """Its decision's best guess, or else the likeliest class over its usable windows."""
        if self.by_decision and self.decision:
            return self.decision["best"] if self.windows else None
        usable = [window["probabilities"] for window in self.windows if window["quality"] != "bad"]
        if not usable:
            return None
        return max(usable[0], key=lambda name: sum(each[name] for each in usable))


@dataclass(frozen=True)
class SpeltSymbol:
    """A speller's selection, after any revision."""

    symbol: str
    truth: str | None
    flashes: int
    seq: int
    response: bool
    """False if the symbol was a guess that wasn't typed."""

    @property
    def answer(self) -> str | None:
        return self.symbol if self.response else None

    @property
    def is_right(self) -> bool:
        return self.response and self.symbol == self.truth

    def revised(self, revision: Revision) -> Self:
        return replace(self, symbol=revision["symbol"], response=True)


class TrialLog:
    """Add events and markers as they come, and read the trials so far at any time.

    Events are enough, since a decision carries its truth. Markers add a cue's windows after its
    decision, the symbol of a `select/A`, and the truths that a recording's decisions lack.
    """

    def __init__(
        self, spec: Spec | None, labels: Mapping[str, str], grid: Sequence[str] = ()
    ) -> None:
        self._grid = Grid(grid) if grid else None
        self._span, self._mapping = spec.trial if spec else Trial(), labels
        onset = spec.decisions.start if spec else None
        self._onset = self._span.start if onset is None else onset
        self._markers: list[Marker] = []
        self._predictions: list[Prediction] = []
        self._decisions: list[Decision] = []
        self._symbols: dict[int, SpeltSymbol] = {}

    def add(self, item: Event | Marker) -> None:
        """A marker is timed in the seconds of a prediction's `start`, and precedes its results."""
        if isinstance(item, Marker):
            self._markers.append(item)
        elif item["type"] == "prediction":
            self._predictions.append(item)
        elif item["type"] == "decision":
            self._decisions.append(item)
        elif item["type"] == "selection":
            truth = self._symbol_asked() or self._symbol_labelled(item)
            self._symbols[item["seq"]] = SpeltSymbol(
                item["symbol"], truth, item["flashes"], item["seq"], item.get("response", True)
            )
        elif item["type"] == "revision" and (earlier := self._symbols.get(item["selection"])):
            self._symbols[item["selection"]] = earlier.revised(item)

    def symbols(self) -> list[SpeltSymbol]:
        return list(self._symbols.values())

    def trials(self) -> list[ScoredTrial]:
        """In time order. For a marker-locked model, each labelled window is one."""
        if not (windows := self._predictions):
            return []
        labels = Labels(list(windows[0]["probabilities"]), self._mapping, self._span)
        if windows[0]["marker"] is not None:
            truths = ((each, labels.class_of(each["marker"] or "")) for each in windows)
            return [ScoredTrial(each["start"], truth, [each]) for each, truth in truths if truth]
        cued = self._cued(labels)
        trials = sorted([*cued, *self._uncued(cued)], key=lambda trial: trial.start)
        known = [each for each in trials if each.truth]
        # A decision never names rest, so with cues to rest it would be scored on an easier task.
        if all(each.truth in each.decision["probabilities"] for each in known if each.decision):
            for each in known:
                each.by_decision = True
        return trials

    def _cued(self, labels: Labels) -> list[ScoredTrial]:
        """A trial for each cue, with its decision and the windows that it labels."""
        waiting = sorted(self._decisions, key=lambda each: each["start"])
        trials, cues = [], deque[Marker]()
        for marker in self._markers:
            if truth := labels.class_of(marker.text):
                decision = _take_decision(waiting, marker.time)
                cues.append(replace(marker, time=decision["start"] if decision else marker.time))
                trials.append(ScoredTrial(cues[-1].time, truth, decision=decision))
            elif marker.text == ABORT:
                cues.append(marker)
        by_start = {trial.start: trial for trial in trials}
        for window in self._predictions:
            while cues and cues[0].time < window["end"]:
                labels.add(cues.popleft())
            if cue := labels.of(SimpleNamespace(**window)):
                by_start[cue.time].windows.append(window)
        return trials

    def _uncued(self, cued: list[ScoredTrial]) -> Iterator[ScoredTrial]:
        """A trial for each other decision, with the windows that it was made from."""
        answered, windows = {id(trial.decision) for trial in cued}, self._predictions
        for decision in (each for each in self._decisions if id(each) not in answered):
            start = decision["start"]
            first = bisect_left(windows, start + self._onset - SLACK, key=lambda w: w["start"])
            last = bisect_right(windows, decision["end"], key=lambda w: w["end"])
            # A trial that was both cued and asked for counts once.
            repeated = any(abs(trial.start - start) < NEAR for trial in cued)
            truth = None if repeated else decision.get("truth")
            yield ScoredTrial(start, truth, windows[first:last], decision)

    def _symbol_asked(self) -> str | None:
        last_flash = self._predictions[-1]["start"] if self._predictions else -np.inf
        for marker in reversed(self._markers):
            kind, _, symbol = marker.text.partition("/")
            if kind == "select" and marker.time <= last_flash:
                return symbol if len(symbol) == 1 else None
        return None

    def _symbol_labelled(self, selection: Selection) -> str | None:
        """The one symbol that was lit in each `target` flash, and in no other."""
        if not (grid := self._grid):
            return None
        labels = Labels(("nontarget", "target"), {}, self._span)
        possible = np.ones(len(grid.symbols), bool)
        for window in self._predictions[len(self._predictions) - selection["flashes"] :]:
            text = window["marker"] or ""
            label = self._mapping.get(text) or labels.class_of(text)
            if label and (flash := grid.flash(text)):
                possible &= flash[0] == (label == "target")
        return grid.symbols[possible.argmax()] if possible.sum() == 1 else None


def _take_decision(waiting: list[Decision], cue: float) -> Decision | None:
    """Remove the decision that a cue opened: the nearest, and if it can be, one with a truth."""
    edges = (bisect_left(waiting, cue + by, key=lambda each: each["start"]) for by in (-NEAR, NEAR))
    near = [(not waiting[n].get("truth"), abs(waiting[n]["start"] - cue), n) for n in range(*edges)]
    return waiting.pop(min(near)[-1]) if near else None
