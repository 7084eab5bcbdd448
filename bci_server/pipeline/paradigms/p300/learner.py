"""Finds one user's response to a flash, from the letters that they spell and from any labels."""

import numpy as np

from bci_server.errors import BciError
from bci_server.pipeline.data import Array
from bci_server.pipeline.model.spec import Preprocessing
from bci_server.pipeline.paradigms.p300.background import Background
from bci_server.pipeline.paradigms.p300.em import Letter, Responses, Runs, first_belief, normalised
from bci_server.pipeline.paradigms.p300.flashes import Flashes
from bci_server.pipeline.snapshot import checked

OPEN_LETTERS = 10  # The newest letters, which can still be revised. Older ones become memory.
MEMORY = 400.0  # Memory fades over this many full-sized responses: about 4,000 flashes.
REFIT = 12  # Flashes from one fit of all the open letters to the next.
STARTS, CARRIED = 6, 2  # Runs for each prior, and how many of them carry on from the last fit.
SWEEPS = 3

# Priors. Sizes are in standard deviations of the background.
# A row has a weight, the response's size in the model's score, and its power beyond that score.
WITH_A_MODEL = (
    (0.6, 1.2, 3.0),
    (0.2, 0.6, 1.0),  # The response is weak.
    (0.15, 0.0, 3.0),  # The model misses it.
    (0.05, -1.2, 3.0),  # The signal is inverted.
)
WITH_NO_MODEL = ((0.6, 0.0, 3.5), (0.4, 0.0, 1.0))
SCORE_SPREAD = 0.4
NO_RESPONSE = 0.05
# The prior probability that the user attends to no symbol: after a letter, and after a pause.
LOOKS_AWAY, STAYS_AWAY = 0.03, 0.8
MEMORY_IS_WRONG = 0.02  # As when the cap or the display has changed.


class Learner:
    """Its time and memory for a flash are bounded, however long the session."""

    def __init__(self, preprocessing: Preprocessing, trained: bool) -> None:
        self.background = Background(preprocessing)
        self._kinds = np.array(WITH_A_MODEL if trained else WITH_NO_MODEL)
        self._score_spread = SCORE_SPREAD if trained else 1e-6
        self.reset()

    def reset(self) -> None:
        self._open: list[Flashes] = []
        self._sums, self._energy = np.zeros(self.background.n_features), np.zeros(())
        self._memory_holds = True
        self._random = np.random.default_rng(0)
        self.fit()

    def log_odds(self, window: Array) -> float:
        """What a flash says for being a target, by all that has been learnt."""
        features = self.background.features(window, 0.0) - self.background.moments["mean"]
        response = self._response
        # Features are centred on the mean flash, and a sixth of flashes are targets.
        return float(response @ (self._whiten(features[None])[0] - response / 3))

    def follow(self, flashes: Flashes) -> None:
        """Update the belief in the newest letter, which has one more flash."""
        if flashes not in self._open:
            flashes.away = flashes.away or self._chance_of_away()
            if len(self._open) >= OPEN_LETTERS:
                self._sums, self._energy = self._with([self._open.pop(0)])
                self._memory_holds = True
            self._open.append(flashes)
            flashes.belief = flashes.by_run = None
        # A step is for the newest letter, and the keyboard may have begun another meanwhile.
        if flashes.count % REFIT == 0 or flashes is not self._open[-1]:
            self.fit()
        elif flashes.belief is not None:
            self._runs.step(len(self._open) - 1, self._letter(flashes))
            self._weigh()

    def drop(self, flashes: Flashes) -> None:
        """Learn nothing from this letter."""
        self._open = [each for each in self._open if each is not flashes]
        self.fit()

    def teach(self, flashes: Flashes) -> None:
        """Take labelled flashes: those of one symbol, which was attended."""
        flashes.belief = np.array([1.0, 0.0])
        self._sums, self._energy = self._with([flashes])
        self.fit()

    def fit(self) -> None:
        """Run EM on all the open letters, from the best runs so far and from random decoders."""
        self._whiten = self.background.whitening()
        priors, self._log_weights = self._priors()
        self._runs = runs = Runs(priors)
        noise = self._random.standard_normal((len(priors.pull) // 2, priors.pull.shape[1]))
        # Starts come in opposite pairs, so that one of each pair has the response's sign.
        noise = np.stack([noise, -noise], axis=1).reshape(priors.pull.shape)
        decoders = priors.mean + 0.5 * noise / np.sqrt(priors.precision)
        starts, sources = self._carried(len(decoders))
        for flashes in self._open:
            letter = self._letter(flashes)
            belief = first_belief(letter, decoders)
            belief[starts] = 0.0 if flashes.by_run is None else flashes.by_run[sources]
            runs.add(letter, belief)
        for _ in range(SWEEPS):
            runs.sweep()
        self._weigh()

    def snapshot(self) -> dict[str, Array]:
        sums, energy = self._with(self._open)
        parts = self.background.moments | {"sums": sums, "energy": energy}
        return {f"speller.{name}": np.array(part) for name, part in parts.items()}

    def restore(self, snapshot: dict[str, Array]) -> None:
        parts = {
            key.removeprefix("speller."): checked(snapshot, key, blank.shape)
            for key, blank in self.snapshot().items()
        }
        if min(parts["energy"], parts["count"]) < 0:
            raise BciError("The profile's speller is damaged. Save the profile again.")
        self.reset()
        self._sums, self._energy = parts.pop("sums"), parts.pop("energy")
        self.background.moments = parts
        self.fit()

    def _chance_of_away(self) -> float:
        """People look away for many letters on end. Those must not count against the response."""
        belief = self._open[-1].belief if self._open else None
        # Until a response has been found, its absence may just mean that it isn't learnt yet.
        found = self._energy > 0 or any(each.responded for each in self._open)
        was_away = float(belief[-1]) if found and belief is not None else 0.0
        return LOOKS_AWAY + (STAYS_AWAY - LOOKS_AWAY) * was_away

    def _letter(self, flashes: Flashes) -> Letter:
        (overlaps, sums), away = flashes.totals(), flashes.away or LOOKS_AWAY
        log_prior = np.log(np.append((1 - away) * flashes.prior, away) + 1e-300)
        return Letter(overlaps, self._whiten(sums), log_prior)

    def _priors(self) -> tuple[Responses, Array]:
        """One for each run, with its log weight. Those that know nothing of memory come first."""
        weights, sizes, powers = self._kinds.T
        variances = np.outer(powers, self._whiten.shares)
        precision = 1 / np.insert(variances, 0, self._score_spread**2, axis=1)
        pull = np.zeros_like(precision)
        pull[:, 0] = sizes * precision[:, 0]
        if self._energy > 0:
            fresh = Responses(pull, precision)
            taught = fresh.given(self._whiten(self._sums[None]), self._energy)
            gain = taught.log_normaliser() - fresh.log_normaliser()
            weights = np.append(MEMORY_IS_WRONG * weights, normalised(np.log(weights) + gain))
            pull, precision = (
                np.vstack([pull, taught.pull]),
                np.vstack([precision, taught.precision]),
            )
        priors = Responses(pull.repeat(STARTS, axis=0), precision.repeat(STARTS, axis=0))
        return priors, np.log(weights + 1e-300).repeat(STARTS)

    def _carried(self, n_runs: int) -> tuple[Array, Array]:
        """The runs of a new fit that carry on, and the runs of the last fit that they continue."""
        if not self._open or self._open[0].by_run is None:
            return np.zeros(0, int), np.zeros(0, int)
        pairs = [
            (prior * STARTS + rank, run)
            for prior in range(n_runs // STARTS)
            for rank, run in enumerate(self._best[self._best // STARTS == prior][:CARRIED])
        ]
        starts, sources = np.transpose(pairs)
        return starts, sources

    def _weigh(self) -> None:
        """Mix the runs by their likelihoods. Those that found the same letters count once."""
        runs = self._runs
        log_likelihoods, options = runs.outcomes()
        log_weights = log_likelihoods + self._log_weights
        found = np.array([np.arange(len(log_weights)) // STARTS, *options]).T.tolist()
        distinct: dict[tuple[int, ...], int] = {}
        for run in np.argsort(-log_weights, kind="stable").tolist():
            distinct.setdefault(tuple(found[run]), run)
        self._best = best = np.array(list(distinct.values()))
        shares = normalised(np.append(log_weights[best], np.log(NO_RESPONSE)))
        weights = np.bincount(best, shares[:-1], len(log_weights))
        self.no_response = float(shares[-1])
        """The probability that this user has shown no response at all."""
        self._response = weights @ runs.responses.mean
        self._memory_holds = weights[: STARTS * len(self._kinds)].sum() < 0.5
        for flashes, belief in zip(self._open, runs.beliefs, strict=True):
            flashes.belief, flashes.by_run = weights @ belief, belief
            flashes.belief[-1] += self.no_response

    def _with(self, letters: list[Flashes]) -> tuple[Array, Array]:
        """The memory, with those of these letters that had a response, as they are now read."""
        sums, energy = self._sums, self._energy
        answered = [(f, f.belief) for f in letters if f.belief is not None and f.responded]
        if answered and not self._memory_holds:
            sums, energy = 0 * sums, 0 * energy
        for flashes, belief in answered:
            # Averaged over an unsure letter's options, the expected responses cancel.
            overlaps, its_sums = flashes.totals()
            added = belief @ overlaps @ belief
            fade = np.exp(-added / MEMORY)
            sums, energy = fade * sums + belief @ its_sums, fade * energy + added
        return sums, energy
