"""Fits how much a second of a model's output counts towards a command."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.signal import lfilter
from scipy.special import softmax

from bci_server.pipeline.data import Array
from bci_server.pipeline.decisions.evidence import FLOOR
from bci_server.pipeline.model.model import Model
from bci_server.pipeline.model.spec import Spec
from bci_server.pipeline.settings import Settings
from bci_training.evaluation.playback import decode_windows
from bci_training.tuning import fit_temperature
from bci_training.windows import TrainingData, Windows

ENOUGH = 0.8
"""Once this share of trials gets a command, more weight would only add false ones."""
RARE = 0.1
_WEIGHTS = np.geomspace(0.1, 50, 82).round(2)


@dataclass(frozen=True)
class TrialEvidence:
    truth: int
    evidence: Array
    """Shape (n_windows, n_classes): the leaky sum that commands follow, at a weight of 1."""


def collect_trials(model: Model, data: TrainingData) -> list[TrialEvidence]:
    """The trials of the recordings as they are, decoded by `model`."""
    if model.spec.preprocessing != data.spec.preprocessing:
        data = data.reprocessed(model.spec.preprocessing)
    trials = []
    for session in (each for each in data.sessions if not each.copies[0]):
        scores, _, finite = decode_windows(model, Settings(), session)
        usable = finite & (session.quality != "bad") & (session.labels >= 0)
        trials += trials_of(session[usable], scores[usable], model.spec)
    return trials


def trials_of(session: Windows, scores: Array, spec: Spec) -> list[TrialEvidence]:
    """From one session's labelled windows, and their logits."""
    logs, memory, trials = np.log(softmax(scores, axis=1) + FLOOR), spec.commands.memory, []
    for number in np.unique(session.trials):
        rows = np.flatnonzero(session.trials == number)
        step = np.diff(session.start[rows]).min(initial=spec.preprocessing.step)
        decay = np.exp(-step / memory)
        evidence = lfilter([memory * (1 - decay)], [1, -decay], logs[rows], axis=0)
        trials.append(TrialEvidence(int(session.labels[rows[0]]), evidence))
    return trials


def fit_weight(trials: Sequence[TrialEvidence], spec: Spec) -> float:
    """The weight at which a command's confidence is true, or less if that already fires enough."""
    evidence = np.concatenate([trial.evidence for trial in trials])
    truth = np.concatenate([np.full(len(trial.evidence), trial.truth) for trial in trials])
    honest = 1 / fit_temperature(evidence, truth)
    ample = (w for w in _WEIGHTS[honest > _WEIGHTS] if outcome(trials, spec, w)[0] >= ENOUGH)
    return float(next(ample, round(honest, 2)))


def outcome(trials: Sequence[TrialEvidence], spec: Spec, weight: float) -> tuple[float, float]:
    """The share of active trials that get a command, and the share of those that are right."""
    idle = [label for label, name in enumerate(spec.classes) if name in spec.commands.idle]
    active, verdicts = [trial for trial in trials if trial.truth not in idle], []
    for trial in active:
        belief = softmax(weight * trial.evidence, axis=1)
        belief[:, idle] = 0
        if len(sure := np.flatnonzero(belief.max(axis=1) >= spec.commands.confidence)):
            verdicts.append(belief[sure[0]].argmax() == trial.truth)
    return len(verdicts) / max(len(active), 1), sum(verdicts) / max(len(verdicts), 1)


def explain(trials: Sequence[TrialEvidence], spec: Spec, people: str) -> str:
    weight = spec.commands.weight
    fired, right = outcome(trials, spec, weight)
    text = f"At weight {weight:g}, {fired:.0%} of the trials of {people} get a command"
    text += f", and {right:.0%} of those are right." if fired else "."
    if fired < RARE:
        text += (
            " Warning: this model will almost never give a command. Use its predictions or "
            "decisions, lower commands.confidence, or train a more accurate model."
        )
    return text
