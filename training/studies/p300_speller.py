"""Symbols right and bits a minute: python training/studies/p300_speller.py DATA EVALUATION

No label reaches the pipeline. As with a real display, a symbol's flashes stop once it is selected.
"""

import sys
from collections.abc import Iterator
from typing import Literal

import numpy as np
from p300_sessions import hidden, unseen_people

from bci_server.pipeline.model import Model
from bci_server.pipeline.pipeline import Pipeline
from bci_server.pipeline.settings import Settings, SpellerSettings
from bci_server.pipeline.stream import Marker
from bci_server.sources.files import Recording
from bci_training.evaluation.metrics import bits

ROUND = 12  # Flashes.
PAUSE = 3.8  # Seconds between symbols, as recorded.
RULES: list[tuple[int, float, Literal["ftrl"] | None]] = [
    *((rounds, 1.0, None) for rounds in (1, 2, 3, 5, 10, 15)),
    (15, 1.0, "ftrl"),
    (15, 0.99, None),
    (15, 0.99, "ftrl"),
]


def spell(
    model: Model, recordings: list[Recording], settings: Settings
) -> Iterator[tuple[bool, float, float, float]]:
    """For each selection: whether it is right, its probability, its rounds and its seconds."""
    pipeline = Pipeline(model, recordings[0].layout, settings)
    for recording in recordings:
        pipeline.rewind(recording.layout)
        pace = float(np.median(np.diff([marker.time for marker in recording.markers])))
        symbol, left = "", 0
        for item in recording.play(0.5):
            if isinstance(item, Marker):
                if item.text.startswith("select/"):
                    symbol, left = item.text[-1], ROUND * settings.speller.rounds + 1
                if (left := left - 1) < 0:
                    continue
                item = hidden(item)
            for event in pipeline.push(item):
                if event["type"] == "selection":
                    flashes, left = event["flashes"], 0
                    right = event["symbol"] == symbol
                    yield right, event["probability"], flashes / ROUND, flashes * pace + PAUSE


def main(data: str, evaluation: str) -> None:
    people = [
        (model, spelt)
        for model, recordings in unseen_people(data, evaluation)
        if (spelt := [r for r in recordings if r.markers[0].text.startswith("select")])
    ]
    print("| Most rounds | Threshold | Adapt | Right | Probability | Rounds | s | Bits/min |")
    for most, threshold, adapt in RULES:
        settings = Settings(speller=SpellerSettings(threshold=threshold, rounds=most), adapt=adapt)
        rows = np.array([row for person in people for row in spell(*person, settings)])
        right, probability, rounds, seconds = rows.mean(axis=0)
        print(
            f"| {most} | {threshold} | {adapt} | {rows[:, 0].sum():.0f} of {len(rows)} "
            f"| {probability:.2f} | {rounds:.1f} | {seconds:.1f} "
            f"| {bits(right, 36) * 60 / seconds:.1f} |",
            flush=True,
        )


if __name__ == "__main__":
    main(*sys.argv[1:])
