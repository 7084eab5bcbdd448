"""What `bci finetune` gains for people unseen in training, over an evaluation's fold models.

python training/studies/finetuning.py EVALUATION DATA
"""

import sys
from pathlib import Path

from bci_server.pipeline.settings import Settings
from bci_server.scoring.scores import mean_with_interval
from bci_training.data.finding import find_corpus
from bci_training.data.runs import by_person
from bci_training.data.sets import Data
from bci_training.evaluation.folder import Results
from bci_training.personal.finetuning import finetune
from bci_training.progress import track


def main(evaluation: Path, folder: Path) -> None:
    results = Results(evaluation)
    summary = results.summary()
    data = Data.model_validate(summary["recipe"]["data"])
    people = by_person(find_corpus(data, folder).runs)
    scored = summary["conditions"]["standard"]["people"]
    pairs = [(fold["name"], p) for fold in summary["folds"] for p in fold["test"] if p in scored]
    tuned = [
        finetune(
            results.path(fold, "model.onnx").read_bytes(),
            people[person],
            Settings(labels=data.labels),
        )
        for fold, person in track(pairs, "People")
    ]
    print(f"{len(tuned)} people, of whom {sum(each.changed for each in tuned)} got a correction")
    for name in ("window_accuracy", "trial_accuracy", "auc"):
        before = mean_with_interval([each.before[name] for each in tuned])["mean"]
        gain = mean_with_interval([each.after[name] - each.before[name] for each in tuned])
        after, low, high = before + gain["mean"], gain["low"], gain["high"]
        print(f"{name}: {before:.3f} to {after:.3f}, a gain of {low:+.3f} to {high:+.3f}")


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
