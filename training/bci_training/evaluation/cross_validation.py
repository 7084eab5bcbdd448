"""Fits each fold, plays its test people through the exported model, and sums up."""

import base64
import io
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from pathlib import Path

from bci_server.catalog import load_model
from bci_server.pipeline.model import Model
from bci_server.pipeline.settings import Settings
from bci_training.data import cache
from bci_training.data.finding import Corpus, find_corpus
from bci_training.data.loading import cutting_of, training_data
from bci_training.data.runs import Run, by_person
from bci_training.evaluation.averaging import summarise
from bci_training.evaluation.folder import Json, Results, read, write
from bci_training.evaluation.playback import play
from bci_training.evaluation.protocols import PERSONAL, Fold, make_folds
from bci_training.evaluation.report import render
from bci_training.evaluation.workers import Workers, workers
from bci_training.progress import track
from bci_training.recipe import Recipe
from bci_training.training import fit

_FITTING = [
    f"bci_training.{name}" for name in ("training", "layers", "networks", "tuning", "export")
]


@dataclass(frozen=True)
class Condition:
    """One way of playing a test person."""

    settings: Settings
    cap: tuple[str, ...] = ()
    backwards: bool = False


def evaluate(
    recipe: Recipe, folder: Path, out: Path, jobs: int = 1, scheduler: str | None = None
) -> Json:
    """Write `results.json` and `report.html` in `out`, reusing whatever there is still valid."""
    corpus = find_corpus(recipe.data, folder)
    folds, store = make_folds(recipe, corpus.runs), Results(out)
    conditions = dict(_conditions(recipe))
    # Until this run ends, the folder must not pass an earlier run's figures off as its own.
    for path in (out / "results.json", out / "report.html"):
        cache.write_atomically(path, b"")  # An unwritable folder fails now, and not after a fit.
        path.unlink()
    with workers(jobs, scheduler) as run:
        fits = _fit_folds(recipe, corpus, folds, store, run)
        _play_folds(corpus, folds, conditions, store, run)
    summary = summarise(recipe, folds, list(conditions), store)
    for fold, learnt in zip(summary["folds"], fits, strict=True):
        fold["notes"] = learnt["notes"]
    write(out / "results.json", summary, indent=1)
    cache.write_atomically(out / "report.html", render(summary, fits[0]["figures"]).encode())
    return summary


def _conditions(recipe: Recipe) -> Iterator[tuple[str, Condition]]:
    evaluation = recipe.evaluation
    labels = recipe.data.labels | evaluation.settings.labels
    settings = evaluation.settings.model_copy(update={"labels": labels})
    yield "standard", Condition(settings)
    if evaluation.both_orders:
        yield "reversed", Condition(settings, backwards=True)
    for name in evaluation.caps:
        yield name, Condition(settings, recipe.caps[name])
    if evaluation.adapt:
        yield "ftrl", Condition(settings.model_copy(update={"adapt": "ftrl"}))


def _fit_folds(
    recipe: Recipe, corpus: Corpus, folds: list[Fold], store: Results, run: Workers
) -> list[Json]:
    method = type(recipe.build_method()).__module__
    code = cache.source_digest(method, *_FITTING), cutting_of(recipe).key
    keys = [
        cache.digest(recipe.fingerprint(), code, corpus.traits, _identify(fold.train))
        for fold in folds
    ]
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
        cache.write_atomically(record.with_name("model.onnx"), content)
        write(record, fits[index])
    return fits


def _fit(recipe: Recipe, corpus: Corpus, fold: Fold) -> tuple[bytes, Json]:
    data = training_data(recipe, replace(corpus, runs=fold.train))
    user = fold.name if recipe.evaluation.protocol in PERSONAL else None
    content, fitted = fit(recipe, replace(data, user=user))
    figures = {}
    for title, figure in fitted.figures.items():
        figure.savefig(picture := io.BytesIO(), format="png", dpi=110, bbox_inches="tight")
        figures[title] = base64.b64encode(picture.getvalue()).decode()
    return content, {"notes": dict(fitted.notes), "figures": figures}


def _play_folds(
    corpus: Corpus,
    folds: list[Fold],
    conditions: dict[str, Condition],
    store: Results,
    run: Workers,
) -> None:
    code = cache.source_digest("bci_server.pipeline", "bci_server.sources", play.__module__)
    tasks, targets = [], []
    for fold in folds:
        content = store.path(fold.name, "model.onnx").read_bytes()
        model = load_model(store.path(fold.name, "model.onnx"))
        for person, runs in by_person(fold.test).items():
            known = corpus.traits.get(person, {})
            traits = {trait: known[trait] for trait in model.spec.participant if trait in known}
            for name, condition in conditions.items():
                settings = condition.settings.model_copy(
                    update={"participant": traits | condition.settings.participant}
                )
                condition = replace(condition, settings=settings)
                key = cache.digest(model.sha256, code, condition, _identify(runs))
                path = store.path(fold.name, name, f"{person}.json")
                if read(path, key) is None:
                    tasks.append(partial(_play, content, runs, condition))
                    targets.append((path, key))
    for number, events in track(run(tasks), "Scoring sessions", len(tasks)):
        path, key = targets[number]
        write(path, {"key": key, "events": events})


def _play(content: bytes, runs: list[Run], condition: Condition) -> list[Json]:
    order = runs[::-1] if condition.backwards else runs
    return play(_model(content), order, condition.settings, condition.cap)


@lru_cache(maxsize=1)
def _model(content: bytes) -> Model:
    return Model(content, "of this fold")


def _identify(runs: list[Run]) -> list[object]:
    return [(run, run.identity()) for run in runs]
