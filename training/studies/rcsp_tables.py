"""Saha et al.'s table of CSP and regularised CSP, and what matching people to a user is worth.

    python training/studies/rcsp_tables.py pooled|pairs|matched DIR [--people N]

The windows are the serving pipeline's. Figures are trial accuracies, with 95% intervals over the
scored people.
"""

import argparse
from collections.abc import Callable, Mapping
from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np
import torch
from scipy.special import softmax

from bci_training.data.loading import load_training_data
from bci_training.evaluation.metrics import mean_with_interval
from bci_training.layers.channels import narrowed
from bci_training.method import Fitted
from bci_training.methods.rcsp_wmem import RcspWmem
from bci_training.recipe import load_recipe
from bci_training.windows import TrainingData

N_USERS = 16


def fit(data: TrainingData, **settings: object) -> Fitted:
    torch.manual_seed(data.seed)
    return RcspWmem.model_validate(settings).fit(data)


def accuracies(fitted: Fitted, data: TrainingData) -> dict[str, float]:
    """For each person, who has one session here."""
    scores = {}
    for person in data.people:
        rows = narrowed(data.only([person]), fitted.spec.preprocessing.channels).stack()
        probabilities = softmax(fitted.scores({"windows": rows.data}), axis=1)
        trials = (rows.trials == trial for trial in np.unique(rows.trials))
        right = [probabilities[t].mean(axis=0).argmax() == rows.labels[t][0] for t in trials]
        scores[person] = float(np.mean(right))
    return scores


def show(title: str, scores: Mapping[str, float]) -> None:
    score = mean_with_interval(list(scores.values()))
    print(f"{title:48}{score['mean']:.3f} ± {score['high'] - score['mean']:.3f}", flush=True)


def pooled(data: TrainingData) -> None:
    """Trained on everyone outside the fold, which is a person's number modulo 5."""
    for sources, regularised in product(("off", "trials", "average"), (False, True)):
        scores: dict[str, float] = {}
        for fold in sorted({int(person) % 5 for person in data.people}):
            unseen = [person for person in data.people if int(person) % 5 == fold]
            seen = data.only(set(data.people) - set(unseen))
            fitted = fit(seen, sources=sources, regularised=regularised)
            scores |= accuracies(fitted, data.only(unseen))
        show(f"sources={sources} regularised={regularised}", scores)


def pairs(data: TrainingData) -> None:
    """The paper's way: trained on one person (row) and scored on another (column)."""
    for sources, regularised in product(("off", "trials"), (False, True)):
        table = np.full((len(data.people),) * 2, np.nan)
        for row, donor in enumerate(data.people):
            fitted = fit(data.only([donor]), sources=sources, regularised=regularised)
            scores = accuracies(fitted, data.only(set(data.people) - {donor}))
            table[row] = [scores.get(person, np.nan) for person in data.people]
        means = dict(zip(data.people, np.nanmean(table, axis=0), strict=True))
        show(f"sources={sources} regularised={regularised}", means)
        print(f"  best pair {np.nanmax(table):.3f}")
    print(data.people, table.round(2), sep="\n")


def matched(data: TrainingData) -> None:
    """Each user's first two runs choose among the other people, and the third is scored."""
    rng, quick = np.random.default_rng(0), {"sources": "off", "gammas": [0.1]}
    scores: dict[str, dict[str, float]] = {}
    for user in data.people[:N_USERS]:
        last = data.only([user]).sessions[-1]
        known = replace(
            data, sessions=[session for session in data.sessions if session is not last]
        )
        others = [person for person in data.people if person != user]
        for title, fitted in {
            "The 8 best matched": fit(known, user=user, betas=[0], **quick),
            "8 at random": fit(
                data.only(rng.permutation(others)[:8].tolist()), betas=[0.5], **quick
            ),
            "Everyone": fit(data.only(others), betas=[0.5], **quick),
        }.items():
            scores.setdefault(title, {}).update(accuracies(fitted, replace(data, sessions=[last])))
    for title, each in scores.items():
        show(title, each)


def main() -> None:
    tables: dict[str, Callable[[TrainingData], None]] = {
        table.__name__: table for table in (pooled, pairs, matched)
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", choices=tables)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--people", type=int, help="Use only the first few.")
    options = parser.parse_args()
    name = "rcsp-wmem-user" if options.table == "matched" else "rcsp-wmem"
    recipe = load_recipe(name, {"data.max_people": options.people})
    tables[options.table](load_training_data(recipe, options.folder))


if __name__ == "__main__":
    main()
