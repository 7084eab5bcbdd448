"""Ways of splitting recordings into those that train and those that are scored."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from bci_server.errors import BciError
from bci_training.data.runs import Run, by_person, split_in_time
from bci_training.recipe import Evaluation, Recipe

PERSONAL = ("cross-session", "semi-transfer", "within-person")
"""Protocols that train on some of the scored person's own data."""
OTHER_SETS = "other-sets"
"""The fold that trains on everyone, and scores the sets that never train."""


@dataclass(frozen=True)
class Fold:
    name: str
    train: list[Run]
    test: list[Run]


def make_folds(recipe: Recipe, runs: list[Run]) -> list[Fold]:
    evaluation = recipe.evaluation
    scored_only = {name for name, each in recipe.data.sets.items() if not each.train}
    others = [run for run in runs if run.data_set in scored_only]
    runs = [run for run in runs if run.data_set not in scored_only]
    require_people(recipe, runs)
    folds = list(_PROTOCOLS[evaluation.protocol](runs, evaluation, recipe.training.seed))
    if not folds and evaluation.protocol != "leave-one-set-out":
        raise BciError(
            f"The {evaluation.protocol} protocol needs a person with two sessions. "
            "Give the recipe's pattern a (?P<session>...) group."
        )
    if not folds and not others:
        raise BciError("leave-one-set-out needs two data sets, and only one was found.")
    return folds[: evaluation.max_folds] + [Fold(OTHER_SETS, runs, others)] * bool(others)


def require_people(recipe: Recipe, runs: list[Run]) -> None:
    alone = recipe.evaluation.protocol in ("cross-session", "within-person")
    if len(by_person(runs)) < 2 and not alone:
        raise BciError(
            f"Found only one person ('{runs[0].person}'), and a model for new people needs two or "
            "more. Check the pattern's person group. For one person's own model, use "
            "`bci finetune`, or --set evaluation.protocol=within-person."
        )


def _holding_out(name: str, runs: list[Run], people: set[str]) -> Fold:
    train = [run for run in runs if run.person not in people]
    return Fold(name, train, [run for run in runs if run.person in people])


def _grouped(runs: list[Run], evaluation: Evaluation, seed: int) -> Iterator[Fold]:
    people = list(by_person(runs))
    numbers = [re.search(r"\d+", person.rpartition("/")[2]) for person in people]
    folds = [int(number[0]) % evaluation.folds for number in numbers if number]
    if len(folds) < len(people) or len(set(folds)) < 2:
        folds = [position % evaluation.folds for position in range(len(people))]
    for fold in sorted(set(folds)):
        members = {person for person, its in zip(people, folds, strict=True) if its == fold}
        yield _holding_out(str(fold), runs, members)


def _leave_one_out(runs: list[Run], evaluation: Evaluation, seed: int) -> Iterator[Fold]:
    return (_holding_out(person, runs, {person}) for person in by_person(runs))


def _leave_one_set_out(runs: list[Run], evaluation: Evaluation, seed: int) -> Iterator[Fold]:
    if len(sets := dict.fromkeys(run.data_set for run in runs)) > 1:
        for name in sets:
            yield _holding_out(name, runs, {run.person for run in runs if run.data_set == name})


def _half_and_half(runs: list[Run], evaluation: Evaluation, seed: int) -> Iterator[Fold]:
    people = np.random.default_rng(seed).permutation(list(by_person(runs)))
    for name, half in zip("ab", np.array_split(people, 2), strict=True):
        yield _holding_out(name, runs, set(half))


def _pairwise(runs: list[Run], evaluation: Evaluation, seed: int) -> Iterator[Fold]:
    people = set(by_person(runs))
    return (_holding_out(person, runs, people - {person}) for person in by_person(runs))


def _cross_session(runs: list[Run], evaluation: Evaluation, seed: int) -> Iterator[Fold]:
    for person, own in by_person(runs).items():
        last = own[-1].session
        if earlier := [run for run in own if run.session != last]:
            yield Fold(person, earlier, [run for run in own if run.session == last])


def _semi_transfer(runs: list[Run], evaluation: Evaluation, seed: int) -> Iterator[Fold]:
    for fold in _cross_session(runs, evaluation, seed):
        yield Fold(fold.name, [run for run in runs if run not in fold.test], fold.test)


def _within_person(runs: list[Run], evaluation: Evaluation, seed: int) -> Iterator[Fold]:
    for person, own in by_person(runs).items():
        yield Fold(person, *split_in_time(own, evaluation.train_share))


_PROTOCOLS: dict[str, Callable[[list[Run], Evaluation, int], Iterator[Fold]]] = {
    "folds": _grouped,
    "leave-one-out": _leave_one_out,
    "leave-one-set-out": _leave_one_set_out,
    "half-and-half": _half_and_half,
    "pairwise": _pairwise,
    "cross-session": _cross_session,
    "semi-transfer": _semi_transfer,
    "within-person": _within_person,
}
