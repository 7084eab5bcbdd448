"""Commands in trials of right-hand imagery and of rest, from an evaluation of motor-imagery.

python training/studies/imagery_at_rest.py DATA/motor_openbci EVALUATION
"""

import sys
from collections import Counter
from pathlib import Path

from bci_server.recordings import open_recording
from bci_training.evaluation.folder import Results

HALF_WINDOW = 0.5  # Seconds. A command is in a trial if the middle of its last window is.


def main(folder: Path, evaluation: Path) -> None:
    markers = {path.name: open_recording(path).markers for path in folder.rglob("*.edf")}
    results = Results(evaluation)
    counts = {
        person: Counter(
            (cue.text, event["label"])
            for event in results.session(fold["name"], "standard", person)
            if event["type"] == "command"
            for cue in markers[Path(event["file"]).name]
            if 0 <= event["end"] - HALF_WINDOW - cue.time <= cue.duration
        )
        for fold in results.summary()["folds"]
        for person in fold["test"]
        if person.startswith(f"{folder.name}/")
    }
    for name, found in [*counts.items(), ("all", sum(counts.values(), Counter()))]:
        at_rest = found["rest", "left"] + found["rest", "right"]
        right, wrong = found["right", "right"], found["right", "left"]
        print(f"{name}: {right} right, {wrong} wrong, {at_rest} at rest")


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
