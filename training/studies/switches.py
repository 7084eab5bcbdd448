"""The figures of docs/switches.md, through the serving pipeline at default settings.

python training/studies/switches.py DATA [--chosen-on]

It scores the people who had no part in choosing the thresholds, or with the flag those who had.
"""

import re
import sys
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy.signal import butter, sosfiltfilt

from bci_server.pipeline.data import Array, Chunk, Layout, Marker
from bci_server.pipeline.detectors.switches import switch_channels
from bci_server.pipeline.electrodes.channels import canonical
from bci_server.pipeline.pipeline import Pipeline
from bci_server.pipeline.settings import Settings
from bci_server.recordings import open_recording

CHOSEN_ON = {"blink_muse": {1}, "gestures": {1, 5, 9}}  # In the other sets, the odd numbers.
ORDINARY = ("eegmmidb", "ssvep_emotiv", "eegmat")
CAPS = {"Fp1 Fp2": "forehead only", "Fz": "Unicorn", "F3 F4": "as a Crown's F5 and F6"}
ALPHA: dict[str, Any] = {"channels": ["O1", "O2"]}
THETA_OVER_BETA: dict[str, Any] = {"band": [4, 8], "over": [13, 30]}


class Signal:
    def __init__(self, path: Path) -> None:
        recording = open_recording(path)
        chunks = recording.chunks()
        self.data = np.hstack([chunk.data for chunk in chunks]).astype(float)
        self.names = [canonical(name) for name in recording.layout.ch_names]
        self.sfreq, self.markers = recording.layout.sfreq, recording.markers

    def events(
        self, kind: str, keep: str = "", data: Array | None = None, **settings: Any
    ) -> list[Any]:
        names = keep.split() or self.names
        data = (self.data if data is None else data)[[self.names.index(name) for name in names]]
        layout = Layout("study", self.sfreq, tuple(names))
        pipeline = Pipeline(None, layout, Settings.model_validate(settings))
        events = pipeline.push(Chunk(data, np.arange(data.shape[1]) / self.sfreq))
        return [event for event in events if event["type"] == kind]

    def switches(self, keep: str = "") -> list[Any]:
        return self.events("switch", keep, switches=True)

    def levels(self, data: Array | None = None, **settings: Any) -> Array:
        """(time, value) from the baseline's end, with NaN for null."""
        keep = " ".join(settings.get("channels", ()))
        events = self.events("level", keep, data, neurofeedback=settings)
        return np.array([(e["end"], e["value"]) for e in events if e["end"] > 31], dtype=float).T

    def filtered(self, low: float, high: float) -> Array:
        sections = butter(4, (low, high), "band", fs=self.sfreq, output="sos")
        return np.asarray(sosfiltfilt(sections, self.data))


def people(folder: Path, chosen_on: bool) -> Iterator[tuple[int, Signal]]:
    for path in sorted(folder.rglob("*.edf")):
        person = int(re.findall(r"\d+", path.name)[0])
        was_used = person in CHOSEN_ON.get(folder.name, range(1, 200, 2))
        if folder.name == "blink_cyton":  # One person, so by run.
            was_used = "run1" in path.name
        if was_used == chosen_on and not re.search(r"R(06|08|10|12|14)", path.name):
            yield person, Signal(path)


def gesture_end(signal: Signal, cue: Marker, start: float) -> float:
    """Its last moment above 30% of its peak, in a signal that is filtered with no delay."""
    rows = list(switch_channels(tuple(signal.names)).rows)
    first, size = round(start * signal.sfreq), round(cue.duration * signal.sfreq)
    if cue.text == "clench":
        wave = np.abs(signal.filtered(20, 45)[rows]).min(axis=0)
    else:
        wave = np.abs(np.gradient(signal.filtered(0.5, 6)[rows], axis=1)).min(axis=0)
    span = wave[first : round(cue.time * signal.sfreq) + size]
    return (
        start + np.flatnonzero(span > 0.3 * span.max())[-1] / signal.sfreq if len(span) else start
    )


def gestures(data: Path, chosen_on: bool) -> None:
    for name in ("blink_muse", "gestures", "blink_cyton"):
        answers, delays = defaultdict(list), defaultdict(list)
        for person, signal in people(data / name, chosen_on):
            events = signal.switches()
            for cue in signal.markers:
                # A blink_cyton blink comes within a second of its cue.
                cue = replace(cue, duration=cue.duration + 0.5 * (name == "blink_cyton"))
                own = [e for e in events if -0.1 <= e["start"] - cue.time < cue.duration - 0.1]
                answers[cue.text, person].append({event["name"] for event in own})
                for event in [event for event in own if event["name"] == cue.text][:1]:
                    delays[cue.text].append(event["end"] - gesture_end(signal, cue, event["start"]))
        for (label, person), found in sorted(answers.items()):
            shares = (
                f"{n} {np.mean([n in f for f in found]):.2f}"
                for n in ("blink", "long_blink", "clench")
            )
            print(f"{name} s{person:02} {len(found)} of {label}: {', '.join(shares)}")
        for label, seconds in delays.items():
            print(f"{name} {label}: event a median of {np.median(seconds):.2f} s after its end")


def false_alarms(data: Path, chosen_on: bool) -> None:
    for name, keep in [*((name, "") for name in ORDINARY), *(("eegmmidb", cap) for cap in CAPS)]:
        totals: dict[int, Array] = defaultdict(lambda: np.zeros(4))
        for person, signal in people(data / name, chosen_on):
            names = [event["name"] for event in signal.switches(keep)]
            counts = map(names.count, ("blink", "long_blink", "clench"))
            totals[person] += [*counts, signal.data.shape[1] / signal.sfreq / 60]
        rates = np.array([total[:3] / total[3] for total in totals.values()])
        print(
            f"{name} {keep} {CAPS.get(keep, '')}, {len(rates)} people: blinks, long blinks and "
            f"clenches a minute {rates.mean(0).round(2)}, at worst {rates.max(0).round(2)}"
        )


def neurofeedback(data: Path, chosen_on: bool) -> None:
    for name, settings in [
        *((name, ALPHA) for name in ORDINARY),
        ("eegmat", {}),
        ("eegmat", ALPHA | {"over": [4, 30]}),
        ("eegmmidb", THETA_OVER_BETA | {"channels": ["Fp1", "Fp2"]}),
    ]:
        rows, seen = [], set()
        for person, signal in people(data / name, chosen_on):
            if person in seen:
                continue
            seen.add(person)
            # The band's amplitude is doubled from 40 s on, by adding a copy of it.
            late = np.arange(signal.data.shape[1]) >= 40 * signal.sfreq
            low, high = settings.get("band", (8, 12))
            doubled = signal.data + late * signal.filtered(low - 0.5, high + 0.5)
            (times, rest), (_, raised) = (
                signal.levels(**settings),
                signal.levels(doubled, **settings),
            )
            if np.isnan(rest).all() or np.isnan(raised[times > 46]).all():
                print(f"{name} {person}: no level")
                continue
            steps = np.abs(np.diff(raised[~np.isnan(raised)]))
            rows.append([np.nanmedian(rest), np.nanstd(rest), np.nanmedian(raised[times > 46]),
                         np.nanmax(raised) > 0.9, steps.max(), np.isnan(rest).mean()])  # fmt: skip
        rest, spread, raised, passes, step, null = np.array(rows).T
        print(
            f"{name} {settings}, {len(rows)} people: at rest {rest.mean():.2f} "
            f"({rest.min():.2f} to {rest.max():.2f}), deviation {spread.mean():.2f}; doubled "
            f"{np.median(raised):.2f}, past 0.9 in {passes.sum():.0f}; largest step "
            f"{step.max():.2f}; null {null.mean():.2f}"
        )


def blinks_in_the_level(data: Path, chosen_on: bool) -> None:
    """How frontal theta over beta moves from just before a person's own blink to just after."""
    moves = []
    for _, signal in people(data / "eegmmidb", chosen_on):
        times, values = signal.levels(**THETA_OVER_BETA, channels=["Fp1", "Fp2"])
        starts = np.array([e["start"] for e in signal.switches("Fp1 Fp2") if e["start"] > 32])
        moves += [*(np.interp(starts + 1.5, times, values) - np.interp(starts, times, values))]
    print(f"Over {np.isfinite(moves).sum()} blinks, the mean move was {np.nanmean(moves):+.3f}")


if __name__ == "__main__":
    np.set_printoptions(suppress=True)
    for study in (gestures, false_alarms, neurofeedback, blinks_in_the_level):
        study(Path(sys.argv[1]), "--chosen-on" in sys.argv)
