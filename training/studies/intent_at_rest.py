"""How often motor-intent triggers in people who only rest, from a laboratory that it never saw.

python training/studies/intent_at_rest.py DATA/eegmat [MODEL]
"""

import sys
from collections import Counter
from pathlib import Path

from bci_server import Chunk, Marker, Pipeline, load_model
from bci_server.recordings import open_recording

TRIAL = 4.2  # Seconds.


def main(folder: str, name: str = "motor-intent") -> None:
    model, minutes = load_model(name), 0.0
    counts: Counter[tuple[str, str | None]] = Counter()
    for path in sorted(Path(folder).glob("Subject*_1.edf")):
        recording = open_recording(path)
        seconds = recording.n_samples / recording.layout.sfreq
        markers = [Marker(n * TRIAL, "decide") for n in range(int(seconds / TRIAL))]
        pipeline = Pipeline(model, recording.layout)
        items: list[Marker | Chunk] = [*markers, *recording.chunks()]
        for item in items:
            for event in pipeline.push(item):
                if event["type"] == "decision" or event["type"] == "command":
                    counts[event["type"], event["label"]] += 1
        minutes += seconds / 60
    triggers = counts["decision", "imagery"]
    print(f"Triggers in {triggers} of {triggers + counts['decision', None]} trials")
    print(f"Commands a minute: {counts['command', 'imagery'] / minutes:.2f}")


if __name__ == "__main__":
    main(*sys.argv[1:])
