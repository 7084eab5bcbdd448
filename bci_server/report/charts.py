"""The report's charts, as inline SVG that takes its colours from the page."""

from collections.abc import Iterable, Mapping, Sequence
from html import escape
from itertools import groupby

import numpy as np

from bci_server.pipeline.data import Array
from bci_server.report.run import DecodedRun
from bci_server.scoring.scores import Score, score
from bci_server.scoring.trials import ScoredTrial

WIDTH, LEFT, RIGHT = 900, 84, 16
ROW, LANE = 18, 40
COLUMNS = 400  # A long recording is averaged into this many, so that the page stays small.
N_COLOURS = 6


class Canvas:
    """A plot whose x axis runs from 0 to `span`."""

    def __init__(self, span: float, height: float, title: str) -> None:
        self._span, self._height, self._title = max(span, 1e-9), height, title
        self._parts: list[str] = []

    def x(self, value: float) -> float:
        return LEFT + (WIDTH - LEFT - RIGHT) * min(max(value / self._span, 0), 1)

    def bar(
        self, start: float, end: float, top: float, height: float, css: str, tip: str = ""
    ) -> None:
        left, width = self.x(start), max(self.x(end) - self.x(start), 1)
        self._parts.append(
            f'<rect class="{css}" x="{left:.1f}" y="{top:.1f}" width="{width:.1f}" '
            f'height="{height:.1f}">{f"<title>{escape(tip)}</title>" if tip else ""}</rect>'
        )

    def path(self, points: Iterable[tuple[float, float]], css: str) -> None:
        joined = " ".join(f"{self.x(value):.1f},{y:.1f}" for value, y in points)
        self._parts.append(f'<polyline class="{css}" points="{joined}"/>')

    def label(self, text: str, y: float) -> None:
        shown = text if len(text) <= 11 else text[:10] + "\u2026"
        self._text(shown, LEFT - 8, y + 4, "end")

    def level(self, text: str, y: float) -> None:
        self.path([(0, y), (self._span, y)], "grid")
        self.label(text, y)

    def svg(self, is_time: bool = True) -> str:
        steps = (1, 2, 5, 10, 30, 60, 120, 300, 600, 1800, 3600) if is_time else (1, 2, 5)
        scaled = (step * 10**power for power in range(9) for step in steps)
        step = next(step for step in scaled if self._span / step <= 10)
        for value in range(0 if is_time else step, int(self._span) + 1, step):
            text = f"{value // 60}:{value % 60:02}" if is_time else str(value)
            self._text(text, self.x(value), self._height + 18, "middle")
        return (
            # On a phone it scrolls, since its text would shrink past reading.
            f'<div class="chart" tabindex="0" role="img" aria-label="{escape(self._title)}">'
            f'<svg viewBox="0 0 {WIDTH} {self._height + 24:g}">{"".join(self._parts)}</svg></div>'
        )

    def _text(self, text: str, x: float, y: float, anchor: str) -> None:
        self._parts.append(
            f'<text x="{x:.1f}" y="{y:.1f}" text-anchor="{anchor}">{escape(text)}</text>'
        )


def colour(classes: Sequence[str], name: str | None) -> str:
    return f"class-{classes.index(name) % N_COLOURS}" if name in classes else "unsure"


def probabilities(run: DecodedRun) -> str:
    """Each class's probability over time, under the cues, decisions and commands."""
    classes, span, origin = run.classes, run.recording.duration, run.origin
    rows: dict[str, list[tuple[float, float, str | None]]] = {
        "Cue": [
            (t.start, t.windows[-1]["end"], t.truth) for t in run.trials if t.truth and t.windows
        ],
        "Decision": [(each["start"], each["end"], each["label"]) for each in run.decisions],
        "Command": [(e["end"], e["end"] + span / 300, e["label"]) for e in run.commands],
    }
    rows = {name: bars for name, bars in rows.items() if bars}
    top, height = len(rows) * ROW, len(classes) * (LANE + 6)
    canvas = Canvas(span, top + height, "The probability of each class over time")
    for row, (name, bars) in enumerate(rows.items()):
        canvas.label(name, row * ROW + 7)
        for start, end, label in bars:
            tip = run.name_of(label) or "unsure"
            canvas.bar(start - origin, end - origin, row * ROW, 14, colour(classes, label), tip)
    usable = [window for window in run.predictions if window["quality"] != "bad"]
    times = np.array([window["end"] - origin for window in usable])
    for lane, name in enumerate(classes):
        bottom = top + (lane + 1) * (LANE + 6)
        canvas.label(run.name_of(name) or name, bottom - LANE / 2)
        canvas.bar(0, span, bottom - LANE, LANE, "empty")
        values = np.array([window["probabilities"][name] for window in usable])
        for stretch in _stretches(times, values, span):
            curve = [(time, bottom - LANE * value) for time, value in stretch]
            outline = [(curve[0][0], bottom), *curve, (curve[-1][0], bottom)]
            canvas.path(outline, f"area {colour(classes, name)}")
    return canvas.svg()


def accuracy(run: DecodedRun, trials: Sequence[ScoredTrial], overall: Score) -> str:
    """The score so far after each trial, over the range that guessing would give."""
    n, top, height = len(trials), 8 if overall.is_auc else ROW + 12, 150
    canvas = Canvas(n, top + height, "The score so far, trial by trial, against chance")

    def y(value: float) -> float:
        return top + height * (1 - value)

    counts = np.unique(np.linspace(1, n, min(n, 120)).round().astype(int)).tolist()
    scores = [found for count in counts if (found := score(trials[:count], overall.chance))]
    edge = [(each.n_trials, y(each.luck)) for each in scores]
    canvas.path([(edge[0][0], y(0)), *edge, (n, y(0))], "luck")
    for share in (0, 0.25, 0.5, 0.75, 1):
        canvas.level(overall.spell(share), y(share))
    canvas.path([(0, y(overall.chance)), (n, y(overall.chance))], "chance")
    canvas.path(((each.n_trials, y(each.value)) for each in scores), "trace score")
    if not overall.is_auc:
        canvas.label("Trial", 7)
        for at, trial in enumerate(trials):
            truth, answer = run.name_of(trial.truth), run.name_of(trial.answer)
            tip = f"Trial {at + 1}: {truth}, decoded as {answer}"
            # Shape as well as colour tells right from wrong.
            mark = (0, 14, "good") if trial.answer == trial.truth else (8, 6, "bad")
            canvas.bar(at + 0.1, at + 0.9, *mark, tip)
    return canvas.svg(is_time=False)


def learning_curve(curves: Mapping[str, Sequence[float]], chance: float) -> str:
    """Each person's accuracy at their first step, their second, and so on."""
    span, height = max(map(len, curves.values())) + 0.5, 190
    canvas = Canvas(span, height, "Each person's accuracy, step by step")

    def y(value: float) -> float:
        return height - 180 * value

    for share in (0, 0.25, 0.5, 0.75, 1):
        canvas.level(f"{share:.0%}", y(share))
    canvas.path([(0, y(chance)), (span, y(chance))], "chance")
    for who, values in curves.items():
        css, half = colour(list(curves), who), span / 250
        canvas.path(((step, y(value)) for step, value in enumerate(values, 1)), f"trace {css}")
        for step, value in enumerate(values, 1):
            canvas.bar(step - half, step + half, y(value) - 3, 6, css, f"{who}: {value:.0%}")
    return canvas.svg(is_time=False)


def strips(rows: Mapping[str, Sequence[tuple[float, str]]], span: float) -> str:
    """A row for each name, from its states at moments half a second apart."""
    canvas = Canvas(span, len(rows) * ROW, "Signal quality and loss over time")
    width = max(0.5, span / COLUMNS)
    worst = {"good": 0, "degraded": 1, "bad": 2}.__getitem__
    for row, (name, states) in enumerate(rows.items()):
        canvas.label(name, row * ROW + 7)
        canvas.bar(0, span, row * ROW, 14, "empty")
        columns = [
            (column, max((state for _, state in group), key=worst))
            for column, group in groupby(states, lambda pair: int(pair[0] / width))
        ]
        # Neighbours in the same state are drawn as one bar.
        runs = groupby(enumerate(columns), lambda pair: (pair[1][0] - pair[0], pair[1][1]))
        for (_, state), group in runs:
            found = [column for _, (column, _) in group]
            canvas.bar(found[0] * width, (found[-1] + 1) * width, row * ROW, 14, state, state)
    return canvas.svg()


def _stretches(times: Array, values: Array, span: float) -> Iterable[list[tuple[float, float]]]:
    """Means over short columns of time, parted wherever there is a gap."""
    if not len(times):
        return
    width = span / COLUMNS
    _, column = np.unique((times / width).astype(int), return_inverse=True)
    times, values = (np.bincount(column, each) / np.bincount(column) for each in (times, values))
    for part in np.split(np.arange(len(times)), np.flatnonzero(np.diff(times) > 2 * width + 1) + 1):
        yield list(zip(times[part].tolist(), values[part].tolist(), strict=True))
