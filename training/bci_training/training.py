"""Fits a recipe's method, and checks the exported file against what was fitted."""

import random
import threading
from dataclasses import replace
from importlib.metadata import version
from pathlib import Path

import numpy as np
import torch
from scipy.special import softmax

from bci_server.errors import BciError
from bci_server.pipeline.data import Array
from bci_server.pipeline.model.model import Model
from bci_training import commands
from bci_training.data.finding import find_corpus
from bci_training.data.loading import training_data
from bci_training.evaluation.protocols import require_people
from bci_training.export import provenance
from bci_training.export.graphs import describe
from bci_training.method import Fitted
from bci_training.recipe import Recipe
from bci_training.threads import one_thread
from bci_training.windows import TrainingData, Windows

TOLERANCE = 2e-3
"""How far an exported probability may stray, in all but the windows on a tree's threshold."""

# Seeds and the torch exporter are global, and a Dask worker runs tasks in threads.
_fitting = threading.Lock()


def train(recipe: Recipe, folder: Path) -> tuple[bytes, Fitted]:
    """The content of a model file, trained on everyone in `folder`."""
    corpus = find_corpus(recipe.data, folder, training_only=True)
    require_people(recipe, corpus.runs)
    data = training_data(recipe, corpus)
    content, fitted = fit_with_commands(recipe, data)
    if "Commands" not in fitted.notes and not recipe.spec.preprocessing.trigger:
        trials = commands.collect_trials(
            Model(content, recipe.spec.name), data.only(data.people[:8])
        )
        note = commands.explain(trials, fitted.spec, "some training people")
        fitted = replace(fitted, notes={**fitted.notes, "Commands": note})
    origin = fitted.spec.provenance | provenance.of_recordings(recipe.data, corpus.runs)
    texts = recipe.texts({run.data_set for run in corpus.runs})
    return _described(fitted, provenance=origin, **texts)


def fit_with_commands(recipe: Recipe, data: TrainingData) -> tuple[bytes, Fitted]:
    """As `fit`. If the recipe gives no `commands.weight`, inner folds of people choose it."""
    content, fitted = fit(recipe, data)
    if not recipe.fits_commands or fitted.spec.commands != recipe.spec.commands:
        return content, fitted
    trials, people = _inner_trials(recipe, data), "people held out on inner folds"
    if not trials:
        trials = commands.collect_trials(Model(content, recipe.spec.name), data)
        people = "the training people, who are too few to hold any out,"
    weight = commands.fit_weight(trials, fitted.spec)
    chosen = fitted.spec.commands.model_copy(update={"weight": weight})
    content, fitted = _described(fitted, commands=chosen)
    note = commands.explain(trials, fitted.spec, people)
    return content, replace(fitted, notes={**fitted.notes, "Commands": note})


def _inner_trials(recipe: Recipe, data: TrainingData) -> list[commands.TrialEvidence]:
    """Each half of the people through a model of the other half; none if that can't be done."""
    halves = data.only(data.people[::2]), data.only(data.people[1::2])
    if data.user or not all(half.sessions for half in halves):
        return []
    if any(len(set(half.stack(_nothing).labels)) < len(data.spec.classes) for half in halves):
        return []
    try:
        models = [Model(fit(recipe, half)[0], "of an inner fold") for half in halves]
    except BciError:  # The method needs more people than half.
        return []
    pairs = zip(models, halves[::-1], strict=True)
    return [trial for model, half in pairs for trial in commands.collect_trials(model, half)]


def _nothing(session: Windows) -> Array:
    return np.empty((len(session), 0))


def _described(fitted: Fitted, **changes: object) -> tuple[bytes, Fitted]:
    fitted = replace(fitted, spec=fitted.spec.model_copy(update=changes))
    return describe(fitted.graph, fitted.spec), fitted


def fit(recipe: Recipe, data: TrainingData) -> tuple[bytes, Fitted]:
    method = recipe.build_method()
    with _fitting, one_thread():
        random.seed(data.seed)
        np.random.seed(data.seed)
        torch.manual_seed(data.seed)
        fitted = method.fit(data)
    origin = fitted.spec.provenance | {
        "version": version("bci-server"),
        "recipe": recipe.fingerprint(),
        "settings": method.model_dump(mode="json"),
        "training": recipe.training.model_dump(mode="json"),
        "people": len(data.people),
    }
    content, fitted = _described(fitted, provenance=origin)
    check_export(Model(content, recipe.spec.name), fitted, data)
    return content, fitted


def check_export(model: Model, fitted: Fitted, data: TrainingData, n_windows: int = 64) -> None:
    """Run real windows through the file one at a time, as a session does, and compare."""
    data = data.only(data.people[:1])
    if fitted.spec.preprocessing != data.spec.preprocessing:
        data = data.reprocessed(fitted.spec.preprocessing)
    windows = data.stack()
    windows = windows[np.unique(np.linspace(0, len(windows) - 1, n_windows).astype(int))]
    inputs = model.blank_inputs()
    gaps = []
    for row in range(len(windows)):
        given = {"windows": windows.data[row, None], "present": windows.present[row, None]}
        if traits := [row % (len(kinds) + 1) for kinds in fitted.spec.participant.values()]:
            given["participant"] = np.array([traits], np.int64)
        inputs |= {name: value for name, value in given.items() if name in inputs}
        scores, _, *state = model.run(inputs)
        gaps.append(np.abs(softmax(scores) - softmax(fitted.scores(inputs))).max())
        if state:
            inputs["state"] = state[0]
    if not np.quantile(gaps, 0.95) <= TOLERANCE:
        raise BciError(
            f"The ONNX export of {fitted.spec.method} differs from the trained model by up to "
            f"{np.max(gaps):.3g} in probability, so it was not kept. This is a fault in the method."
        )
