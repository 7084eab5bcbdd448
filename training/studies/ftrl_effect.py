"""What FTRL gains on an evaluation's fold models, learning from the markers.

python training/studies/ftrl_effect.py DATA EVALUATION [PEOPLE_IN_EACH_FOLD]
"""

import sys
from pathlib import Path

import numpy as np

from bci_server.catalog import load_model
from bci_server.pipeline.settings import Settings
from bci_training.data.finding import find_corpus
from bci_training.data.runs import by_person
from bci_training.evaluation.folder import Results
from bci_training.evaluation.metrics import Scored, decoding_figures, mean_with_interval
from bci_training.evaluation.playback import play
from bci_training.recipe import Data

FIGURES = ("window_accuracy", "trial_accuracy", "auc")


def main(folder: str, evaluation: str, most: str = "") -> None:
    results, rows = Results(Path(evaluation)), []
    summary = results.summary()
    data = Data.model_validate(summary["recipe"]["data"])
    people = by_person(find_corpus(data, Path(folder)).runs)
    for fold in summary["folds"]:
        model = load_model(results.path(fold["name"], "model.onnx"))
        for person in fold["test"][: int(most) if most else None]:
            events = play(model, people[person], Settings(adapt="ftrl", labels=data.labels))
            frozen = [e | {"probabilities": e["frozen"]} for e in events if "frozen" in e]
            both = (decoding_figures(Scored.of(e, model.spec.classes)) for e in (frozen, events))
            rows.append([[figures[name] for name in FIGURES] for figures in both])
    for name, (before, after) in zip(FIGURES, np.transpose(rows, (2, 1, 0)), strict=True):
        gain = mean_with_interval(after - before)
        print(
            f"{name}, {len(rows)} people: {before.mean():.3f} frozen, {after.mean():.3f} adapting; "
            f"gain {gain['mean']:+.3f} ({gain['low']:+.3f} to {gain['high']:+.3f})"
        )


if __name__ == "__main__":
    main(*sys.argv[1:])
