"""Figures computed from the events of one person's session, as `playback.play` gives them."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from bci_server.pipeline.adaptation.auc import auc
from bci_server.pipeline.data import Array
from bci_server.pipeline.decisions.trials import REST
from bci_server.pipeline.model.spec import Spec
from bci_server.scoring.scores import accuracy_score, chance_level

Events = Sequence[Mapping[str, Any]]

TITLES = {
    "window_accuracy": "Window accuracy",
    "trial_accuracy": "Trial accuracy",
    "balanced_accuracy": "Balanced accuracy",
    "trial_balanced_accuracy": "Balanced trial accuracy",
    "auc": "AUC",
    "trial_auc": "AUC by trial",
    "ece": "Calibration error, pooled",
    "person_ece": "Calibration error, by person",
    "first_minute_accuracy": "First minute's accuracy",
    "chance": "Chance",
    "bits_per_minute": "Bits per minute",
    "decision_accuracy": "Decisions: best guess right",
    "sure_decisions": "Decisions: sure",
    "sure_decisions_right": "Sure decisions right, pooled",
    "time_to_decision": "Seconds to a sure decision",
    "sure_at_rest": "Sure decisions at rest",
    "sure_right_with_rest": "Sure decisions right, counting rest",
    "commands_right": "Commands right",
    "commands_right_in_trials": "Commands right, in trials",
    "trials_with_command": "Trials with a command",
    "time_to_command": "Seconds to a command",
    "right_commands_per_minute": "Right commands per minute",
    "false_commands_per_minute": "False commands per minute",
    "bad_windows": "Bad windows",
}
# A bit rate is of choices. A flash is none, and a few trials show no pace.
_MIN_TRIALS, _MIN_PACE = 10, 1.5


@dataclass(frozen=True)
class Scored:
    """The predictions whose class is known, one row each."""

    probabilities: Array
    truth: Array
    trials: Array
    since_cue: Array
    """To the window's end, which is when its answer is out."""
    elapsed: Array

    @classmethod
    def of(cls, events: Events, classes: Sequence[str]) -> Self:
        """With only some of the model's classes, the choice is among those."""
        predictions = (event for event in events if "trial" in event)
        rows = [event for event in predictions if event.get("truth") in classes]
        values = [[row["probabilities"][name] for name in classes] for row in rows]
        probabilities = np.reshape(values, (-1, len(classes))) + 1e-12
        return cls(
            probabilities / probabilities.sum(axis=1, keepdims=True),
            np.array([classes.index(row["truth"]) for row in rows], int),
            np.array([row["trial"] for row in rows], int),
            np.array([row["since_cue"] for row in rows], float),
            np.array([row["elapsed"] for row in rows], float),
        )

    @property
    def right(self) -> Array:
        return np.asarray(self.probabilities.argmax(axis=1) == self.truth)


def decoding_figures(scored: Scored) -> dict[str, float]:
    """Accuracy in its several senses. A figure that these windows can't give is left out."""
    if not len(scored.truth):
        return {}
    n_classes = scored.probabilities.shape[1]
    _, first, trials = np.unique(scored.trials, return_index=True, return_inverse=True)
    sums = np.zeros((len(first), n_classes))
    np.add.at(sums, trials, scored.probabilities)
    truth = scored.truth[first]
    right = sums.argmax(axis=1) == truth
    score = accuracy_score(right, chance_level(truth, 1 / n_classes))
    figures = {
        "window_accuracy": scored.right.mean(),
        "trial_accuracy": score.value,
        "balanced_accuracy": _balanced(scored.right, scored.truth),
        "trial_balanced_accuracy": _balanced(right, truth),
        "person_ece": calibration_error(scored.probabilities, scored.truth),
        "windows": len(scored.truth),
        "trials": len(truth),
        "trial_low": score.interval[0],
        "trial_high": score.interval[1],
        "chance": score.chance,
        "chance_limit": score.luck,
    }
    if len(seen := np.unique(truth)) > 1:
        figures["auc"] = np.mean([auc(scored.probabilities[:, k], scored.truth == k) for k in seen])
        means = sums / sums.sum(axis=1, keepdims=True)
        figures["trial_auc"] = np.mean([auc(means[:, k], truth == k) for k in seen])
        cues = (scored.elapsed - scored.since_cue)[first]
        if len(cues) >= _MIN_TRIALS and np.median(np.diff(np.sort(cues))) >= _MIN_PACE:
            pace = np.ptp(cues) / (len(cues) - 1)
            figures["bits_per_minute"] = bits(_balanced(right, truth), len(seen)) * 60 / pace
    if (early := scored.elapsed <= 60).any():
        figures["first_minute_accuracy"] = scored.right[early].mean()
    return {name: float(value) for name, value in figures.items()}


def decision_figures(events: Events, spec: Spec) -> dict[str, float]:
    """Over cued trials. Those of rest count only in the figures that name it."""
    decisions = [event for event in events if event["type"] == "decision" and event.get("truth")]
    idle = {*spec.commands.idle, *({REST} - set(spec.classes))}
    active = [each for each in decisions if each["truth"] not in idle]
    resting = [each for each in decisions if each["truth"] in idle]
    sure = [each for each in active if each["label"] is not None]
    verdicts = {
        "decision_accuracy": [each["best"] == each["truth"] for each in active],
        "sure_decisions": [each["label"] is not None for each in active],
        "sure_decisions_right": [each["label"] == each["truth"] for each in sure],
        "sure_at_rest": [each["label"] not in (None, *idle) for each in resting],
    }
    if not spec.frequencies and len(set(spec.classes) - idle) < 2:
        # One option can't be the wrong one.
        del verdicts["decision_accuracy"], verdicts["sure_decisions_right"]
    figures = {name: float(np.mean(values)) for name, values in verdicts.items() if values}
    if sure:
        figures["time_to_decision"] = float(np.median([e["end"] - e["start"] for e in sure]))
    if "sure_decisions_right" in figures:
        figures["sure_count"] = len(sure)
    if resting and (count := len(sure) + sum(verdicts["sure_at_rest"])):
        right = sum(each["label"] == each["truth"] for each in sure)
        figures |= {"sure_right_with_rest": right / count, "sure_count_with_rest": count}
    return figures


def command_figures(events: Events, spec: Spec) -> dict[str, float]:
    """Over whole recordings, rest included.

    A command is in a trial if the middle of its last window is. It is right if it names that
    trial's class; any other command is false.
    """
    predictions = [event for event in events if event["type"] == "prediction"]
    trials = {
        event["trial"]: (event["elapsed"] - event["since_cue"], event["elapsed"], event["truth"])
        for event in predictions
        if "truth" in event and event["truth"] not in spec.commands.idle
    }
    if spec.preprocessing.trigger or not trials:
        return {}
    commands = [event for event in events if event["type"] == "command"]
    delays: dict[int, float] = {}
    verdicts = []
    for command in commands:
        middle = command["elapsed"] - spec.preprocessing.window / 2
        for trial, (cue, end, truth) in trials.items():
            if cue <= middle <= end:
                delays.setdefault(trial, command["elapsed"] - cue)
                verdicts.append(command["label"] == truth)
                break
    minutes = predictions[-1]["elapsed"] / 60
    figures = {
        "trials_with_command": len(delays) / len(trials),
        "right_commands_per_minute": sum(verdicts) / minutes,
        "false_commands_per_minute": (len(commands) - sum(verdicts)) / minutes,
    }
    if commands:
        figures["commands_right"] = sum(verdicts) / len(commands)
    if verdicts:
        figures["commands_right_in_trials"] = sum(verdicts) / len(verdicts)
        figures["time_to_command"] = float(np.median(list(delays.values())))
    return figures


def calibration_error(probabilities: Array, truth: Array, n_bins: int = 10) -> float:
    """The mean gap between the top class's probability and how often it is right."""
    confidence = probabilities.max(axis=1)
    bins = np.minimum(confidence * n_bins, n_bins - 1).astype(int)
    gaps = np.bincount(bins, confidence - (probabilities.argmax(axis=1) == truth))
    return float(np.abs(gaps).sum() / len(truth))


def bits(accuracy: float, n_classes: int) -> float:
    """Wolpaw's information in one choice; none at or below chance."""
    if accuracy <= 1 / n_classes:
        return 0.0
    wrong = (1 - accuracy) * math.log2((1 - accuracy) / (n_classes - 1)) if accuracy < 1 else 0
    return math.log2(n_classes) + accuracy * math.log2(accuracy) + wrong


def _balanced(right: Array, truth: Array) -> float:
    return float(np.mean([right[truth == k].mean() for k in np.unique(truth)]))
