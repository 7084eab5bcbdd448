"""Fits a recipe's method, and checks the exported file against what was fitted."""

import random
import threading
from dataclasses import replace
from importlib.metadata import version
from pathlib import Path

import numpy as np
import torch
from scipy.special import softmax

from bci_server.pipeline.errors import BciError
from bci_server.pipeline.model import Model
from bci_training.data.finding import find_corpus
from bci_training.data.loading import training_data
from bci_training.evaluation.protocols import require_people
from bci_training.export.graphs import describe
from bci_training.method import Fitted
from bci_training.recipe import Recipe
from bci_training.windows import TrainingData

TOLERANCE = 2e-3
"""How far an exported probability may stray, in all but the windows on a tree's threshold."""

# Seeds and the torch exporter are global, and a Dask worker runs tasks in threads.
_fitting = threading.Lock()


def train(recipe: Recipe, folder: Path) -> tuple[bytes, Fitted]:
    """The content of a model file, trained on everyone in `folder`."""
    corpus = find_corpus(recipe.data, folder)
    require_people(recipe, corpus.runs)
    return fit(recipe, training_data(recipe, corpus))


def fit(recipe: Recipe, data: TrainingData) -> tuple[bytes, Fitted]:
    method = recipe.build_method()
    with _fitting:
        random.seed(data.seed)
        np.random.seed(data.seed)
        torch.manual_seed(data.seed)
        fitted = method.fit(data)
    provenance = fitted.spec.provenance | {
        "version": version("bci-server"),
        "recipe": recipe.fingerprint(),
        "settings": method.model_dump(mode="json"),
        "training": recipe.training.model_dump(mode="json"),
        "people": len(data.people),
    }
    fitted = replace(fitted, spec=fitted.spec.model_copy(update={"provenance": provenance}))
    content = describe(fitted.graph, fitted.spec)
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
