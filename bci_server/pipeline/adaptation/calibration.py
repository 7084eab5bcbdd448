"""Learns from cued trials how far one user's evidence can be trusted.

It is temperature scaling (Guo et al. 2017, arXiv:1706.04599), with a belief over the factor.
"""

from collections.abc import Sequence
from math import log
from zlib import crc32

import numpy as np

from bci_server.pipeline.adaptation.adaptation import softmax
from bci_server.pipeline.data import Array
from bci_server.pipeline.electrodes.scored_caps import may_be_sure
from bci_server.pipeline.model.spec import Spec
from bci_server.pipeline.snapshot import checked

FACTORS = np.linspace(0, 2, 17)  # What the logits may truly be worth: 0 at chance, 1 as trained.
LOG_PRIOR = -0.5 * ((FACTORS - 1) / 0.6) ** 2
FEWEST, MEMORY = 8, 200  # Cued trials before anything changes, and over which they fade.
LAPSES = 0.02  # The share of trials in which a user ignores the cue.
PROOF = 30  # Odds against chance with which cues must show that an unscored cap works.
# From the expected factor to the gain. It is steep, since users tend to be good or at chance.
# It stops short for the best of them, as a gain makes rest look sure too.
EXPECTED, GAIN = (0.4, 0.7, 1.2), (0.2, 1.0, 1.25)
# A detector's threshold holds its false alarms for a weak user too, so only chance raises it.
DETECTOR_EXPECTED = (0.2, 0.3, 1.2)
WEAK = 0.5  # A gain under which no command is given.

UNPROVEN = (
    "This model is not known to work on this cap, so no decision is sure and there are no "
    "commands. Cue some trials of each class, as the console's cued task does: it starts once they "
    "show that it works. Or use a model that `bci check` lists for this cap."
)
TOO_WEAK = (
    "On the recent cues the decoder was little better than chance, so few decisions are sure and "
    "there are no commands. Check the electrodes and the cues' timing, and go on cueing trials, or "
    "train a personal model."
)
WORKING = "The cues show that the decoder works, so there are sure decisions and commands."
_PREFIX = "calibration."


class Calibration:
    def __init__(self, spec: Spec, classes: tuple[str, ...]) -> None:
        self._spec, self._n_classes = spec, len(classes)
        self._has_idle = bool(spec.commands.idle)
        self._is_detector = len(set(classes) - set(spec.commands.idle)) == 1
        self._key, self._scored = "", True
        self._told = WORKING
        self.reset()

    def reset(self) -> None:
        self._by_cap: dict[str, Array] = {}
        """For each class, its count of cued trials and then each factor's log likelihood."""
        self._review()

    def use_cap(self, ch_names: Sequence[str], used: Sequence[str]) -> None:
        """What cues showed on one cap says nothing of another, so each has its own record."""
        self._key = f"{_PREFIX}{crc32(' '.join(sorted(used)).encode()):08x}"
        # The models of 0.1.0 don't list the caps that they were scored on.
        self._scored = "caps" not in self._spec.provenance or may_be_sure(self._spec, ch_names)
        self._review()

    @property
    def allows_commands(self) -> bool:
        return self._proven and self._gain >= WEAK

    def scale(self, logits: Array, confidence: float) -> Array:
        """The classes keep their order, so there is still a best guess."""
        if self._proven:
            return self._gain * logits
        unsure = log(confidence / (1 - confidence)) / 2
        return logits * min(self._gain, unsure / (float(np.ptp(logits)) + 1e-9))

    def learn(self, logits: Array, rivals: list[int], truth: int) -> None:
        """A trial's unscaled logits, the classes that it chose among, and the one cued."""
        right = np.array([softmax(f * logits[rivals])[rivals.index(truth)] for f in FACTORS])
        record = self._record * (1 - 1 / MEMORY)
        record[truth] += np.r_[1, np.log((1 - LAPSES) * right + LAPSES / len(rivals))]
        self._by_cap[self._key] = record
        self._review()

    def news(self) -> list[str]:
        """What to tell the user, when it has changed."""
        state = WORKING if self.allows_commands else TOO_WEAK if self._proven else UNPROVEN
        told, self._told = self._told, state
        return [] if state == told else [state]

    def snapshot(self) -> dict[str, Array]:
        return dict(self._by_cap)

    def restore(self, snapshot: dict[str, Array]) -> None:
        shape = self._record.shape
        self._by_cap = {k: checked(snapshot, k, shape) for k in snapshot if k.startswith(_PREFIX)}
        self._review()

    @property
    def _record(self) -> Array:
        return self._by_cap.get(self._key, np.zeros((self._n_classes, 1 + len(FACTORS))))

    def _review(self) -> None:
        counts, likelihoods = self._record[:, 0], self._record[:, 1:]
        self._gain, self._proven = 1.0, self._scored
        if counts.sum() < FEWEST:
            return
        # A detector leans towards rest on purpose, so only equally many of each cue can judge it.
        weights = counts.min() / (counts + 1e-9) if self._is_detector else np.ones(len(counts))
        likelihood = weights @ likelihoods
        # With one class cued, a lasting bias towards it would pass for skill.
        is_varied = np.sort(counts)[-2] >= counts.sum() / (4 * len(counts))
        odds = softmax(LOG_PRIOR) @ np.exp(np.minimum(likelihood - likelihood[0], 100))
        self._proven |= bool(is_varied and odds > PROOF)
        if weights.any():
            knots = DETECTOR_EXPECTED if self._is_detector else EXPECTED
            gain = float(np.interp(softmax(LOG_PRIOR + likelihood) @ FACTORS, knots, GAIN))
            # A threshold against rest was set by its false alarms, and is never lowered.
            self._gain = gain if is_varied and not self._has_idle else min(gain, 1.0)
