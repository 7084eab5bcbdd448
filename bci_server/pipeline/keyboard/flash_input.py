"""Answers by the P300: a key's flashes evoke a response in one who attends to it."""

import numpy as np

from bci_server.pipeline.data import Array, Decoded, Marker, Window
from bci_server.pipeline.events import Event
from bci_server.pipeline.keyboard.grouping import confusions, light
from bci_server.pipeline.keyboard.input import Groups, Input
from bci_server.pipeline.paradigms.p300.flashes import Flashes
from bci_server.pipeline.paradigms.p300.speller import Speller

LOOKED_AWAY = 0.003  # The learner's prior probability that the user attends to no key.
MOST_LIT, REST = 9, 2  # Keys in a flash, and flashes for which a key then stays dark.
SHRUNK, RECOVERY = 0.75, 0.7
"""How much a response shrinks straight after another, and the seconds in which it recovers.
Measured by training/studies/keyboard_typist.py."""
WAIT = (0.2, 0.5)  # The cost of lighting a key, drawn anew each time so that flashes surprise.
FLATTER = 0.7  # One flash says little, so unlikely keys get more than their share.
AWAITED, CLARITY = 5, 0.4  # Flashes whose windows haven't ended, and what each will tell.
WAKE_SHARE = 0.35  # Of the flashes for which the wake key has rested.


class FlashInput(Input):
    """The speller's learner finds the user's response, and weighs the flashes by it."""

    name = "flash"
    seconds = 0.1875
    next_key_odds = 100.0  # Flashes overlap, so their errors are not quite independent.

    def __init__(self, n_keys: int, speller: Speller) -> None:
        super().__init__(n_keys)
        self._speller, self._learner = speller, speller.learner
        self._flashes = Flashes(self.prior, LOOKED_AWAY)
        self._shown: tuple[str, Array] | None = None
        self._recent: list[Array] = []
        self._lit_at = np.full(n_keys, -np.inf)
        self._dark = np.full(n_keys + 1, np.inf)
        """For each option, the flashes since it was lit."""

    @property
    def is_unattended(self) -> bool:
        # Until the response is known, its absence can't be.
        return self._learner.no_response < LOOKED_AWAY and super().is_unattended

    def begin(self, prior: Array, keep: bool) -> None:
        super().begin(prior, keep)
        if self._flashes.count and (not keep or self._speller.predictor.adaptation.paused):
            self._learner.drop(self._flashes)
        self._flashes, self._shown, self._recent = Flashes(prior, LOOKED_AWAY), None, []
        self._lit_at[:] = -np.inf

    def group(self, belief: Array) -> Groups:
        sizes = _recovered((self._dark + 1) * self.seconds) * (self._dark >= REST) * (belief > 0)
        sizes[-1] = 0
        if np.count_nonzero(self.prior) == 1:
            lit = (sizes > 0) & (self._random.random() < WAKE_SHARE)
        else:
            weights = confusions(belief**FLATTER, self._recent, CLARITY)
            lit = light(weights, sizes, MOST_LIT, self._random.uniform(*WAIT))
        self._dark = np.where(lit, 0, self._dark + 1)
        self._recent = [*self._recent, lit][-AWAITED:]
        return {"flash": lit}

    def on_prompt(self, marker: Marker, groups: Groups) -> None:
        if "flash" in groups:
            lit = groups["flash"][:-1]
            self._shown = marker.text, lit * _recovered(marker.time - self._lit_at)
            self._lit_at[lit] = marker.time

    def on_prediction(self, decoded: Decoded, window: Window) -> list[Event]:
        shown, self._shown = self._shown, None
        if shown and shown[0] == decoded.marker and not decoded.bad:
            features = self._speller.observe(decoded, window)
            self._flashes.add_sized(features, shown[1])
            self._learner.follow(self._flashes)
            if (belief := self._flashes.belief) is not None:
                against = np.maximum(belief[-1] / LOOKED_AWAY * self.prior, 1e-300)
                self.odds = np.where(self.prior > 0, belief[:-1] / against, 0)
        return []


def _recovered(seconds: Array) -> Array:
    return np.asarray(1 - SHRUNK * np.exp(-np.maximum(seconds, 0) / RECOVERY))
