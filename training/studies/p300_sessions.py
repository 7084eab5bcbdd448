"""What the P300 studies share: each unseen person's fold model and recordings."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from bci_server.models import load_model
from bci_server.pipeline.data import Marker
from bci_server.pipeline.model.model import Model
from bci_server.recordings import Recording
from bci_training.data.finding import find_corpus
from bci_training.data.runs import by_person
from bci_training.evaluation.folder import Results
from bci_training.recipe import load_recipe


def unseen_people(data: str, evaluation: str) -> Iterator[tuple[Model, list[Recording]]]:
    """From the folder that `bci evaluate p300` wrote."""
    people = by_person(find_corpus(load_recipe("p300").data, Path(data)).runs)
    results = Results(Path(evaluation))
    for fold in results.summary()["folds"]:
        model = load_model(results.path(fold["name"], "model.onnx"))
        for person in fold["test"]:
            yield model, [run.open() for run in people[person]]


def hidden(marker: Marker) -> Marker:
    """The marker as a speller would send it that doesn't know the symbol."""
    kind, _, flash = marker.text.partition("/")
    return replace(marker, text="select" if kind == "select" else flash or "flash")
