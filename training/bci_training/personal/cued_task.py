"""Trains a model from nothing, on one person's recording of a cued task with any classes."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np
from scipy.special import softmax

from bci_server.errors import BciError
from bci_server.pipeline.adaptation.labels import Labels
from bci_server.pipeline.data import Array, Layout, Marker
from bci_server.pipeline.model.spec import Alignment, Commands, Preprocessing, Spec, Trial
from bci_server.pipeline.settings import Settings
from bci_server.scoring.scores import accuracy_score, chance_level
from bci_training import commands
from bci_training.data.cutting import Cutting
from bci_training.data.runs import Run, checksums, with_recorded
from bci_training.export.graphs import describe
from bci_training.personal.decoder import Decoder, covariances
from bci_training.tuning import fit_temperature
from bci_training.windows import Windows

MIN_TRIALS = 5
"""Of each class."""
_FOLDS = 5
_SFREQ = 128.0
_RHYTHMS = ((8.0, 13.0), (13.0, 20.0), (20.0, 32.0))
_START, _LENGTH = 0.5, 4.0  # Seconds: the response to the cue is skipped; a cue's default length.
_NOT_CUES = ("pause", "decide", "select")


@dataclass(frozen=True)
class Personal:
    content: bytes
    """Of the model file, which learnt from every trial."""
    classes: tuple[str, ...]
    accuracy: float
    """By trial, each scored by a model that was trained without it."""
    trials: int
    chance: float
    at_chance: bool
    """Whether guessing would do as well more than one time in twenty."""
    verdict: str

    def summary(self) -> dict[str, Any]:
        return {name: value for name, value in asdict(self).items() if name != "content"}


def train_personal(
    recording: Path | Sequence[Run],
    classes: Sequence[str] | None = None,
    name: str = "personal",
    settings: Settings | None = None,
) -> Personal:
    """A cue is a marker that names its class. With no `classes`, all repeated cues are taken."""
    runs = [Run(Path(recording))] if isinstance(recording, str | Path) else list(recording)
    settings, opened = with_recorded(settings or Settings(), runs), [run.open() for run in runs]
    markers = [marker for each in opened for marker in each.markers]
    classes = tuple(dict.fromkeys(classes or _cued_classes(markers, settings)))
    if len(classes) < 2:
        texts = Counter(marker.text for marker in markers).most_common(8)
        raise BciError(
            f"A model needs two classes, each cued {MIN_TRIALS} times or more. '{runs[0].name}' "
            f"has these markers: {', '.join(f'{t} ({n})' for t, n in texts) or 'none'}. "
            "Record a cued task first."
        )
    labels = {text: label for text, label in settings.labels.items() if label in classes}
    spec = _spec(name, classes, opened[0].layout, markers, Labels(classes, labels, Trial()))
    cutting = Cutting(spec.preprocessing, spec.trial, classes, labels)
    windows = cutting.cut(runs, marker_offset=settings.marker_offset)
    windows = windows[windows.quality != "bad"]
    _, first, trials = np.unique(windows.trials, return_index=True, return_inverse=True)
    truth = windows.labels[first]
    counts = np.bincount(truth, minlength=len(classes))
    if counts.min() < MIN_TRIALS:
        raise BciError(
            f"'{classes[counts.argmin()]}' has {counts.min()} usable trials, and each class needs "
            f"{MIN_TRIALS}. A trial must last {_START + spec.preprocessing.window:g} s or more, "
            "with good electrodes. Check them, and record for longer."
        )

    matrices = covariances(windows.data)
    scores = _held_out_scores(matrices, windows, _folds(truth)[trials], len(classes))
    # A few perfect trials don't show that it is surer than LDA says.
    temperature = max(fit_temperature(scores, windows.labels), 1.0)
    weight = commands.fit_weight(commands.trials_of(windows, scores / temperature, spec), spec)
    spec = spec.model_copy(
        update={
            "commands": spec.commands.model_copy(update={"weight": min(weight, 1.0)}),
            "provenance": {"recordings": checksums(runs), "people": 1},
        }
    )
    decoder = Decoder.fit(matrices, windows.labels, len(classes))
    content = describe(decoder.graph(spec.preprocessing.shape, temperature), spec)

    votes = np.zeros((len(truth), len(classes)))
    np.add.at(votes, trials, softmax(scores / temperature, axis=1))
    return _judged(content, classes, votes.argmax(axis=1), truth)


def _cued_classes(markers: Sequence[Marker], settings: Settings) -> list[str]:
    """A class that was cued too seldom is named as well, so that it is refused and not lost."""
    if settings.labels:
        mapped = {settings.labels.get(marker.text) for marker in markers} - {None}
        if len(mapped) > 1:
            return [label for label in settings.labels.values() if label in mapped]
    texts = [settings.labels.get(m.text, m.text.partition("/")[0]) for m in markers]
    lasting = [text for text, marker in zip(texts, markers, strict=True) if marker.duration]
    counts = Counter(text for text in lasting or texts if text not in _NOT_CUES)
    return sorted(text for text, count in counts.items() if count > 1)


def _spec(
    name: str, classes: tuple[str, ...], layout: Layout, markers: Sequence[Marker], labels: Labels
) -> Spec:
    lengths = [each.duration for each in markers if each.duration and labels.class_of(each.text)]
    sfreq = max(min(_SFREQ, round(layout.sfreq)), 16)
    rates = [float(each[:-2]) for each in classes if re.fullmatch(r"\d+(\.\d+)?Hz", each)]
    # Flicker shows in a narrow band around each rate and its double.
    narrow = [(rate * k - 0.75, rate * k + 0.75) for rate in rates for k in (1, 2)]
    bands = [(low, high) for low, high in narrow or _RHYTHMS if 0 < low < high < 0.47 * sfreq]
    if not bands:
        raise BciError(f"'{layout.name}' at {layout.sfreq:g} Hz is too slow to hold this task.")
    return Spec(
        name=name,
        description=f"A personal model for {', '.join(classes)}",
        method="personal",
        classes=classes,
        preprocessing=Preprocessing(
            channels=layout.ch_names,
            sfreq=sfreq,
            bands=tuple(bands),
            filter_order=2 if rates else 4,
            align=Alignment(shrinkage=0.01),
        ),
        trial=Trial(start=_START, end=float(np.median(lengths or [_LENGTH]))),
        commands=Commands(idle=tuple(each for each in classes if each.lower() == "rest")),
        terms="For the person and the cap that it was trained on.",
    )


def _folds(truth: Array) -> Array:
    """Each trial's fold. A fold is one stretch of each class's trials."""
    folds = np.empty_like(truth)
    for label in np.unique(truth):
        own = np.flatnonzero(truth == label)
        folds[own] = np.arange(len(own)) * _FOLDS // len(own)
    return folds


def _held_out_scores(matrices: Array, windows: Windows, folds: Array, n_classes: int) -> Array:
    scores = np.empty((len(windows), n_classes))
    for fold in range(_FOLDS):
        decoder = Decoder.fit(matrices[folds != fold], windows.labels[folds != fold], n_classes)
        scores[folds == fold] = decoder.scores(matrices[folds == fold])
    return scores


def _judged(content: bytes, classes: tuple[str, ...], answers: Array, truth: Array) -> Personal:
    right, total = int(np.sum(answers == truth)), len(truth)
    score = accuracy_score(answers == truth, chance_level(truth, 1 / len(classes)))
    chance, at_chance = score.chance, not score.beats_chance
    verdict = (
        f"It got {right} of {total} trials right ({right / total:.0%}), each left out of training "
        f"in turn. Guessing gets {chance:.0%}. "
    )
    if at_chance:
        verdict += (
            "That is at chance: luck could do as well. Check the electrodes, choose tasks that "
            "differ more, or record more trials."
        )
    else:
        verdict += "That is better than chance. Expect somewhat less on another day."
    if np.count_nonzero(np.diff(truth)) < 2 * len(classes):
        verdict += (
            " The classes were cued in blocks, so it may have learnt the time and not the task. "
            "Record them in mixed order."
        )
    return Personal(content, classes, right / total, total, chance, at_chance, verdict)
