"""Answers by a model's classes: the keys are dealt among flicker targets or imagined movements."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from bci_server.pipeline.adaptation.adaptation import softmax
from bci_server.pipeline.adaptation.labels import SLACK
from bci_server.pipeline.data import Array, Decoded, Marker, Window
from bci_server.pipeline.decisions.trials import OpenTrial, Trials
from bci_server.pipeline.events import Event
from bci_server.pipeline.keyboard.grouping import confusions, deal
from bci_server.pipeline.keyboard.input import Groups, Input
from bci_server.pipeline.paradigms.continuous import Continuous

FIND = 1.5  # Seconds for the user to find their key's group, and for the response to build up.
CONFIDENCE = 0.9  # A prompt's `decision` comes when one class is this probable.
SLIPS = np.array([0.6, 0.3, 0.04])
"""The probability that an answer is any class, whatever the key: for a weak, a fair and a strong
user. A model is as bold with all three, so the answers must show which this one is."""
CHANGE = 0.1  # The probability that this changes from one key to the next.
FAINT = 0.2  # The probability that an answer looks like rest.
REST_BIAS = 4.0  # Rest often passes for a faint answer, so it counts this many times over.
MOST_ODDS = 15.0  # Of one answer against rest, so that no single burst of signal can type.
UNATTENDED = 0.1  # The odds below which a key is surely not wanted.
CLARITY = 1.5  # What an answer that is still awaited will tell.


@dataclass
class _Shown:
    groups: Groups
    trial: OpenTrial
    before: Array
    """(n_slips, n_keys): the odds from the earlier prompts."""


class ClassInput(Input):
    """Each prompt is a trial. Its evidence counts in proportion, even if it decides nothing."""

    name = "classes"

    def __init__(self, n_keys: int, paradigm: Continuous) -> None:
        super().__init__(n_keys)
        self._paradigm, self._classes = paradigm, paradigm.predictor.classes
        idle = paradigm.predictor.spec.commands.idle
        active = [name for name in self._classes if name not in idle]
        self._answers = active if len(active) > 1 else list(self._classes)
        self._idle = np.array([name not in self._answers for name in self._classes])
        self._trials = self._new_trials()
        self.seconds = FIND + self._trials.length - self._trials.onset
        self._shown: _Shown | None = None
        self._slip_shares = np.full(len(SLIPS), 1 / len(SLIPS))
        self._by_slip = np.ones((len(SLIPS), n_keys))

    @property
    def is_unattended(self) -> bool:
        # A weak user's answers often speak against their key, if they are taken for a strong one's.
        plausible = self._by_slip[self._slip_shares > CHANGE]
        return bool(plausible[:, self.prior > 0].max() < UNATTENDED)

    def begin(self, prior: Array, keep: bool) -> None:
        if keep:
            shares = self._slip_shares * (self._by_slip @ self.prior) + 1e-300
            self._slip_shares = (1 - CHANGE) * shares / shares.sum() + CHANGE / len(SLIPS)
        super().begin(prior, keep)
        self._by_slip = np.ones_like(self._by_slip)
        if self._shown:
            self._shown.groups, self._shown.before = {}, self._by_slip

    def group(self, belief: Array) -> Groups:
        keys = np.append(belief[:-1], 0)
        awaited = (np.argmax([*groups.values()], axis=0) for groups in self.coming.values())
        order = np.argsort(-keys, kind="stable")[: np.count_nonzero(keys)]
        dealt = deal(confusions(keys, awaited, CLARITY), order, len(self._answers))
        # At random, or a decoder that leans to one class would confirm the likeliest key.
        places = self._random.permutation(len(self._answers))
        return {name: dealt == place for name, place in zip(self._answers, places, strict=True)}

    def on_prompt(self, marker: Marker, groups: Groups) -> None:
        # The last prompt's trial is dropped: a display would take its decision for this one's.
        self._trials = self._new_trials()
        start = marker.time + FIND - self._trials.onset
        trial = self._trials.begin(start, self._trials.length, self._answers)
        self._shown = _Shown(groups, trial, self._by_slip)

    def on_prediction(self, decoded: Decoded, window: Window) -> Iterable[Event]:
        if not (shown := self._shown):
            return ()
        trial = shown.trial
        if trial.decision and not decoded.bad and decoded.end <= trial.deadline + SLACK:
            # A display with a fixed pace shows the prompt for longer, and so earns more evidence.
            trial.windows.append(decoded)
            trial.logits = self._paradigm.score_trial(trial.windows)
        decisions = self._trials.hear(decoded)
        if trial.windows:
            self._by_slip = shown.before * self._odds(trial.logits, shown.groups)
            self.odds = self._slip_shares @ self._by_slip
        return decisions

    def on_key(self) -> Iterable[Event]:
        return self.finish()

    def finish(self) -> Iterable[Event]:
        self._shown = None
        return self._trials.finish()

    def _new_trials(self) -> Trials:
        predictor = self._paradigm.predictor
        return Trials(predictor, predictor.settings.confidence or CONFIDENCE, self._paradigm)

    def _odds(self, logits: Array, groups: Groups) -> Array:
        shares = softmax(logits)
        tried, idle = shares[~self._idle], REST_BIAS * shares[self._idle].sum()
        # Each answer's likelihood, and that of none. With no class for rest, none is like any.
        likelihoods = np.outer(len(tried) * tried, 1 - SLIPS) + SLIPS * tried.sum() + FAINT * idle
        none = max(idle, tried.sum() / MOST_ODDS) if self._idle.any() else 1.0
        odds = np.ones_like(self._by_slip)
        for name, likelihood in zip(self._answers, likelihoods, strict=True):
            if name in groups:
                odds[:, groups[name][:-1]] = likelihood[:, None] / none
        return odds
