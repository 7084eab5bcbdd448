"""A P300 speller: adds up the evidence of flashes until one symbol is sure enough."""

import re
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from bci_server.pipeline.adaptation import Adaptation, softmax
from bci_server.pipeline.errors import BciError, FeedbackError
from bci_server.pipeline.events import Event, Selection, Status
from bci_server.pipeline.history import HORIZON, Decoded
from bci_server.pipeline.settings import SpellerSettings
from bci_server.pipeline.stream import Array

CLASSES = ("nontarget", "target")
SELECT = re.compile(r"select(/|$)")
LINE = re.compile(r"(?:^|/)(row|col)(\d{1,4})$")
SYMBOLS = re.compile(r"(?:^|/)flash/(.+)$")

WEIGHT = 0.8  # Flashes err together, so each is worth less than it claims.
MOST = 5.0  # Log odds: no single flash, such as one with a blink in it, may decide.
CONFIDENT = 0.9  # A selection this probable is learnt from.


@dataclass
class _Attempt:
    """The flashes for one symbol."""

    decode: Callable[[Array, Array], Array]
    flashes: list[Decoded] = field(default_factory=list)
    lit: list[Array] = field(default_factory=list)
    """For each flash, a mask over the symbols."""
    targets: list[float] = field(default_factory=list)
    """For each flash, the probability that it was a target."""
    rounds: float = 0.0
    selection: Selection | None = None
    confirmed: bool = False


class Speller:
    """Reads only which symbols flashed: a marker's `target/`, and what follows `select/`, never."""

    def __init__(
        self, settings: SpellerSettings, classes: tuple[str, ...], adaptation: Adaptation
    ) -> None:
        self._settings, self._adaptation = settings, adaptation
        self._target = classes.index("target")
        self._symbols = list("".join(settings.grid))
        places = [(r, c) for r, row in enumerate(settings.grid, 1) for c in range(1, len(row) + 1)]
        self._lines = dict(zip(("row", "col"), np.array(places).T, strict=True))
        self._n_axes = sum(int(numbers.max() > 1) for numbers in self._lines.values())
        self._attempt: _Attempt | None = None
        self._past: deque[_Attempt] = deque()
        self._forgotten = 0
        """The `seq` of the newest selection that can no longer be confirmed."""
        self._warned: set[str] = set()

    def mark(self, text: str, seq: int) -> list[Event]:
        """At a `select` marker, settle the last symbol and begin the next."""
        if not SELECT.match(text):
            return []
        last, events = self._attempt, []
        if last and last.flashes and not last.selection:
            events = self._select(last, self._posterior(last), seq)
        if last:
            self._learn_from_itself(last)
        self._adaptation.catch_up()
        # Held, so that a symbol's own labels can't reach its selection through adaptation.
        self._attempt = _Attempt(self._adaptation.held())
        return events

    def __call__(self, decoded: Decoded) -> list[Event]:
        while self._past and self._past[0].flashes[-1].end < decoded.end - HORIZON:
            self._forget()
        text, attempt = decoded.marker or "", self._attempt
        if line := LINE.search(text):
            lit, passes = self._lines[line[1]] == int(line[2]), self._n_axes
        elif symbols := SYMBOLS.search(text):
            lit, passes = np.isin(self._symbols, list(symbols[1])), 1
        else:
            return []
        if not lit.any():
            advice = f"Flash {text[:80]!r} lights nothing in the grid. Set `speller.grid`."
            return self._warn("grid", advice, decoded.seq)
        if attempt is None:
            advice = "The speller waits for a `select` marker. Send one before each symbol."
            return self._warn("select", advice, decoded.seq)
        if attempt.selection:
            return []
        attempt.flashes.append(decoded)
        attempt.lit.append(lit)
        attempt.targets.append(attempt.decode(decoded.scores, decoded.features)[self._target])
        attempt.rounds += lit.mean() / passes
        posterior, settings = self._posterior(attempt), self._settings
        sure = settings.threshold < 1 and posterior.max() >= settings.threshold
        rounds = attempt.rounds + 1e-6
        if rounds >= settings.rounds or (sure and rounds >= 1):
            return self._select(attempt, posterior, decoded.seq)
        return []

    def confirm(self, symbol: str, seq: int | None) -> list[tuple[Decoded, int]]:
        """The flashes of a selection, by default the newest, as `symbol` labels them."""
        if symbol not in self._symbols:
            raise BciError(f"No symbol {symbol[:80]!r}. Choose from {''.join(self._symbols)}.")
        found = [a for a in self._past if a.selection and seq in (None, a.selection["seq"])]
        if not found and self._forgotten and (seq is None or 0 < seq <= self._forgotten):
            raise FeedbackError("expired", f"Too late. Confirm a selection within {HORIZON:g} s.")
        if not found:
            which = "yet" if seq is None else f"has seq {seq}"
            raise FeedbackError("unknown", f"No selection {which}. Confirm one after its event.")
        attempt = found[-1]
        labelled = self._labelled(attempt, symbol)
        if attempt.confirmed or not labelled:
            raise FeedbackError("duplicate", "That selection already has its labels, which stand.")
        attempt.confirmed = True
        return labelled

    def rewind(self) -> None:
        """The recording is over: an unfinished symbol is dropped."""
        if self._attempt:
            self._learn_from_itself(self._attempt)
        self._attempt = None
        while self._past:
            self._forget()

    def _posterior(self, attempt: _Attempt) -> Array:
        usable = np.array([not flash.bad for flash in attempt.flashes])
        if not usable.any():
            return softmax(np.zeros(len(self._symbols)))
        targets = np.array(attempt.targets)[usable]
        # Against the mean, so that neither the grid's size nor a decoder's bias favours the symbols
        # that have flashed more often.
        evidence = np.clip(_logit(targets) - _logit(targets.mean()), -MOST, MOST)
        return softmax(WEIGHT * evidence @ np.array(attempt.lit)[usable])

    def _select(self, attempt: _Attempt, posterior: Array, seq: int) -> list[Event]:
        if all(flash.bad for flash in attempt.flashes):
            self._attempt = _Attempt(attempt.decode)
            advice = "No symbol: the signal was bad at every flash. Check the electrodes."
            return [Status(type="status", seq=seq, state="warning", message=advice)]
        attempt.selection = Selection(
            type="selection",
            seq=seq,
            end=attempt.flashes[-1].end,
            lsl_time=attempt.flashes[-1].lsl_time,
            symbol=self._symbols[posterior.argmax()],
            probability=float(posterior.max()),
            flashes=len(attempt.flashes),
        )
        self._past.append(attempt)
        return [attempt.selection.copy()]

    def _learn_from_itself(self, attempt: _Attempt) -> None:
        """These labels are guesses, so they are never scored."""
        selection = attempt.selection
        if selection and selection["probability"] >= CONFIDENT and not self._adaptation.at_chance:
            for flash, label in self._labelled(attempt, selection["symbol"]):
                if not flash.bad:
                    self._adaptation.learn(flash, label)

    def _labelled(self, attempt: _Attempt, symbol: str) -> list[tuple[Decoded, int]]:
        index, target = self._symbols.index(symbol), self._target
        return [
            (flash, target if lit[index] else 1 - target)
            for flash, lit in zip(attempt.flashes, attempt.lit, strict=True)
            if not flash.labelled
        ]

    def _forget(self) -> None:
        if selection := self._past.popleft().selection:
            self._forgotten = selection["seq"]

    def _warn(self, topic: str, message: str, seq: int) -> list[Event]:
        if topic in self._warned:
            return []
        self._warned.add(topic)
        return [Status(type="status", seq=seq, state="warning", message=message)]


def _logit(probability: Array) -> Array:
    probability = np.clip(probability, 1e-9, 1 - 1e-9)
    odds: Array = np.log(probability / (1 - probability))
    return odds
