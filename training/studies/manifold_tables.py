"""Yu et al.'s table of two embeddings by four decoders, under honest and leaky splits.

    python training/studies/manifold_tables.py RECIPE DIR [--random-folds]

The windows are the serving pipeline's, on all lobes, played in time order.
"""

import argparse
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from bci_server.pipeline.data import Array
from bci_server.scoring.scores import mean_with_interval
from bci_training.data.finding import find_corpus
from bci_training.data.loading import training_data
from bci_training.evaluation.protocols import make_folds
from bci_training.methods.manifold_tsk import ManifoldTsk
from bci_training.methods.manifold_tsk.decoder import balanced
from bci_training.networks import Schedule, apply
from bci_training.recipe import load_recipe
from bci_training.windows import Windows

EMBEDDINGS = {"t-SNE": ("tsne", 2), "PCA": ("pca", 2)}
DECODERS = ("tsk", "bayes", "lstm", "kalman")

Verdicts = Iterator[tuple[tuple[str, str], Array, Array]]
"""A cell of the table, the person of each scored window, and whether it was right."""


def unseen_people(method: ManifoldTsk, rows: Windows, folds: list[list[str]]) -> Verdicts:
    n_classes = rows.labels.max() + 1
    for people in folds:
        train, test = rows[~np.isin(rows.people, people)], rows[np.isin(rows.people, people)]
        scored = test.labels >= 0
        truth, who = test.labels[scored], test.people[scored]
        for name, (embedding, dimensions) in (
            EMBEDDINGS | {"PCA, 10 factors": ("pca", 10)}
        ).items():
            variant = method.model_copy(update={"embedding": embedding, "dimensions": dimensions})
            mapping = variant.embed(train, 0)[0]
            seen, unseen = (replace(part, data=apply(mapping, part.data)) for part in (train, test))
            for decoder in DECODERS:
                fitted = variant.model_copy(update={"decoder": decoder}).decode(seen, n_classes, 0)
                yield (name, decoder), who, fitted.play(unseen)[scored].argmax(axis=1) == truth
        train = train[train.labels >= 0]
        plain = make_pipeline(StandardScaler(), LogisticRegression(C=0.01, max_iter=500))
        answers = plain.fit(train.data, train.labels).predict(test.data[scored])
        yield ("No embedding", "logistic regression"), who, answers == truth


def random_folds(method: ManifoldTsk, groups: Iterable[Windows]) -> Verdicts:
    """The paper's way: embed all of a group's windows, then hide a random tenth of the labels."""
    for rows in groups:
        n_classes, folds = (
            rows.labels.max() + 1,
            np.random.default_rng(0).permutation(len(rows)) % 10,
        )
        for name, (embedding, dimensions) in EMBEDDINGS.items():
            variant = method.model_copy(update={"embedding": embedding, "dimensions": dimensions})
            latents = replace(rows, data=apply(variant.embed(rows, 0)[0], rows.data))
            for fold in range(10):
                hidden = (folds == fold) & (rows.labels >= 0)
                seen = replace(latents, labels=np.where(hidden, -1, rows.labels))
                for decoder in DECODERS:
                    fitted = variant.model_copy(update={"decoder": decoder}).decode(
                        seen, n_classes, 0
                    )
                    answers = fitted.play(latents)[hidden].argmax(axis=1)
                    yield (name, decoder), rows.people[hidden], answers == rows.labels[hidden]


def halves(rows: Windows) -> Windows:
    """One class's windows, labelled only by whether they come early or late."""
    rows = rows[rows.labels == 0]
    return replace(rows, labels=np.arange(len(rows)) * 2 // len(rows))


def show(title: str, verdicts: Verdicts) -> None:
    cells: dict[tuple[str, str], list[tuple[Array, Array]]] = defaultdict(list)
    for cell, people, right in verdicts:
        cells[cell].append((people, right))
    print(title)
    for (embedding, decoder), parts in cells.items():
        people, right = map(np.concatenate, zip(*parts, strict=True))
        score = mean_with_interval([right[people == p].mean() for p in np.unique(people)])
        margin = score.get("high", np.nan) - score["mean"]
        print(f"  {embedding:16}{decoder:20}{score['mean']:.3f} ± {margin:.3f}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("recipe")
    parser.add_argument("folder", type=Path)
    parser.add_argument("--random-folds", action="store_true")
    parser.add_argument("--people", type=int, help="Use only the first few.")
    options = parser.parse_args()
    recipe = load_recipe(options.recipe, {"data.max_people": options.people})
    corpus, method = find_corpus(recipe.data, options.folder), ManifoldTsk(**recipe.method)
    rows = balanced(method.features(training_data(recipe, corpus)), 0)
    print(f"Windows of each class: {np.bincount(rows.labels[rows.labels >= 0])}")
    folds = [[run.person for run in fold.test] for fold in make_folds(recipe, corpus.runs)]
    show("Unseen people", unseen_people(method, rows, folds))
    if options.random_folds:
        # Stopping early on held-out people or time would be stricter than the paper is.
        # The paper has no projection either, and here one would see the hidden labels.
        schedule = Schedule(learning_rate=3e-2, held_out=0)
        method = method.model_copy(update={"schedule": schedule, "projection": False})
        rows = rows[rows.copies == ""]
        each = [rows[rows.people == person] for person in np.unique(rows.people)]
        show("Random folds, everyone pooled", random_folds(method, [rows]))
        show("Random folds, person by person", random_folds(method, each))
        show("The same, early against late in one class", random_folds(method, map(halves, each)))


if __name__ == "__main__":
    main()
