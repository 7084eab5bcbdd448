"""An evaluation's figures: for each person, and over people."""

from collections import defaultdict
from collections.abc import Sequence
from importlib.metadata import version

import numpy as np

from bci_server.catalog import load_model
from bci_server.pipeline.errors import BciError
from bci_training.data.runs import by_person
from bci_training.evaluation.folder import Json, Results
from bci_training.evaluation.metrics import (
    Scored,
    calibration_error,
    command_figures,
    decoding_figures,
    mean_with_interval,
)
from bci_training.evaluation.protocols import Fold
from bci_training.recipe import Recipe

HEADLINES = {
    "window_accuracy": "Window accuracy",
    "trial_accuracy": "Trial accuracy",
    "balanced_accuracy": "Balanced accuracy",
    "trial_balanced_accuracy": "Balanced trial accuracy",
    "auc": "AUC",
    "ece": "Calibration error, pooled",
    "person_ece": "Calibration error, by person",
    "first_minute_accuracy": "First minute's accuracy",
    "chance": "Chance",
    "bits_per_minute": "Bits a minute",
    "commands_right": "Commands right",
    "commands_right_in_trials": "Commands right, in trials",
    "trials_with_command": "Trials with a command",
    "time_to_command": "Seconds to a command",
    "false_commands_per_minute": "False commands a minute",
    "bad_windows": "Bad windows",
}
_MAX_TIMES = 40

Session = tuple[str, str, Scored, dict[str, float]]  # Fold, person, windows and figures.


def summarise(recipe: Recipe, folds: list[Fold], conditions: list[str], store: Results) -> Json:
    classes, among = recipe.spec.classes, recipe.evaluation.among
    sessions: dict[tuple[str, tuple[str, ...]], list[Session]] = defaultdict(list)
    for fold in folds:
        spec = load_model(store.path(fold.name, "model.onnx")).spec
        for person, name in ((p, name) for p in by_person(fold.test) for name in conditions):
            events = store.session(fold.name, name, person)
            scored = Scored.of(events, classes)
            if not (figures := decoding_figures(scored)):
                continue
            bad = [event["quality"] == "bad" for event in events if "truth" in event]
            figures |= command_figures(events, spec) | {"bad_windows": float(np.mean(bad))}
            sessions[name, classes].append((fold.name, person, scored, figures))
            if among and len((scored := Scored.of(events, among)).truth):
                title = "among" if name == "standard" else f"{name}.among"
                sessions[title, among].append((fold.name, person, scored, decoding_figures(scored)))
    if not sessions:
        raise BciError("No window of the test recordings has a label. Check the recipe's labels.")
    summary = {
        "version": version("bci-server"),
        "recipe": recipe.model_dump(mode="json"),
        "fingerprint": recipe.fingerprint(),
        "folds": [
            {"name": f.name, "train": list(by_person(f.train)), "test": list(by_person(f.test))}
            for f in folds
        ],
        "conditions": {name: _condition(of, found) for (name, of), found in sessions.items()},
    }
    if recipe.evaluation.protocol == "pairwise":
        pairs: Json = defaultdict(dict)
        for trained_on, person, _, figures in sessions["standard", classes]:
            pairs[trained_on][person] = figures["trial_accuracy"]
        summary["pairwise"] = dict(pairs)
    return summary


def _condition(classes: Sequence[str], sessions: list[Session]) -> Json:
    # Only in the pairwise protocol is a person scored more than once.
    repeats: dict[str, list[dict[str, float]]] = defaultdict(list)
    for _, person, _, figures in sessions:
        repeats[person].append(figures)
    people = {
        person: {name: float(np.mean(values)) for name, values in _columns(rows).items()}
        for person, rows in repeats.items()
    }
    windows = [scored for _, _, scored, _ in sessions]
    probabilities = np.concatenate([scored.probabilities for scored in windows])
    truth = np.concatenate([scored.truth for scored in windows])
    means = {name: mean_with_interval(v) for name, v in _columns(list(people.values())).items()}
    means["ece"] = {"mean": calibration_error(probabilities, truth), "people": len(people)}
    confusion = np.zeros((len(classes), len(classes)), int)
    np.add.at(confusion, (truth, probabilities.argmax(axis=1)), 1)
    return {
        "classes": list(classes),
        "summary": {name: means[name] for name in HEADLINES if name in means},
        "people": people,
        "confusion": confusion.tolist(),
        "time_course": _time_course(sessions),
    }


def _time_course(sessions: list[Session]) -> list[dict[str, float]]:
    """Window accuracy against the seconds from the cue to the window's end."""
    longest = max(scored.since_cue.max() for _, _, scored, _ in sessions)
    width = 0.5 * max(1, np.ceil(2 * longest / _MAX_TIMES))
    bins: dict[float, dict[str, list[bool]]] = defaultdict(lambda: defaultdict(list))
    for _, person, scored, _ in sessions:
        for time, right in zip(
            np.round(scored.since_cue / width) * width, scored.right, strict=True
        ):
            bins[float(time)][person].append(right)
    return [
        {"time": time} | mean_with_interval([float(np.mean(own)) for own in bins[time].values()])
        for time in sorted(bins)
    ]


def _columns(rows: list[dict[str, float]]) -> dict[str, list[float]]:
    names = dict.fromkeys(name for row in rows for name in row)
    return {name: [row[name] for row in rows if name in row] for name in names}
