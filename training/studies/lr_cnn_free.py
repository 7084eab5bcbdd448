"""LR-CNN without markers: python training/studies/lr_cnn_free.py DATA

Half of the people train it, and the other half are played through the pipeline, 1 s every 0.5 s.
"""

import sys
from dataclasses import replace
from pathlib import Path

import numpy as np

from bci_server.pipeline.adaptation.auc import auc
from bci_server.pipeline.model.model import Model
from bci_server.pipeline.settings import Settings
from bci_training.data.finding import find_corpus
from bci_training.data.loading import training_data
from bci_training.data.runs import Run, by_person
from bci_training.evaluation.playback import play
from bci_training.evaluation.protocols import make_folds
from bci_training.recipe import load_recipe
from bci_training.training import fit

# Nearly every window of person 04 is over the paper's 100 microvolts, and so can't train.
PEOPLE = [f"{number:02d}" for number in range(1, 11) if number != 4]
ONSET = 0.8  # Seconds before a window's end at which the network expects the flash.
TOLERANCES = (0.025, 0.25)  # With 0.25 s, every flash counts for exactly one window.


def distances(model: Model, run: Run) -> list[tuple[float, float]]:
    """For each window among the flashes: its probability, and how far off the nearest target is."""
    markers = run.open().markers
    flashes = np.array([marker.time for marker in markers if "target" in marker.text])
    targets = np.array([marker.time for marker in markers if marker.text.startswith("target")])
    return [
        (event["probabilities"]["target"], np.abs(targets - (event["end"] - ONSET)).min())
        for event in play(model, [run], Settings())
        if event["type"] == "prediction" and np.abs(flashes - (event["end"] - ONSET)).min() < 0.25
    ]


def main(data: str) -> None:
    overrides = {"data.people": PEOPLE, "evaluation.protocol": "half-and-half"}
    recipe = load_recipe("lr-cnn-free", overrides)
    corpus, people = find_corpus(recipe.data, Path(data)), []
    for fold in make_folds(recipe, corpus.runs):
        content, _ = fit(recipe, training_data(recipe, replace(corpus, runs=fold.train)))
        model = Model(content, fold.name)
        for runs in by_person(fold.test).values():
            people.append(np.array([row for run in runs for row in distances(model, run)]))
    for tolerance in TOLERANCES:
        mean = np.mean([auc(rows[:, 0], rows[:, 1] <= tolerance) for rows in people])
        print(f"AUC for a target within {tolerance:g} s of its place in the window: {mean:.3f}")


if __name__ == "__main__":
    main(*sys.argv[1:])
