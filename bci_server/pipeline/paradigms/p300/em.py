"""Expectation maximisation over the attended symbols, after Kindermans et al. 2012 and 2014.

doi:10.1371/journal.pone.0033758 and doi:10.1371/journal.pone.0102504. A flash's whitened features
are unit noise, plus one unknown response if it lit the attended symbol. The E-step scores each
flash with a linear decoder, and gives each symbol a probability. The M-step fits the response to
those probabilities. Several runs start from random decoders, and each counts by its likelihood.
"""

from dataclasses import dataclass

import numpy as np

from bci_server.pipeline.data import Array

OWN_SHARE = 0.5
"""How much a letter's own flashes count in the decoder that reads it. They say as much for the
decoder as it then says for them, so in full they would count twice."""


@dataclass(frozen=True)
class Letter:
    """The flashes for one selection. The options are the symbols, then attending to none.

    A flash's weight for an option is the size of the response that it evokes, less the mean size.
    """

    overlaps: Array
    """(n_options, n_options): the sums of the weights' products."""
    sums: Array
    """(n_options, n_axes): the flashes' features, added up with those weights."""
    log_prior: Array

    @property
    def energy(self) -> Array:
        return self.overlaps.diagonal()


@dataclass(frozen=True)
class Responses:
    """Gaussian beliefs about the response, one a row, in a form to which evidence simply adds."""

    pull: Array
    """(n, n_axes): the mean times the precision."""
    precision: Array

    @property
    def mean(self) -> Array:
        return np.asarray(self.pull / self.precision)

    def given(self, sums: Array, energy: Array) -> "Responses":
        """The M-step. With negative evidence, it takes that evidence out again."""
        return Responses(self.pull + sums, self.precision + energy[..., None])

    def log_normaliser(self) -> Array:
        """Evidence raises this by its log likelihood, relative to there being no response."""
        return np.asarray(0.5 * (self.pull * self.mean - np.log(self.precision)).sum(axis=1))


class Runs:
    """Runs of EM side by side, each from a prior of its own."""

    def __init__(self, priors: Responses) -> None:
        self.responses, self._log_normaliser = priors, priors.log_normaliser()
        self._letters: list[Letter] = []
        self.beliefs: list[Array] = []
        """For each letter, (n_runs, n_options)."""
        self._readings: dict[int, tuple[Array, Array]] = {}

    def add(self, letter: Letter, belief: Array) -> None:
        self._letters.append(letter)
        self.beliefs.append(belief)
        self.responses = self.responses.given(belief @ letter.sums, belief @ letter.energy)

    def step(self, index: int, grown: Letter | None = None) -> None:
        """One E-step and M-step for a letter, which may have `grown` by more flashes."""
        letter, belief = self._letters[index], self.beliefs[index]
        others = self.responses.given(-belief @ letter.sums, -belief @ letter.energy)
        letter = self._letters[index] = grown or letter
        belief = self.beliefs[index] = _expectation(letter, belief, others)
        self.responses = others.given(belief @ letter.sums, belief @ letter.energy)
        self._readings.pop(index, None)

    def sweep(self) -> None:
        for index in range(len(self._letters)):
            self.step(index)

    def outcomes(self) -> tuple[Array, list[Array]]:
        """EM's lower bound relative to no response, and each letter's best option, by run."""
        bound, options = self.responses.log_normaliser() - self._log_normaliser, []
        for index, (letter, belief) in enumerate(zip(self._letters, self.beliefs, strict=True)):
            # Most steps change only the newest letter.
            if index not in self._readings:
                fit = np.vecdot(belief, letter.log_prior - np.log(belief + 1e-300))
                self._readings[index] = fit, belief.argmax(axis=1)
            fit, best = self._readings[index]
            bound += fit
            options.append(best)
        return bound, options


def first_belief(letter: Letter, decoders: Array) -> Array:
    """(n_runs, n_options), by each run's starting decoder."""
    return normalised(decoders @ letter.sums.T + letter.log_prior)


def normalised(log_weights: Array) -> Array:
    weights = np.exp(log_weights - log_weights.max(axis=-1, keepdims=True))
    return np.asarray(weights / weights.sum(axis=-1, keepdims=True))


def _expectation(letter: Letter, belief: Array, others: Responses) -> Array:
    variance = 1 / (others.precision + letter.energy.mean())
    decoder = (others.pull + OWN_SHARE * belief @ letter.sums) * variance
    # A decoder that was fitted on a flash also fits that flash's noise. This share is subtracted,
    # or any guess would confirm itself.
    own_noise = variance.sum(axis=1, keepdims=True) * (belief @ letter.overlaps)
    found = decoder @ letter.sums.T - OWN_SHARE * own_noise
    due = np.vecdot(decoder, others.mean)[:, None] * letter.energy
    return normalised(found - due / 2 + letter.log_prior)
