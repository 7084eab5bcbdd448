"""A recipe's recordings as training data."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from bci_server.pipeline.errors import BciError
from bci_server.pipeline.spec import Preprocessing
from bci_training.data import cache
from bci_training.data.cutting import Cutting
from bci_training.data.finding import Corpus, find_corpus
from bci_training.data.runs import Run
from bci_training.progress import track
from bci_training.recipe import Recipe
from bci_training.windows import TrainingData, Windows

_features: dict[tuple[object, Windows], Windows] = {}


def load_training_data(recipe: Recipe, folder: str | Path) -> TrainingData:
    """Everyone that the recipe finds in `folder`."""
    return training_data(recipe, find_corpus(recipe.data, Path(folder)))


def training_data(recipe: Recipe, corpus: Corpus) -> TrainingData:
    spec, training = recipe.spec, recipe.training
    sessions: dict[tuple[str, str], list[Run]] = {}
    for run in corpus.runs:
        sessions.setdefault((run.person, run.session), []).append(run)

    def load(preprocessing: Preprocessing, people: Collection[str]) -> list[Windows]:
        cutting = replace(cutting_of(recipe), preprocessing=preprocessing)
        loaded = []
        for runs in track(
            [runs for runs in sessions.values() if runs[0].person in people], "Windows"
        ):
            loaded.append(cutting.windows(runs))
            loaded += (cutting.windows(runs, name, recipe.caps[name]) for name in training.caps)
            if training.both_orders and len(runs) > 1:
                loaded.append(cutting.windows(runs[::-1], "reversed"))
        return [session for session in loaded if len(session)]

    people = {run.person for run in corpus.runs}
    loaded = load(spec.preprocessing, people)
    cache.prune()
    require_classes(spec.classes, loaded, corpus.runs)
    traits = {person: corpus.traits[person] for person in people & corpus.traits.keys()}
    return TrainingData(spec, loaded, training.seed, traits, load, _features)


def cutting_of(recipe: Recipe) -> Cutting:
    spec, unlabelled = recipe.spec, recipe.build_method().unlabelled
    labels, step = recipe.data.labels, recipe.training.step
    return Cutting(spec.preprocessing, spec.trial, spec.classes, labels, step, unlabelled)


def require_classes(classes: Sequence[str], sessions: Sequence[Windows], runs: list[Run]) -> None:
    """Refuse data in which a class has no window to learn from."""
    labelled = {int(label) for s in sessions for label in np.unique(s.labels)}
    usable = {int(label) for s in sessions for label in np.unique(s.labels[s.quality != "bad"])}
    if missing := [name for label, name in enumerate(classes) if label not in labelled]:
        texts = sorted({marker.text for marker in runs[0].open().markers})
        raise BciError(
            f"No window to train on is labelled {' or '.join(missing)}, and each class needs one. "
            f"'{runs[0].path.name}' has the markers {texts[:12]}: map markers to classes with "
            "`labels`, and check that a trial is long enough to hold a window."
        )
    if spoilt := [name for label, name in enumerate(classes) if label not in usable]:
        raise BciError(
            f"Every window of {' and '.join(spoilt)} has bad quality. Check the recordings' unit "
            "and channels with `bci check`, and the model's `reject` threshold."
        )
