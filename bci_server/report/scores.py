"""How well a run was decoded."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import fmean

import numpy as np
from scipy.special import bdtrc

from bci_server.pipeline.data import Array
from bci_server.report.run import Run, Trial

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


def scored_trials(runs: Sequence[Run]) -> list[Trial]:
    """Those with a truth and some usable signal."""
    return [trial for run in runs for trial in run.trials if trial.truth and trial.answer]


def score(trials: Sequence[Trial], chance: float | None = None) -> Score | None:
    """Chance is that of always naming the commonest class, unless it is given."""
    if not trials:
        return None
    first, counts = trials[0].windows[0], Counter(trial.truth for trial in trials)
    if first["marker"] is not None and len(first["probabilities"]) == 2:
        name = next(iter(first["probabilities"]))
        values = np.array([trial.windows[0]["probabilities"][name] for trial in trials])
        return _auc(values, np.array([trial.truth == name for trial in trials]))
    n = len(trials)
    # With one class alone, naming it would be sure to win, but a decoder doesn't know that.
    commonest = max(counts.values()) / n if len(counts) > 1 else 0
    # Files with other flicker rates may offer more or fewer answers.
    asked = [(trial.by_decision and trial.decision) or trial.windows[0] for trial in trials]
    chance = chance or max(commonest, fmean(1 / len(each["probabilities"]) for each in asked))
    luck = np.count_nonzero(bdtrc(np.arange(n), n, chance) > SIGNIFICANCE) / n
    right = sum(trial.answer == trial.truth for trial in trials)
    return Score(False, right / n, chance, float(luck), n)


def _auc(values: Array, inside: Array) -> Score | None:
    own, others = values[inside], np.sort(values[~inside])
    if not len(own) or not len(others):
        return None
    below = others.searchsorted(own, "left") + others.searchsorted(own, "right")
    error = np.sqrt((len(values) + 1) / (12 * len(own) * len(others)))
    luck = min(1.0, 0.5 + _Z * float(error))
    return Score(True, float(below.mean() / (2 * len(others))), 0.5, luck, len(values))
