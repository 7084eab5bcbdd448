"""Writes an evaluation's scores into the model that the same recipe trained."""

from pathlib import Path

import onnx

from bci_server.catalog import load_model
from bci_server.pipeline.errors import BciError
from bci_training.data.cache import write_atomically
from bci_training.evaluation.folder import Json
from bci_training.export.graphs import describe
from bci_training.recipe import DESCRIPTIVE, Recipe


def check_stamp(recipe: Recipe, path: Path) -> None:
    """Refuse scores that wouldn't describe this model on new people."""
    evaluation = recipe.evaluation
    if evaluation.protocol not in ("folds", "leave-one-out") or evaluation.max_folds:
        raise BciError(
            "A model's scores cover every person, unseen in training. Use --stamp with the folds "
            "or leave-one-out protocol, and without --quick or evaluation.max_folds."
        )
    if not path.is_file() or load_model(path).spec.provenance.get("recipe") != recipe.fingerprint():
        raise BciError(
            f"'{path}' isn't a model trained by this recipe with these settings. "
            "Run `bci train` first, with the same --set options."
        )


def stamp(recipe: Recipe, summary: Json, path: Path) -> None:
    check_stamp(recipe, path)
    spec = load_model(path).spec
    scores = {
        name if condition == "standard" else f"{condition}.{name}": round(figure["mean"], 4)
        for condition, found in summary["conditions"].items()
        for name, figure in found["summary"].items()
    }
    how = {
        "protocol": recipe.evaluation.protocol,
        "folds": len(summary["folds"]),
        "people": len(summary["conditions"]["standard"]["people"]),
        "settings": recipe.evaluation.settings.model_dump(mode="json", exclude_defaults=True),
    }
    changes = {name: getattr(recipe.spec, name) for name in DESCRIPTIVE}
    changes |= {"scores": scores, "provenance": spec.provenance | {"evaluation": how}}
    model = onnx.load_from_string(path.read_bytes())
    write_atomically(path, describe(model, spec.model_copy(update=changes)))
