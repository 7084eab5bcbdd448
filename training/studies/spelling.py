"""Letters right through the serving pipeline: python training/studies/spelling.py MODEL DATA

DATA has a folder of recordings for each person. MODEL is a model, or the folder that
`bci evaluate p300` wrote, in which case each person gets the fold that never saw them.
No label reaches the pipeline. As with a real display, a symbol's flashes stop once it is selected.
"""

from argparse import ArgumentParser
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from p300_sessions import hidden, unseen_people

from bci_server.models import load_model
from bci_server.pipeline.data import Marker
from bci_server.pipeline.events import Event, Selection
from bci_server.pipeline.model.model import Model
from bci_server.pipeline.pipeline import Pipeline
from bci_server.pipeline.settings import Settings
from bci_server.recordings import Recording, open_recording

ROUND = 12  # Flashes.


@dataclass
class SpellingOutcome:
    truth: str
    selection: Selection
    revised: str
    typed: bool
    """Whether it had a response, at once or by a revision."""


def spell(
    model: Model, recordings: list[Recording], settings: Settings, gain: float = 1.0
) -> Iterator[SpellingOutcome]:
    """One person's recordings as one session."""
    pipeline = Pipeline(model, recordings[0].layout, settings)
    for recording in recordings:
        pipeline.rewind(recording.layout)
        selects = [marker for marker in recording.markers if marker.text.startswith("select/")]
        letters: dict[int, SpellingOutcome] = {}
        truth = ""
        for event in _display(pipeline, recording, gain):
            if event["type"] == "prediction":
                flashed = event["lsl_time"] - model.spec.preprocessing.window
                earlier = [m for m in selects if m.time + settings.marker_offset <= flashed]
                truth = (earlier or selects)[-1].text[-1]
            elif event["type"] == "selection":
                letters[event["seq"]] = SpellingOutcome(
                    truth, event, event["symbol"], event["response"]
                )
            elif event["type"] == "revision":
                letters[event["selection"]].revised = event["symbol"]
                letters[event["selection"]].typed = True
        if len(letters) != len(selects):
            raise SystemExit(f"{len(selects)} letters were asked for, and {len(letters)} selected.")
        yield from letters.values()


def _display(pipeline: Pipeline, recording: Recording, gain: float) -> Iterator[Event]:
    asked = selected = 0
    for item in recording.play(0.5):
        if not isinstance(item, Marker):
            item = replace(item, data=gain * item.data)
        elif (item := hidden(item)).text == "select":
            asked += 1
        elif selected == asked:
            continue
        for event in pipeline.push(item):
            selected += event["type"] == "selection"
            yield event
    yield from pipeline.finish()


def people(model: str, data: str) -> Iterator[tuple[Model, list[Recording]]]:
    if Path(model).is_dir():
        yield from unseen_people(data, model)
        return
    for folder in sorted(path for path in Path(data).iterdir() if path.is_dir()):
        yield load_model(model), list(map(open_recording, sorted(folder.glob("*.edf"))))


def main() -> None:
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("model")
    parser.add_argument("data")
    parser.add_argument("--gain", type=float, default=1.0, help="-1 inverts the signal")
    parser.add_argument("--settings", default="{}", help='such as {"marker_offset": -0.15}')
    given = parser.parse_args()
    settings = Settings.model_validate_json(given.settings)
    letters = [
        letter
        for model, recordings in people(given.model, given.data)
        if (spelt := [each for each in recordings if each.markers[0].text.startswith("select")])
        for letter in spell(model, spelt, settings, given.gain)
    ]
    right = np.array([letter.selection["symbol"] == letter.truth for letter in letters])
    probability = np.array([letter.selection["probability"] for letter in letters])
    print(
        f"{right.sum()} of {len(letters)} right ({right.mean():.3f}), "
        f"{sum(letter.revised == letter.truth for letter in letters)} after revisions; "
        f"mean probability {probability.mean():.3f}; "
        f"{np.mean([letter.selection['flashes'] for letter in letters]) / ROUND:.2f} rounds; "
        f"no response in {sum(not letter.selection['response'] for letter in letters)}"
    )


if __name__ == "__main__":
    main()
