"""Adds up the evidence of flashes until one symbol is sure enough."""

import re
from collections import deque
from collections.abc import Callable

import numpy as np

from bci_server.errors import BciError, FeedbackError
from bci_server.pipeline.adaptation.history import HORIZON
from bci_server.pipeline.data import Array, Decoded, Marker, Window
from bci_server.pipeline.events import Event, Revision, Selection, status
from bci_server.pipeline.paradigms.p300.attempt import Attempt, logit
from bci_server.pipeline.paradigms.p300.flashes import Flashes
from bci_server.pipeline.paradigms.p300.grid import Grid
from bci_server.pipeline.paradigms.p300.learner import OPEN_LETTERS, Learner
from bci_server.pipeline.paradigms.p300.oddball import Oddball
from bci_server.pipeline.paradigms.p300.priors import english_prior, given_prior
from bci_server.pipeline.paradigms.paradigm import Paradigm
from bci_server.pipeline.predictor import Predictor

SELECT = re.compile(r"select(/prior=(?P<prior>.*)|/.*)?", re.DOTALL)

CONFIDENT = 0.9  # FTRL learns from a selection this probable.
FAVOURED = 3.0  # Unless the flashes multiply a symbol's odds by this much, it is only a guess.
TEXT_KEPT = 3 * OPEN_LETTERS  # Selections, for revisions and the English prior.
NO_RESPONSE = (
    "No response to the flashes was found, so that symbol is a guess. Attend to one symbol and "
    "count its flashes. If this goes on, check the electrodes and the markers' timing."
)


class Speller(Paradigm):
    """No label of a flash, and no symbol after `select/`, helps to select that flash's symbol."""

    def __init__(self, predictor: Predictor) -> None:
        super().__init__(predictor)
        spec, settings, adaptation = (
            predictor.spec,
            predictor.settings.speller,
            predictor.adaptation,
        )
        if set(spec.classes) != {"nontarget", "target"}:
            raise BciError(f"P300 model '{spec.name}' must have the classes nontarget and target.")
        if spec.untrained and not (settings.learn or adaptation.enabled):
            raise BciError(
                f"Model '{spec.name}' knows nothing until it learns. Leave `speller.learn` on."
            )
        self._settings, self._adaptation, self._untrained = settings, adaptation, spec.untrained
        self.learns = settings.learn
        if spec.untrained and settings.learn:
            predictor.extra_scores = self._learnt_scores
        self._target, self._grid = spec.classes.index("target"), Grid(settings.grid)
        self.learner = Learner(spec.preprocessing, trained=not spec.untrained)
        self._oddball = Oddball(self.learner, self._target)
        adaptation.on_reset += [self._reset]
        self._profile_decoder: Callable[[Array, Array], Array] | None = None
        self._attempt: Attempt | None = None
        self._text: deque[Attempt] = deque(maxlen=TEXT_KEPT)
        self._confirmable: deque[Attempt] = deque()
        self._forgotten = 0
        """The `seq` of the newest selection that can no longer be confirmed."""
        self._warned: set[str] = set()

    def on_marker(self, marker: Marker) -> list[Event]:
        """At a `select` marker, settle the last symbol and begin the next."""
        text, seq = marker.text, self.predictor.history.seq
        if not (select := SELECT.fullmatch(text)):
            return []
        events = self._select(self._attempt, seq) if self._attempt else []
        self._close()
        self._adaptation.catch_up()
        try:
            prior = self._prior(select["prior"] or self._settings.prior)
        except BciError as error:
            prior = self._prior(self._settings.prior)
            events += self._warn("prior", f"The prior in {text[:80]!r} is ignored. {error}", seq)
        # The decoder is frozen for this symbol, so that its own labels can't help to select it.
        self._attempt = Attempt(self._adaptation.held(), Flashes(prior))
        return events

    def on_prediction(self, decoded: Decoded, window: Window) -> list[Event]:
        while self._confirmable and self._confirmable[0].flashes[-1].end < decoded.end - HORIZON:
            self._forget()
        text, attempt = decoded.marker or "", self._attempt
        if text.startswith("prompt/") and self.predictor.settings.keyboard:
            return []  # The keyboard hands these to the learner.
        if (flash := self._grid.flash(text)) is None:
            self._hear_oddball(decoded, window)
            return []
        lit, share_of_round = flash
        if not lit.any():
            advice = f"Flash {text[:80]!r} lights nothing in the grid. Set `speller.grid`."
            return self._warn("grid", advice, decoded.seq)
        if attempt is None:
            self._hear_oddball(decoded, window)
            advice = "The speller waits for a `select` marker. Send one before each symbol."
            return self._warn("select", advice, decoded.seq)
        if attempt.selection:
            return []
        attempt.flashes.append(decoded)
        attempt.lit.append(lit)
        attempt.targets.append(attempt.decode(decoded.scores, decoded.features)[self._target])
        attempt.rounds += share_of_round
        if self._settings.learn and not decoded.bad:
            attempt.evidence.add(self.observe(decoded, window), lit, decoded.seq)
            self.learner.follow(attempt.evidence)
        return self._select(attempt, decoded.seq) if self._is_over(attempt) else []

    def on_presence(self, worn: bool) -> None:
        """Begin an open symbol again, since nobody saw its latest flashes."""
        if (attempt := self._attempt) and not attempt.selection:
            self._attempt = Attempt(self._adaptation.held(), Flashes(attempt.evidence.prior))

    def finish(self) -> list[Event]:
        """The signal has ended: settle a symbol that has had a round or more."""
        attempt, seq = self._attempt, self.predictor.history.seq
        return self._select(attempt, seq) if attempt and _rounds(attempt) >= 1 else []

    def confirm(
        self, symbol: str, seq: int | None
    ) -> tuple[list[tuple[Decoded, int]], list[Event]]:
        """A selection's flashes as `symbol` labels them, and any revisions of other selections."""
        symbols = self._grid.symbols
        if symbol not in symbols:
            raise BciError(f"No symbol {symbol[:80]!r}. Choose from {''.join(symbols)}.")
        found = [a for a in self._confirmable if a.selection and seq in (None, a.selection["seq"])]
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
        self._know(attempt, symbols.index(symbol))
        return labelled, self._revisions(self.predictor.history.seq)

    def rewind(self) -> None:
        """The recording is over. What was learnt stays, but its selections are final."""
        self._close()
        self._attempt = None
        self._text.clear()
        self._oddball.waiting.clear()
        while self._confirmable:
            self._forget()

    def snapshot(self) -> dict[str, Array]:
        return self.learner.snapshot() if self.learner.background.moments["count"] else {}

    def restore(self, snapshot: dict[str, Array]) -> None:
        if any(key.startswith("speller.") for key in snapshot):
            self.learner.restore(snapshot)
        else:
            # A profile from 0.1.0 has only FTRL's weights, so the learner starts from their scores.
            self._profile_decoder = self._adaptation.held()
            self.learner.background.reset()

    def _learnt_scores(self, window: Window) -> Array:
        return np.asarray(self.learner.log_odds(window.data) * (np.arange(2) == self._target))

    def _prior(self, wanted: str | None) -> Array:
        symbols = self._grid.symbols
        if wanted == "english":
            selections = (each.selection for each in self._text if each.selection)
            return english_prior(
                [each["symbol"] for each in selections if each["response"]], symbols
            )
        return given_prior(wanted or "{}", symbols)

    def observe(self, decoded: Decoded, window: Window) -> Array:
        """A flash's features for the learner, whose background takes it in."""
        # FTRL's score and an untrained model's were learnt from these letters, so aren't used.
        start = self._profile_decoder
        odds = logit(start(decoded.scores, decoded.features) if start else decoded.frozen)
        score = 0.0 if self._untrained else float(odds[self._target])
        return self.learner.background.observe(window.data, score)

    def _hear_oddball(self, decoded: Decoded, window: Window) -> None:
        wanted = self._settings.learn and (self._untrained or self._adaptation.enabled)
        if wanted and not (decoded.bad or self._adaptation.paused):
            self._oddball.add(decoded, self.observe(decoded, window))

    def _posterior(self, attempt: Attempt) -> Array:
        return (
            attempt.evidence.posterior if self._settings.learn else attempt.posterior_by_the_model()
        )

    def _is_over(self, attempt: Attempt) -> bool:
        threshold = self._settings.threshold
        if _rounds(attempt) >= self._settings.rounds:
            return True
        if threshold == 1 or _rounds(attempt) < 1 or self._posterior(attempt).max() < threshold:
            return False
        # Between fits only the newest letter is updated. Select only if a full fit agrees.
        self._refit()
        return bool(self._posterior(attempt).max() >= threshold)

    def _refit(self) -> None:
        if self._settings.learn:
            self.learner.fit()

    def _select(self, attempt: Attempt, seq: int) -> list[Event]:
        if attempt.selection or not attempt.flashes:
            return []
        if all(flash.bad for flash in attempt.flashes):
            self._attempt = Attempt(attempt.decode, attempt.evidence)
            return [
                status(
                    "warning",
                    "No symbol: the signal was bad at every flash. Check the electrodes.",
                    seq,
                )
            ]
        if self._posterior(attempt).max() < self._settings.threshold:
            self._refit()
        posterior = self._posterior(attempt)
        best, prior = posterior.max(), attempt.evidence.prior[posterior.argmax()]
        is_favoured = best * (1 - prior) >= FAVOURED * prior * (1 - best)
        attempt.selection = selection = Selection(
            type="selection",
            seq=seq,
            end=attempt.flashes[-1].end,
            lsl_time=attempt.flashes[-1].lsl_time,
            symbol=self._grid.symbols[posterior.argmax()],
            probability=float(best),
            flashes=len(attempt.flashes),
            response=bool(attempt.evidence.responded and is_favoured),
        )
        warnings = [] if selection["response"] else [status("warning", NO_RESPONSE, seq)]
        events = [selection.copy(), *warnings, *self._revisions(seq)]
        self._text.append(attempt)
        self._confirmable.append(attempt)
        if self._adaptation.paused:
            self.learner.drop(attempt.evidence)
        return events

    def _revisions(self, seq: int) -> list[Event]:
        events: list[Event] = []
        for attempt in self._text:
            selection, evidence = attempt.selection, attempt.evidence
            if selection is None or attempt.known or evidence.belief is None:
                continue
            symbol, was = self._grid.symbols[evidence.posterior.argmax()], selection["symbol"]
            if evidence.belief[:-1].max() > 0.5 and (symbol != was or not selection["response"]):
                probability = float(evidence.posterior.max())
                selection.update({"symbol": symbol, "probability": probability, "response": True})
                events.append(
                    Revision(
                        type="revision",
                        seq=seq,
                        selection=selection["seq"],
                        symbol=symbol,
                        was=was,
                        probability=probability,
                    )
                )
        return events

    def _know(self, attempt: Attempt, symbol: int) -> None:
        attempt.known = True
        if attempt.selection:
            attempt.selection.update({"symbol": self._grid.symbols[symbol], "response": True})
        if not self._adaptation.paused:
            attempt.evidence.prior = np.eye(1, len(self._grid.symbols), symbol)[0]
            self._refit()

    def _close(self) -> None:
        """Learn from the labels that have come, and let FTRL learn from the last selection."""
        if not self._adaptation.enabled:
            return
        for attempt in self._confirmable:
            if not attempt.known and (symbol := attempt.labelled_symbol(self._target)) is not None:
                self._know(attempt, symbol)
        last = self._attempt
        if not (last and last.selection and last.selection["response"]):
            return
        if last.selection["probability"] >= CONFIDENT and not self._adaptation.at_chance:
            # These labels are guesses, so they are never scored.
            for flash, label in self._labelled(last, last.selection["symbol"]):
                if not flash.bad:
                    self._adaptation.learn(flash, label)

    def _labelled(self, attempt: Attempt, symbol: str) -> list[tuple[Decoded, int]]:
        index, target = self._grid.symbols.index(symbol), self._target
        return [
            (flash, target if lit[index] else 1 - target)
            for flash, lit in zip(attempt.flashes, attempt.lit, strict=True)
            if not flash.labelled
        ]

    def _forget(self) -> None:
        if selection := self._confirmable.popleft().selection:
            self._forgotten = selection["seq"]

    def _reset(self) -> None:
        self._profile_decoder = None
        self.learner.reset()
        self._oddball.waiting.clear()

    def _warn(self, topic: str, message: str, seq: int) -> list[Event]:
        if topic in self._warned:
            return []
        self._warned.add(topic)
        return [status("warning", message, seq)]


def _rounds(attempt: Attempt) -> float:
    return attempt.rounds + 1e-6
