"""Scores a recipe: fits each fold, and plays its test people through the exported model."""

import base64
import io
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

from bci_server.fileio import write_file
from bci_server.models import load_model
from bci_server.pipeline.settings import Settings
from bci_training.data import cache
from bci_training.data.finding import Corpus, find_corpus
from bci_training.data.loading import cutting_of, training_data
from bci_training.data.runs import Run, by_person
from bci_training.evaluation.averaging import summarise
from bci_training.evaluation.folder import Json, Results, read, write
from bci_training.evaluation.protocols import OTHER_SETS, PERSONAL, Fold, make_folds
from bci_training.evaluation.report import render
from bci_training.evaluation.sessions import Session, play_sessions
from bci_training.evaluation.workers import Workers, workers
from bci_training.progress import track
from bci_training.recipe import Recipe
from bci_training.training import fit_with_commands

_FITTING = ("training", "commands", "layers", "networks", "tuning", "export.tracing")


def evaluate(
    recipe: Recipe, folder: Path, out: Path, jobs: int = 1, scheduler: str | None = None
) -> Json:
    """Write `results.json` and `report.html` in `out`, reusing whatever there is still valid."""
    corpus = find_corpus(recipe.data, folder)
    folds, store = make_folds(recipe, corpus.runs), Results(out)
    store.begin()
    with workers(jobs, scheduler) as run:
        fits = _fit_folds(recipe, corpus, folds, store, run)
        sessions = [each for fold in folds for each in _sessions(recipe, corpus, fold, store)]
        play_sessions(sessions, store, run)
    pairwise = recipe.evaluation.protocol == "pairwise"
    summary = summarise(sessions, store, recipe.evaluation.among, pairwise)
    summary |= {
        "name": recipe.spec.name,
        "about": _about(recipe, folds),
        "recipe": recipe.model_dump(mode="json"),
        "fingerprint": recipe.fingerprint(),
        "folds": [
            {
                "name": fold.name,
                "train": list(by_person(fold.train)),
                "test": list(by_person(fold.test)),
                "notes": learnt["notes"],
            }
            for fold, learnt in zip(folds, fits, strict=True)
        ],
    }
    store.finish(summary, render(summary, fits[0]["figures"]))
    return summary


def _about(recipe: Recipe, folds: list[Fold]) -> str:
    evaluation = recipe.evaluation
    people = {run.person for fold in folds for run in fold.test}
    seen = "whose earlier data trained it" if evaluation.protocol in PERSONAL else "unseen"
    partial = " A partial run: don't quote it." if evaluation.max_folds else ""
    return (
        f"Method {recipe.spec.method}, protocol {evaluation.protocol}, "
        f"seed {recipe.training.seed}. Folds: {len(folds)}. "
        f"People scored: {len(people)}, {seen}.{partial}"
    )


def _sessions(recipe: Recipe, corpus: Corpus, fold: Fold, store: Results) -> Iterator[Session]:
    evaluation = recipe.evaluation
    taken = load_model(store.path(fold.name, "model.onnx")).spec.participant
    for person, runs in by_person(fold.test).items():
        chosen = evaluation.settings.model_dump(exclude_unset=True)
        if name := runs[0].data_set:
            chosen |= recipe.data.sets[name].settings.model_dump(exclude_unset=True)
        known = {key: value for key, value in corpus.traits.get(person, {}).items() if key in taken}
        chosen["participant"] = known | chosen.get("participant", {})
        chosen["labels"] = recipe.data.labels | chosen.get("labels", {})
        settings = Settings.model_validate(chosen)

        # Each set has columns of its own. Those that never train count in no other.
        pooled = fold.name != OTHER_SETS and (not name or recipe.data.sets[name].pooled)
        columns = ("standard",) * pooled + (name,) * bool(name)
        session = partial(Session, fold.name, rest=evaluation.rest)
        yield session("standard", runs, settings, columns=columns)
        if pooled and evaluation.both_orders:
            yield session("reversed", runs[::-1], settings)
        for cap in evaluation.caps if pooled else ():
            yield session(cap, runs, settings, recipe.caps[cap])
        if evaluation.adapt or (name and recipe.data.sets[name].adapt):
            columns = ("ftrl",) * (pooled and evaluation.adapt) + (f"{name}.ftrl",) * bool(name)
            adapting = settings.model_copy(update={"adapt": "ftrl"})
            yield session("ftrl", runs, adapting, columns=columns)


def _fit_folds(
    recipe: Recipe, corpus: Corpus, folds: list[Fold], store: Results, run: Workers
) -> list[Json]:
    modules = type(recipe.build_method()).__module__, *(f"bci_training.{m}" for m in _FITTING)
    if own := recipe.spec.method.replace(":", ".").rpartition(".")[0]:
        modules += (own,)
    shared = recipe.fingerprint(), cache.source_digest(*modules), cutting_of(recipe).key
    keys = [cache.key(shared, corpus.traits, _identify(fold.train)) for fold in folds]
    fits = [
        read(store.path(fold.name, "fit.json"), key) or {}
        if store.path(fold.name, "model.onnx").is_file()
        else {}
        for fold, key in zip(folds, keys, strict=True)
    ]
    todo = [index for index, learnt in enumerate(fits) if not learnt]
    tasks = [partial(_fit, recipe, corpus, folds[index]) for index in todo]
    for number, (content, learnt) in track(run(tasks), "Training folds", len(tasks)):
        index = todo[number]
        fits[index] = {"key": keys[index]} | learnt
        record = store.path(folds[index].name, "fit.json")
        record.unlink(missing_ok=True)
        write_file(record.with_name("model.onnx"), content, replace=True)
        write(record, fits[index])
    return fits


def _fit(recipe: Recipe, corpus: Corpus, fold: Fold) -> tuple[bytes, Json]:
    data = training_data(recipe, replace(corpus, runs=fold.train))
    personal = recipe.evaluation.protocol in PERSONAL and fold.name != OTHER_SETS
    content, fitted = fit_with_commands(recipe, replace(data, user=fold.name if personal else None))
    figures = {}
    for title, figure in fitted.figures.items():
        figure.savefig(picture := io.BytesIO(), format="png", dpi=110, bbox_inches="tight")
        figures[title] = base64.b64encode(picture.getvalue()).decode()
    return content, {"notes": dict(fitted.notes), "figures": figures}


def _identify(runs: list[Run]) -> list[object]:
    return [(run, run.identity()) for run in runs]
