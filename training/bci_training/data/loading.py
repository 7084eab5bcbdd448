"""A recipe's recordings as training data."""

from collections.abc import Collection
from dataclasses import replace
from pathlib import Path

from bci_server.pipeline.model.spec import Preprocessing
from bci_training.data import cache
from bci_training.data.augmentation import mirrored_classes, thinned_caps
from bci_training.data.cutting import Cutting, require_classes
from bci_training.data.finding import Corpus, find_corpus
from bci_training.data.runs import Run
from bci_training.progress import track
from bci_training.recipe import Recipe
from bci_training.windows import TrainingData, Windows

_features: dict[tuple[object, Windows], Windows] = {}


def load_training_data(recipe: Recipe, folder: str | Path) -> TrainingData:
    """Everyone that the recipe trains on in `folder`."""
    return training_data(recipe, find_corpus(recipe.data, Path(folder), training_only=True))


def training_data(recipe: Recipe, corpus: Corpus) -> TrainingData:
    spec, training = recipe.spec, recipe.training
    sessions: dict[tuple[str, str], list[Run]] = {}
    for run in corpus.runs:
        sessions.setdefault((run.person, run.session), []).append(run)

    def load(preprocessing: Preprocessing, people: Collection[str]) -> list[Windows]:
        cutting = replace(cutting_of(recipe), preprocessing=preprocessing)
        mirror = replace(cutting, swaps=mirrored_classes(spec.classes, training.mirror))
        loaded = []
        for runs in track([own for own in sessions.values() if own[0].person in people], "Windows"):
            loaded.append(cutting.windows(runs))
            loaded += (cutting.windows(runs, name, recipe.caps[name]) for name in training.caps)
            if training.both_orders and len(runs) > 1:
                loaded.append(cutting.windows(runs[::-1], "reversed"))
            if training.mirror:
                images = [replace(run, mirrored=True) for run in runs]
                loaded.append(mirror.windows(images, "mirrored"))
            if share := training.channel_dropout:
                count = training.dropout_copies
                caps = thinned_caps(runs[0], preprocessing, share, count, training.seed)
                loaded += (cutting.windows(runs, "dropout", cap) for cap in caps)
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
