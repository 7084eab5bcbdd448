"""One symbol being spelt."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from bci_server.pipeline.data import Array, Decoded
from bci_server.pipeline.events import Selection
from bci_server.pipeline.paradigms.p300.background import MOST_ODDS
from bci_server.pipeline.paradigms.p300.em import normalised
from bci_server.pipeline.paradigms.p300.flashes import Flashes

WEIGHT = 0.8  # Neighbouring flashes' errors are correlated, so their log odds are scaled down.


@dataclass
class Attempt:
    decode: Callable[[Array, Array], Array]
    """Scores and features to probabilities, by the decoder as it stood at the `select` marker."""
    evidence: Flashes
    """The usable flashes, for the learner."""
    flashes: list[Decoded] = field(default_factory=list)
    lit: list[Array] = field(default_factory=list)
    """For each flash, a mask over the symbols."""
    targets: list[float] = field(default_factory=list)
    """For each flash, the decoder's probability that it was a target."""
    rounds: float = 0.0
    selection: Selection | None = None
    """As revised since."""
    confirmed: bool = False
    known: bool = False
    """Labels or feedback have told the symbol."""

    def posterior_by_the_model(self) -> Array:
        """Each symbol's probability, with nothing learnt."""
        usable = np.array([not flash.bad for flash in self.flashes])
        if not usable.any():
            return self.evidence.prior
        targets = np.array(self.targets)[usable]
        # Against the mean, so that neither the grid's size nor a decoder's bias favours the symbols
        # that have flashed more often.
        odds = np.clip(logit(targets) - logit(targets.mean()), -MOST_ODDS, MOST_ODDS)
        log_prior = np.log(self.evidence.prior + 1e-300)
        return normalised(WEIGHT * odds @ np.array(self.lit)[usable] + log_prior)

    def labelled_symbol(self, target: int) -> int | None:
        """The one symbol that the flashes' labels fit best, if there is one."""
        errors = np.zeros(len(self.evidence.prior))
        for flash, lit in zip(self.flashes, self.lit, strict=True):
            if flash.labelled:
                errors += lit != (flash.label == target)
        best = np.flatnonzero(errors == errors.min())
        return int(best[0]) if len(best) == 1 else None


def logit(probability: Array | float) -> Array:
    probability = np.clip(probability, 1e-9, 1 - 1e-9)
    return np.asarray(np.log(probability / (1 - probability)))
