"""Several recordings as a study: each one's result, and those pooled by person and day."""

import re
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from statistics import fmean
from typing import TypeVar

from bci_server.report.run import DecodedRun
from bci_server.report.table import to_csv
from bci_server.scoring.scores import (
    Score,
    accuracy_score,
    at_random,
    chance_level,
    scorable,
    score,
)

Key = TypeVar("Key", bound=Hashable)
UNKNOWN = "unknown"
_SLACK = 0.01  # Seconds.


@dataclass(frozen=True)
class Mark:
    """One trial or symbol."""

    identity: Hashable
    """The same in a task's recording and in that of its whole session."""
    truth: Hashable
    is_right: bool
    at_random: float


@dataclass
class Result:
    """One recording's, small enough to keep when its events have gone."""

    name: str
    participant: str
    date: datetime
    is_dated: bool
    """False if the date is only when the file was last written."""
    model: str
    sha256: str
    task: str
    unit: str
    """`trials` or `symbols`."""
    adapts: bool
    amplifier: str
    n_channels: int
    sfreq: float
    seconds: float
    loss: float
    source: Hashable
    """Equal for two recordings whose stamps are on one clock."""
    first_stamp: float
    marks: list[Mark] = field(default_factory=list)
    left_out: int = 0
    auc: float | None = None

    @property
    def condition(self) -> str:
        """Results are pooled only within one of these."""
        return f"{self.model or 'no model'}{', adapting' * self.adapts}: {self.unit}"

    def holds(self, other: "Result") -> bool:
        """Whether the other is a part of this one, as a task is of its whole session."""
        after, before = other.first_stamp - self.first_stamp, self.seconds - other.seconds
        return (
            other is not self
            and other.source == self.source
            and -_SLACK <= after <= before + _SLACK
        )

    @property
    def day(self) -> str:
        return f"{self.date:%Y-%m-%d}"


def result_of(run: DecodedRun, sha256: str | None = None) -> Result:
    """`sha256` is that of a model which decoded it afresh."""
    recording, header, layout = run.recording, run.recording.header, run.recording.layout
    path = Path(recording.name)
    named = re.match(r"sub-([A-Za-z0-9]+)", path.name)
    date = recording.date
    participant = recording.participant_code or (named[1] if named else UNKNOWN)
    # Only a session's own stamps tell that two files hold the same moment.
    source = (
        (participant, layout.name, date.date())
        if header and date and recording.stamps is not None
        else recording.name
    )
    result = Result(
        source=source,
        first_stamp=recording.origin,
        name=recording.name,
        participant=participant,
        date=date or datetime.fromtimestamp(path.stat().st_mtime).astimezone(),
        is_dated=bool(date),
        model=run.spec.name if run.spec else "",
        sha256=sha256 or (header.sha256 if header else ""),
        task=run.task.kind if run.task else "",
        unit="symbols" if run.symbols else "trials",
        adapts=bool(run.settings.adapt),
        amplifier=layout.amplifier,
        n_channels=len(layout.ch_names),
        sfreq=layout.sfreq,
        seconds=recording.duration,
        loss=run.signal.timing.loss,
    )
    trials = scorable(run.trials)
    if (found := score(trials)) and found.is_auc:
        result.auc = found.value
    elif found:
        result.left_out = sum(bool(trial.truth) for trial in run.trials) - len(trials)
        result.marks = [
            Mark((source, t.windows[0]["lsl_time"]), t.truth, t.answer == t.truth, at_random(t))
            for t in trials
        ]
    if run.symbols:
        stamps = {e["seq"]: e["lsl_time"] for e in run.events if e["type"] == "selection"}
        guess = 1 / len("".join(run.settings.speller.grid))
        # A speller can't know a text's commonest letter, so chance is one in the grid.
        result.marks = [
            Mark((source, stamps[each.seq]), None, each.is_right, guess)
            for each in run.symbols
            if each.truth
        ]
    return result


def pooled(results: Iterable[Result]) -> Score | None:
    """A trial that is in two of the recordings counts once."""
    if not (marks := {mark.identity: mark for each in results for mark in each.marks}.values()):
        return None
    chance = chance_level([mark.truth for mark in marks], fmean(mark.at_random for mark in marks))
    return accuracy_score([mark.is_right for mark in marks], chance)


def grouped(results: Iterable[Result], key: Callable[[Result], Key]) -> dict[Key, list[Result]]:
    groups = defaultdict(list)
    for each in results:
        groups[key(each)].append(each)
    return dict(groups)


def without_overlap(results: Iterable[Result], longest: bool) -> list[Result]:
    """Of recordings that hold one another, only the longest, or else only the shortest."""
    kept: list[Result] = []
    for each in sorted(results, key=lambda each: each.seconds, reverse=longest):
        if not any(other.holds(each) or each.holds(other) for other in kept):
            kept.append(each)
    return in_order(kept)


def in_order(results: Iterable[Result]) -> list[Result]:
    return sorted(results, key=lambda each: (each.participant, each.date))


def study_csv(results: Sequence[Result]) -> str:
    """A row for each recording."""
    header = (
        "file participant day date task model adapting seconds loss unit scored right left_out "
        "accuracy low high chance above_chance auc"
    )
    return to_csv([header.split(), *map(_row, in_order(results))])


def _row(each: Result) -> list[object]:
    found = pooled([each])
    figures = (found.value, *found.interval, found.chance) if found else ()
    return [
        each.name, each.participant, each.day, each.date.isoformat(timespec="seconds"),
        each.task, each.model, int(each.adapts), round(each.seconds, 1), round(each.loss, 4),
        each.unit, len(each.marks), sum(mark.is_right for mark in each.marks), each.left_out,
        *([*(round(x, 4) for x in figures), int(found.beats_chance)] if found else [None] * 5),
        each.auc and round(each.auc, 4),
    ]  # fmt: skip
