"""Predictions as CSV, one to a row."""

import csv
import io
import re
from collections.abc import Iterable, Iterator, Sequence

from bci_server.report.run import DecodedRun

_COLUMNS = "file seq start end trial truth label correct".split()
_LAST_COLUMNS = (
    "quality reasons marker command decision symbol best true_symbol final_symbol".split()
)


def csv_text(runs: Sequence[DecodedRun]) -> str:
    return to_csv(_prediction_rows(runs))


def to_csv(rows: Iterable[Iterable[object]]) -> str:
    """Every table that we write comes through here, so that no cell of it runs as a formula."""
    text = io.StringIO()
    csv.writer(text).writerows(
        (as_text(cell) if isinstance(cell, str) else cell for cell in row) for row in rows
    )
    return text.getvalue()


def _prediction_rows(runs: Sequence[DecodedRun]) -> Iterator[Sequence[object]]:
    classes = dict.fromkeys(name for run in runs if run.predictions for name in run.classes)
    yield [*_COLUMNS, *(f"p_{name}" for name in classes), *_LAST_COLUMNS]
    n_trials = 0
    for run in runs:
        # Where a cue and a `decide` marker share windows, the cue's trial has them.
        numbered = sorted(enumerate(run.trials, n_trials + 1), key=lambda pair: bool(pair[1].truth))
        trials = {
            window["seq"]: said
            for n, trial in numbered
            for said in [(n, trial.truth, trial.answer)]
            for window in trial.windows
        }
        n_trials += len(run.trials)
        commands = {command["seq"]: command["label"] for command in run.commands}
        decisions = {each["end"]: each["label"] for each in run.decisions if each["label"]}
        symbols = {e["seq"]: e["symbol"] for e in run.events if e["type"] == "selection"}
        final = {each.seq: (each.truth, each.answer) for each in run.symbols}
        for window in run.predictions:
            seq, label = window["seq"], window["label"]
            trial, truth, best = trials.get(seq, (None, None, None))
            reasons = (
                f"{fault} {' '.join(names)}".strip() for fault, names in window["reasons"].items()
            )
            yield (
                run.recording.name, seq, window["start"], window["end"],
                trial, truth, label, truth and int(label == truth),
                *(window["probabilities"].get(name) for name in classes),
                window["quality"], "; ".join(reasons), window["marker"],
                commands.get(seq), decisions.get(window["end"]), symbols.get(seq),
                best, *final.get(seq, (None, None)),
            )  # fmt: skip


def as_text(value: str) -> str:
    """Text that a spreadsheet would run as a formula gets an apostrophe, which marks it as text."""
    # Where semicolons part the columns, a spreadsheet starts a new cell after each.
    text = "".join(char if char.isprintable() else " " for char in value)
    if re.fullmatch(r"-\d+(\.\d+)?", text):
        return text
    return re.sub(r'(^|;)(?=[ "]*[=+\-@])', r"\1'", text)
