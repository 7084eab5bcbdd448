"""Scores of trials, against the one definition of chance."""

from collections import Counter
from collections.abc import Collection, Hashable, Iterable, Sequence
from dataclasses import dataclass
from statistics import fmean

import numpy as np
import scipy

from bci_server.pipeline.adaptation.auc import auc
from bci_server.pipeline.data import Array
from bci_server.scoring.trials import ScoredTrial

SIGNIFICANCE = 0.05
_Z = 1.645  # Standard errors, for that significance on one side.


@dataclass(frozen=True)
class Score:
    """Accuracy over trials or, where one class is rare, as with P300 flashes, the AUC."""

    is_auc: bool
    value: float
    chance: float
    luck: float
    """The most that guessing would reach, 19 times in 20."""
    n_trials: int

    @property
    def beats_chance(self) -> bool:
        return self.value > self.luck

    @property
    def interval(self) -> tuple[float, float]:
        """Wilson's 95% interval, for an accuracy."""
        share, spread = self.value, float(scipy.special.ndtri(0.975)) ** 2 / self.n_trials
        margin = float(np.sqrt(spread * share * (1 - share) + spread**2 / 4))
        low, high = ((share + spread / 2 + by) / (1 + spread) for by in (-margin, margin))
        return max(low, 0.0), min(high, 1.0)

    def spell(self, value: float) -> str:
        return f"{value:.2f}" if self.is_auc else f"{value:.0%}"

    def __str__(self) -> str:
        right = round(self.value * self.n_trials)
        found = (
            f"AUC {self.value:.2f} over {self.n_trials} stimuli"
            if self.is_auc
            else f"{right} of {self.n_trials} trials right ({self.value:.0%})"
        )
        verdict = "better than" if self.beats_chance else "not clearly better than"
        return f"{found}, which is {verdict} chance ({self.spell(self.chance)})"


def scorable(trials: Iterable[ScoredTrial]) -> list[ScoredTrial]:
    """Those with a truth and some usable signal."""
    return [trial for trial in trials if trial.truth and trial.answer]


def score(trials: Sequence[ScoredTrial], chance: float | None = None) -> Score | None:
    """Of trials that are `scorable`. None if they are too few."""
    if not trials:
        return None
    first, truths = trials[0].windows[0], [trial.truth for trial in trials]
    if first["marker"] is not None and len(first["probabilities"]) == 2:
        name = next(iter(first["probabilities"]))
        values = np.array([trial.windows[0]["probabilities"][name] for trial in trials])
        return _auc_score(values, np.array(truths) == name)
    chance = chance or chance_level(truths, fmean(map(at_random, trials)))
    return accuracy_score([trial.answer == trial.truth for trial in trials], chance)


def at_random(trial: ScoredTrial) -> float:
    """The chance of guessing it. Files with other flicker rates may offer more or fewer answers."""
    answers = ((trial.by_decision and trial.decision) or trial.windows[0])["probabilities"]
    return 1 / max(len(answers), 2)  # A lone option is listed alone when it wins, but could lose.


def chance_level(truths: Collection[Hashable], at_random: float) -> float:
    """The accuracy of always naming the commonest class, or of a random answer if that is more."""
    counts = Counter(truths)
    # With one class alone, naming it would be sure to win, but a decoder doesn't know that.
    return max(at_random, max(counts.values()) / len(truths) if len(counts) > 1 else 0)


def accuracy_score(right: Collection[bool], chance: float) -> Score:
    n = len(right)
    luck = np.count_nonzero(scipy.special.bdtrc(np.arange(n), n, chance) > SIGNIFICANCE) / n
    return Score(False, int(sum(right)) / n, chance, float(luck), n)


def mean_with_interval(values: Sequence[float]) -> dict[str, float]:
    """The mean over people and, for two or more, its 95% t interval."""
    mean = float(np.mean(values))
    if len(values) < 2:
        return {"mean": mean, "people": 1}
    error = np.std(values, ddof=1) / np.sqrt(len(values))
    margin = float(scipy.special.stdtrit(len(values) - 1, 0.975) * error)
    return {"mean": mean, "low": mean - margin, "high": mean + margin, "people": len(values)}


def _auc_score(values: Array, positive: Array) -> Score | None:
    if not (pairs := positive.sum() * (~positive).sum()):
        return None
    luck = 0.5 + _Z * float(np.sqrt((len(values) + 1) / (12 * pairs)))
    return Score(True, auc(values, positive), 0.5, min(1.0, luck), len(values))
