"""motor-imagery's commands when it hears no cue, so that nothing recalibrates it for the user.

python training/studies/imagery_uncued.py DATA EVALUATION

EVALUATION is the folder that `bci evaluate motor-imagery` wrote. It has each fold's model, and the
times of the trials.
"""

import sys
from pathlib import Path
from statistics import mean

from bci_server import Settings, load_model
from bci_training.data.finding import find_corpus
from bci_training.data.runs import by_person
from bci_training.evaluation.folder import Results
from bci_training.evaluation.metrics import command_figures
from bci_training.evaluation.playback import play
from bci_training.recipe import load_recipe


def main(data: str, evaluation: str) -> None:
    store, rows = Results(Path(evaluation)), []
    runs = find_corpus(load_recipe("motor-imagery").data, Path(data)).runs
    # This set's markers name no class, so without `labels` they are no cues.
    people = by_person([run for run in runs if run.data_set == "eegmmidb"])
    for fold in store.summary()["folds"]:
        model = load_model(store.path(fold["name"], "model.onnx"))
        for person in people.keys() & fold["test"]:
            cued = store.session(fold["name"], "standard", person)
            uncued = play(model, people[person], Settings())
            assert not any("trial" in event for event in uncued)
            events = [event for event in cued if event["type"] == "prediction"]
            events += [event for event in uncued if event["type"] == "command"]
            rows.append(command_figures(events, model.spec))
    print(f"People: {len(rows)}")
    for name in ("right_commands_per_minute", "false_commands_per_minute"):
        print(f"{name}: {mean(row[name] for row in rows):.2f}")


if __name__ == "__main__":
    main(*sys.argv[1:])
