"""LR-CNN beside its baselines: python training/studies/lr_cnn.py DATA [PROTOCOL...]

Each fold's exported model decodes the serving front end's cached windows, which gives what
`bci evaluate` would at a fraction of the cost. Balanced accuracy calls a flash a target when its
probability is above the share of targets in training.
"""

import sys
from dataclasses import replace
from pathlib import Path
from typing import Any, get_args

import numpy as np

from bci_server.pipeline.model import Model
from bci_server.pipeline.stream import Array
from bci_training.data.cutting import Cutting
from bci_training.data.finding import find_corpus
from bci_training.data.loading import training_data
from bci_training.data.runs import by_person
from bci_training.evaluation.metrics import auc
from bci_training.evaluation.protocols import make_folds
from bci_training.methods.erp_baseline import Classifier
from bci_training.recipe import load_recipe
from bci_training.training import fit
from bci_training.windows import Windows

PROTOCOLS = ("within-person", "leave-one-out", "half-and-half")
# Nearly every window of person 04 is over the paper's 100 microvolts, and so can't train.
PEOPLE = [f"{number:02d}" for number in range(1, 11) if number != 4]
ENTRIES: dict[str, tuple[str, dict[str, Any]]] = {
    "lr-cnn": ("lr-cnn", {}),
    **{
        name: ("lr-cnn", {"method.name": "erp-baseline", "method.classifier": name})
        for name in get_args(Classifier)
    },
    "xdawn-tangent": ("lr-cnn", {"method.name": "xdawn-tangent"}),
    "matched-filters": ("p300", {}),
}


def log_odds(model: Model, windows: Windows) -> Array:
    inputs = model.blank_inputs()
    size = 1 if "state" in inputs else 256
    odds = []
    for first in range(0, len(windows), size):
        batch = windows.data[first : first + size]
        given = {name: value.repeat(len(batch), axis=0) for name, value in inputs.items()}
        scores, _, *state = model.run(given | {"windows": np.array(batch)})
        if state and windows.quality[first] != "bad":
            inputs["state"] = state[0]
        odds.append(scores[:, 1] - scores[:, 0])
    return np.concatenate(odds)


def score(name: str, overrides: dict[str, Any], folder: Path) -> Array:
    """AUC, balanced accuracy and accuracy, as means over people."""
    recipe = load_recipe(name, {"data.people": PEOPLE} | overrides)
    corpus, spec, rows = find_corpus(recipe.data, folder), recipe.spec, []
    cutting = Cutting(spec.preprocessing, spec.trial, spec.classes, recipe.data.labels)
    for fold in make_folds(recipe, corpus.runs):
        data = training_data(recipe, replace(corpus, runs=fold.train))
        model = Model(fit(recipe, data)[0], name)
        share = np.concatenate([session.labels for session in data.sessions]).mean()
        for runs in by_person(fold.test).values():
            windows = cutting.windows(runs)
            odds, targets = log_odds(model, windows), windows.labels == 1
            called = odds > np.log(share / (1 - share))
            balanced = (called[targets].mean() + 1 - called[~targets].mean()) / 2
            rows.append((auc(odds, targets), balanced, np.mean((odds > 0) == targets)))
    return np.asarray(np.mean(rows, axis=0))


def main(data: str, *protocols: str) -> None:
    for protocol in protocols or PROTOCOLS:
        print(f"| {protocol} | AUC | Balanced accuracy | Accuracy |")
        for title, (recipe, overrides) in ENTRIES.items():
            figures = score(recipe, overrides | {"evaluation.protocol": protocol}, Path(data))
            print(f"| {title} |", *(f"{figure:.3f} |" for figure in figures), flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
