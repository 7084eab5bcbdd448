"""Writes an evaluation's scores into the model that the same recipe trained on the same data."""

from pathlib import Path

import numpy as np
import onnx

from bci_server.errors import BciError
from bci_server.fileio import write_file
from bci_server.models import load_model
from bci_server.pipeline.model.model import Model
from bci_server.pipeline.model.spec import Spec
from bci_server.pipeline.settings import Settings
from bci_training.data.finding import find_corpus
from bci_training.data.runs import Run, checksums
from bci_training.evaluation.folder import Json
from bci_training.evaluation.playback import play
from bci_training.export import provenance
from bci_training.export.cards import update_card
from bci_training.export.graphs import describe
from bci_training.progress import say
from bci_training.recipe import Recipe
from bci_training.training import train

_PROTOCOLS = ("folds", "leave-one-out", "leave-one-set-out")
_SAME = 0.02  # In probability: how far two fits to the same recordings may differ.


def check_stamp(recipe: Recipe, folder: Path, path: Path) -> Spec:
    """Refuse scores that wouldn't describe this model on new people. Returns its metadata."""
    evaluation = recipe.evaluation
    if evaluation.protocol not in _PROTOCOLS or evaluation.max_folds:
        raise BciError(
            "A model's scores cover every person, unseen in training. Use --stamp with one of the "
            f"protocols {', '.join(_PROTOCOLS)}, and without --quick or evaluation.max_folds."
        )
    wrong = BciError(
        f"'{path}' isn't a model trained by this recipe with these settings. "
        "Run `bci train` first, with the same --data and --set options."
    )
    if not path.is_file():
        raise wrong
    model, runs = load_model(path), find_corpus(recipe.data, folder, training_only=True).runs
    known = model.spec.provenance
    if "recipe" in known and "recordings" not in known:
        say(f"'{path}' doesn't list its recordings, so it is trained again to compare.")
        content, fitted = train(recipe, folder)
        if not _answer_alike(model, Model(content, "trained again"), runs[0]):
            raise wrong
        return fitted.spec
    if known.get("recipe") != recipe.fingerprint():
        raise wrong
    if known["recordings"] != checksums(runs):
        raise BciError(
            f"'{path}' was trained on other recordings: on {len(str(known['recordings']).split())} "
            f"files, of which {provenance.count_trained_on(model.spec, runs)} are among the "
            f"{len(runs)} in '{folder}'. Give the same --data to `bci train` and `bci evaluate`."
        )
    texts = recipe.texts({run.data_set for run in runs})
    return model.spec.model_copy(update=texts)


def stamp(recipe: Recipe, summary: Json, path: Path, spec: Spec) -> list[Path]:
    """`spec` is what `check_stamp` gave. Returns the files written: the model, and any card."""
    conditions = summary["conditions"]
    figures = {
        name if condition == "standard" else f"{condition}.{name}": figure
        for condition, found in conditions.items()
        for name, figure in found["summary"].items()
    }
    graph = onnx.load_from_string(path.read_bytes())
    how = {
        "protocol": recipe.evaluation.protocol,
        "folds": len(summary["folds"]),
        "people": len(conditions["standard"]["people"]),
        "settings": recipe.evaluation.settings.model_dump(mode="json", exclude_defaults=True),
        "conditions": {name: len(found["people"]) for name, found in conditions.items()},
        "margins": {k: round(v["high"] - v["mean"], 4) for k, v in figures.items() if "high" in v},
        "probe": provenance.signature(Model(describe(graph, spec), str(path))),
    }
    caps = {name: list(recipe.caps[name]) for name in recipe.evaluation.caps}
    sets = {name: each for name, each in recipe.data.sets.items() if name in conditions}
    caps |= {name: list(each.cap) for name, each in sets.items() if each.cap}
    changes = {
        "scores": {key: round(figure["mean"], 4) for key, figure in figures.items()},
        "provenance": spec.provenance | {"evaluation": how, "caps": caps},
    }
    spec = spec.model_copy(update=changes)
    write_file(path, describe(graph, spec), replace=True)
    card = path.with_suffix(".md")
    return [path, card] if update_card(card, spec) else [path]


def _answer_alike(first: Model, second: Model, run: Run) -> bool:
    specs = [(model.spec.classes, model.spec.preprocessing) for model in (first, second)]
    if specs[0] != specs[1]:
        return False
    one, other = (
        [list(e["probabilities"].values()) for e in events if e["type"] == "prediction"]
        for events in (play(model, [run], Settings()) for model in (first, second))
    )
    return bool(one) and np.allclose(one, other, atol=_SAME)
