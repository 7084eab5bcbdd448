"""Stamps the speller's figures: python training/studies/speller_scores.py DATA EVALUATION

DATA holds a folder for each set, and EVALUATION is what `bci evaluate p300` wrote. The figures go
into docs/speller.json with what the speller makes of a fixed probe, and its table into the manual.
"""

import json
import sys
from collections import Counter, deque
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, cast

import numpy as np
from scipy import sparse
from spelling import ROUND, SpellingOutcome, people, spell

from bci_server.fileio import write_file
from bci_server.models import load_model
from bci_server.pipeline.data import Array, Chunk, Marker
from bci_server.pipeline.pipeline import Pipeline
from bci_server.pipeline.settings import Settings
from bci_server.recordings import Recording
from bci_training.data.probe import Probe
from bci_training.export.cards import BLOCK

MANUAL = Path(__file__).parents[2] / "docs" / "speller.md"
STAMP = MANUAL.with_suffix(".json")
MODELS = ("p300", "p300-open")
ROWS = {  # The set, the signal's gain, and the markers' offset.
    "`p300_speller`, 8 people": ("p300_speller", 1, 0),
    "The same, signal inverted": ("p300_speller", -1, 0),
    "The same, response 0.15 s late": ("p300_speller", 1, -0.15),
    "`p300_uam`, 13 people": ("p300_uam", 1, 0),
    "`p300_grenoble`, one person": ("p300_grenoble", 1, 0),
}
BEFORE, AWAY = 4, 300.0  # Letters spelt first, and the seconds of looking away that follow.
LINES = [f"{kind}{number}" for kind in ("row", "col") for number in range(1, 7)]


class LookingAway:
    """A recording with five minutes of looking away put in after its first letters.

    They are a copy of the signal that follows, less the user's response, under shuffled flashes.
    """

    def __init__(self, recording: Recording) -> None:
        self.layout, markers = recording.layout, recording.markers
        data = np.hstack([chunk.data for chunk in recording.chunks()])
        selects = _selects(recording)
        start = selects[BEFORE]
        end = next(time for time in selects if time >= start + AWAY)
        first, last = (round(time * self.layout.sfreq) for time in (start, end))
        away = data - _response(data, markers, self.layout.sfreq)
        self._data = np.hstack([data[:, :first], away[:, first:last], data[:, first:]])
        shift = (last - first) / self.layout.sfreq
        self.markers = [
            *(marker for marker in markers if marker.time < start),
            *_shuffled([marker for marker in markers if start <= marker.time < end]),
            *(replace(each, time=each.time + shift) for each in markers if each.time >= start),
        ]

    def play(self, seconds: float) -> Iterator[Chunk | Marker]:
        waiting, sfreq = deque(self.markers), self.layout.sfreq
        for first in range(0, self._data.shape[1], size := round(seconds * sfreq)):
            data = self._data[:, first : first + size]
            while waiting and waiting[0].time < (first + size) / sfreq:
                yield waiting.popleft()
            yield Chunk(data, (first + np.arange(data.shape[1])) / sfreq)


def _selects(recording: Recording) -> list[float]:
    return [marker.time for marker in recording.markers if marker.text.startswith("select")]


def _response(data: Array, markers: list[Marker], sfreq: float) -> Array:
    """What targets add to each sample, by least squares over the second after each flash."""
    n_lags, n_samples, designs = round(sfreq), data.shape[1], []
    for kinds in ("target", ("target", "nontarget")):
        onsets = [round(each.time * sfreq) for each in markers if each.text.startswith(kinds)]
        rows = np.add.outer(onsets, np.arange(n_lags)).ravel()
        entries = np.ones(len(rows)), (rows, np.arange(len(rows)) % n_lags)
        designs.append(sparse.csr_array(entries, (n_samples + n_lags, n_lags))[:n_samples])
    both = sparse.hstack(designs)
    waves = np.linalg.lstsq((both.T @ both).toarray(), both.T @ data.T)[0]
    return np.asarray(designs[0] @ waves[:n_lags], data.dtype).T


def _shuffled(markers: list[Marker]) -> Iterator[Marker]:
    random, names = np.random.default_rng(0), list[str]()
    for marker in markers:
        if marker.text.startswith("select"):
            yield replace(marker, text="select/?")
        else:
            names = names or random.permutation(LINES).tolist()
            yield replace(marker, text=f"nontarget/{names.pop()}")


def typed_right(letters: list[SpellingOutcome]) -> int:
    return sum(e.selection["response"] and e.selection["symbol"] == e.truth for e in letters)


def looking_away(name: str, data: Path) -> dict[str, int]:
    found: Counter[str] = Counter()
    for model, (recording,) in people(name, str(data)):
        if _selects(recording)[-1] < _selects(recording)[BEFORE] + AWAY:
            continue
        letters = list(spell(model, [cast(Recording, LookingAway(recording))], Settings()))
        away = [each for each in letters if each.truth == "?"]
        after = letters[BEFORE + len(away) :]
        found.update(
            people=1,
            false=sum(each.typed for each in away),
            letters=len(after),
            right=typed_right(after),
            undisturbed=typed_right(list(spell(model, [recording], Settings()))[BEFORE:]),
        )
    return dict(found)


def measure(model: str, data: Path, gain: float, offset: float) -> dict[str, float]:
    letters = [
        letter
        for loaded, recordings in people(model, str(data))
        if (spelt := [each for each in recordings if each.markers[0].text.startswith("select")])
        for letter in spell(loaded, spelt, Settings(marker_offset=offset), gain)
    ]
    selections = [letter.selection for letter in letters]
    return {
        "letters": len(letters),
        "right": sum(letter.selection["symbol"] == letter.truth for letter in letters),
        "rounds": round(float(np.mean([each["flashes"] for each in selections])) / ROUND, 2),
        "probability": round(float(np.mean([each["probability"] for each in selections])), 3),
    }


def signature(name: str) -> list[float]:
    """How probable each selection is, on made-up signal with a faint response."""
    model, random = load_model(name), np.random.RandomState(0)
    rounds = (random.permutation(LINES).tolist() for _ in range(12))
    cues = [text for n, lines in enumerate(rounds) for text in ["select"] * (n % 3 == 0) + lines]
    layout, items = Probe(model.spec.preprocessing, cues).play()
    *markers, chunk = list[Any](items)
    for marker in markers:
        if marker.text in ("row2", "col3"):
            wave = np.exp(-(((chunk.times - marker.time - 0.3) / 0.08) ** 2))
            chunk.data[:4] += 15 * wave
    pipeline = Pipeline(model, layout)
    events = [event for item in [*markers, chunk] for event in pipeline.push(item)]
    events += pipeline.finish()
    return [round(event["probability"], 5) for event in events if event["type"] == "selection"]


def table(stamp: dict[str, Any]) -> str:
    lines = [
        "| Recordings | `p300` | Rounds | Mean `probability` | `p300-open` | Rounds |",
        "|---|---|---|---|---|---|",
    ]
    for title, (first, second) in stamp["rows"].items():
        lines.append(
            f"| {title} | {first['right']} of {first['letters']} | {first['rounds']:.1f} | "
            f"{first['probability']:.2f} | {second['right']} | {second['rounds']:.1f} |"
        )
    away = (
        "\nLooking away for five minutes each, {people} people of `p300_uam` typed {false} false "
        "letters with `p300`. They then got {right} of\n{letters} right, against {undisturbed} "
        "with no pause. The pause is their own EEG, less their response, under shuffled flashes."
    )
    return "\n".join([*lines, away.format(**stamp["away"]), ""])


def publish(stamp: dict[str, Any]) -> None:
    text = BLOCK.sub(lambda _: table(stamp), MANUAL.read_text(encoding="utf-8"), count=1)
    write_file(MANUAL, text.encode(), replace=True)


def main(data: Path, evaluation: Path) -> None:
    rows = {
        title: [
            measure(model, data / name, gain, offset)
            for model in (str(evaluation) if name == "p300_speller" else "p300", "p300-open")
        ]
        for title, (name, gain, offset) in ROWS.items()
    }
    stamp = {
        "rows": rows,
        "away": looking_away("p300", data / "p300_uam"),
        "probe": {n: signature(n) for n in MODELS},
    }
    write_file(STAMP, f"{json.dumps(stamp, indent=1)}\n".encode(), replace=True)
    publish(stamp)


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
