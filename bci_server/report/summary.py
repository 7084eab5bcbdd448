"""What came of a run, in sentences: for the terminal, and for the page."""

from collections import Counter
from collections.abc import Sequence
from statistics import median

from bci_server.diagnostics.checkup import Tally
from bci_server.report.run import DecodedRun
from bci_server.scoring.scores import scorable, score


def summary(runs: Sequence[DecodedRun]) -> list[str]:
    lines = (each(runs) for each in (predictions, accuracy, decisions, commands, symbols))
    return [line for line in lines if line]


def predictions(runs: Sequence[DecodedRun]) -> str:
    tally, seconds = Tally(), sum(run.recording.duration for run in runs)
    for prediction in (prediction for run in runs for prediction in run.predictions):
        tally.add(prediction["quality"], prediction["reasons"])
    return f"{count(tally.qualities.total(), 'prediction')} in {seconds:.0f} s: {tally.shares}."


def accuracy(runs: Sequence[DecodedRun]) -> str:
    scored = scorable(trial for run in runs for trial in run.trials)
    if not (found := score(scored)):
        return "There are too few labelled trials with usable signal to give a score."
    left_out = sum(bool(trial.truth) for run in runs for trial in run.trials) - len(scored)
    return f"{found}." + (f" {left_out} more had no usable signal." if left_out else "")


def decisions(runs: Sequence[DecodedRun]) -> str:
    asked = [(trial, trial.decision) for run in runs for trial in run.trials if trial.decision]
    sure = [(trial, decision) for trial, decision in asked if decision["label"]]
    if not sure:
        return f"{count(len(asked), 'decision')}, none of them sure." if asked else ""
    seconds = median(decision["end"] - decision["start"] for _, decision in sure)
    line = f"{count(len(asked), 'decision')}: {len(sure)} sure, after a median of {seconds:.1f} s"
    if marks := [decision["label"] == trial.truth for trial, decision in sure if trial.truth]:
        line += f"; {sum(marks)} of the {len(marks)} with a known truth were right"
    idle = runs[0].spec.commands.idle if runs[0].spec else ()
    if resting := sum(trial.truth in idle for trial, _ in asked):
        line += f". The cue was to rest in {count(resting, 'trial')}, where unsure is right"
    return f"{line}."


def commands(runs: Sequence[DecodedRun]) -> str:
    counts = Counter(command["label"] for run in runs for command in run.commands)
    listed = ", ".join(f"{label} x{n}" for label, n in counts.most_common())
    return f"{count(counts.total(), 'command')}: {listed}." if counts else ""


def symbols(runs: Sequence[DecodedRun]) -> str:
    spelt = [each for run in runs for each in run.symbols]
    marks = [each.symbol == each.truth for each in spelt if each.truth]
    line = f"Spelt '{''.join(each.symbol for each in spelt)}'"
    return "" if not spelt else line + (f": {sum(marks)} of {len(marks)} right." if marks else ".")


def count(n: int, noun: str) -> str:
    return f"{n:,} {noun}{'' if n == 1 else 's'}"
