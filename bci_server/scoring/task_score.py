"""A run's score as a task shows it."""

from pydantic import BaseModel

from bci_server.scoring import sentences
from bci_server.scoring.run import Run
from bci_server.scoring.scores import scorable, score
from bci_server.scoring.sentences import count
from bci_server.scoring.trials import ScoredTrial

MOST_COMMANDS = 100


class TrialResult(BaseModel, use_attribute_docstrings=True):
    """A cued trial, or a speller's selection after any revision."""

    truth: str | None
    answer: str | None
    """Null if there was no usable signal, or no response."""
    sure: bool
    seconds: float | None = None
    """That the decision took."""


class TaskScore(BaseModel, use_attribute_docstrings=True):
    headline: str
    facts: list[str] = []
    """Sentences to show below it."""
    right: int = 0
    scored: int = 0
    chance: float | None = None
    beats_chance: bool | None = None
    trials: list[TrialResult] = []
    commands: list[str] = []
    """The newest 100."""


def task_score(run: Run) -> TaskScore:
    task = run.task
    if task and not task.decoded:
        result = TaskScore(
            headline=f"{count(run.progress, 'trial')} recorded",
            facts=["No model here knows these classes yet, so there is no score."],
        )
    elif run.symbols or (task and task.kind == "spelling"):
        result = _of_symbols(run)
    elif task and not task.plan:
        headline = count(len(run.commands), "command")
        result = TaskScore(headline=headline, facts=[sentences.commands([run])])
    else:
        result = _of_trials(run)
    result.facts = [fact for fact in (*result.facts, sentences.frames([run])) if fact]
    result.commands = [each["label"] for each in run.commands[-MOST_COMMANDS:]]
    return result


def _of_trials(run: Run) -> TaskScore:
    scored = scorable(run.trials)
    trials = [_result(trial) for trial in run.trials if trial.truth]
    facts = [sentences.accuracy([run]), sentences.decisions([run])]
    if not (found := score(scored)):
        headline = "No trial could be scored" if trials else "No trial was finished"
        return TaskScore(headline=headline, facts=facts if trials else [], trials=trials)
    right = sum(trial.answer == trial.truth for trial in scored)
    return TaskScore(
        headline=f"AUC {found.value:.2f}"
        if found.is_auc
        else f"{right} of {count(len(scored), 'trial')} right",
        facts=facts,
        right=right,
        scored=len(scored),
        chance=found.chance,
        beats_chance=found.beats_chance,
        trials=trials,
    )


def _result(trial: ScoredTrial) -> TrialResult:
    made = trial.decision
    return TrialResult(
        truth=trial.truth,
        answer=trial.answer,
        sure=bool(made and made["label"]),
        seconds=made["end"] - made["start"] if made else None,
    )


def _of_symbols(run: Run) -> TaskScore:
    symbols = run.symbols
    marks = [each.is_right for each in symbols if each.truth]
    silent = sum(not each.response for each in symbols)
    advice = "Check the electrodes, and count each flash."
    return TaskScore(
        headline=f"{sum(marks)} of {count(len(marks), 'symbol')} right"
        if marks
        else count(len(symbols), "selection"),
        facts=[f"No response was found for {count(silent, 'symbol')}. {advice}"] if silent else [],
        right=sum(marks),
        scored=len(marks),
        trials=[TrialResult(truth=s.truth, answer=s.answer, sure=s.response) for s in symbols],
    )
