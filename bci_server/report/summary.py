"""What came of recordings, in sentences: for the terminal, and for the page."""

from collections.abc import Sequence

from bci_server.diagnostics.checkup import Tally
from bci_server.report.run import DecodedRun
from bci_server.scoring.sentences import (
    accuracy,
    commands,
    count,
    decisions,
    frames,
    symbols,
    typing,
)


def summary(runs: Sequence[DecodedRun]) -> list[str]:
    parts = (predictions, accuracy, decisions, commands, symbols, typing, frames)
    lines = (each(runs) for each in parts)
    return [line for line in lines if line]


def predictions(runs: Sequence[DecodedRun]) -> str:
    tally, seconds = Tally(), sum(run.recording.duration for run in runs)
    for prediction in (prediction for run in runs for prediction in run.predictions):
        tally.add(prediction["quality"], prediction["reasons"])
    return f"{count(tally.qualities.total(), 'prediction')} in {seconds:.0f} s: {tally.shares}."
