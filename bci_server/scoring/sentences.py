"""What came of runs, in the sentences that a task, the terminal and the report all use."""

from collections import Counter
from collections.abc import Sequence
from statistics import median

from bci_server.scoring.run import Run
from bci_server.scoring.scores import scorable, score

TOLERABLE_DROPS = 0.1  # The share of frames that flicker can lose.


def accuracy(runs: Sequence[Run]) -> str:
    scored = scorable(trial for run in runs for trial in run.trials)
    if not (found := score(scored)):
        return "There are too few labelled trials with usable signal to give a score."
    left_out = sum(bool(trial.truth) for run in runs for trial in run.trials) - len(scored)
    others = f" {left_out} more had no usable signal, or were cut short."
    return f"{found}.{others if left_out else ''}"


def decisions(runs: Sequence[Run]) -> str:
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


def commands(runs: Sequence[Run]) -> str:
    counts = Counter(run.name_of(each["label"]) for run in runs for each in run.commands)
    listed = ", ".join(f"{label} x{n}" for label, n in counts.most_common())
    return f"{count(counts.total(), 'command')}: {listed}." if counts else ""


def symbols(runs: Sequence[Run]) -> str:
    spelt = [each for run in runs for each in run.symbols]
    marks = [each.is_right for each in spelt if each.truth]
    line = f"Spelt '{''.join(each.answer or '' for each in spelt)}'"
    return "" if not spelt else line + (f": {sum(marks)} of {len(marks)} right." if marks else ".")


def typing(runs: Sequence[Run]) -> str:
    typed = [run.transcript for run in runs]
    if not (n_keys := sum(each.n_keys for each in typed)):
        return ""
    line = f"Typed {count(sum(each.n_characters for each in typed), 'character')}"
    line += f" with {count(n_keys, 'key')}"
    if seconds := sum(each.seconds for each in typed):
        speed = sum((each.per_minute or 0) * each.seconds for each in typed) / seconds
        line += f", at {speed:.1f} characters a minute"
    return f"{line}."


def frames(runs: Sequence[Run]) -> str:
    dropped = sum(run.frames.dropped for run in runs)
    if not (due := dropped + sum(run.frames.drawn for run in runs)):
        return ""
    line = f"{dropped:,} of {count(due, 'frame')} ({dropped / due:.1%}) were dropped."
    return line + " That is enough to spoil the result." * (dropped > TOLERABLE_DROPS * due)


def count(n: int, noun: str) -> str:
    return f"{n:,} {noun}{'' if n == 1 else 's'}"
