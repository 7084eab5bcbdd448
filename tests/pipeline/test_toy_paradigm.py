"""A whole paradigm in one file, as `docs/architecture.md` describes."""

import numpy as np
import pytest

from bci_server import BciError, Chunk, Pipeline
from bci_server.pipeline.events import Command
from bci_server.pipeline.paradigms.paradigm import Paradigm
from bci_server.pipeline.paradigms.registry import PARADIGMS
from tests.toy import load_toy, toy_eeg


class Streak(Paradigm):
    """Commands a class once it has won three windows in a row, and counts its commands."""

    def __init__(self, predictor):
        super().__init__(predictor)
        self.winners, self.n_commands = [], 0

    def on_prediction(self, decoded, window):
        self.winners = [*self.winners[-2:], decoded.probabilities.argmax()]
        if self.winners.count(self.winners[0]) == 3:
            label = self.predictor.classes[self.winners.pop()]
            self.winners, self.n_commands = [], self.n_commands + 1
            when = {"seq": decoded.seq, "end": decoded.end, "lsl_time": decoded.lsl_time}
            yield Command(type="command", **when, label=label, confidence=1.0)

    def interrupt(self):
        self.winners = []

    def snapshot(self):
        return {"streak.count": np.array(self.n_commands)}

    def restore(self, snapshot):
        self.n_commands = int(snapshot["streak.count"])


@pytest.fixture
def model():
    return load_toy(spec={"paradigm": "streak"}, align=None)


def commands(pipeline, chunk, start, stop):
    weak_c4 = chunk.data * np.array([1, 1, 0.3, 1])[:, None]
    part = slice(round(start * 250), round(stop * 250))
    events = pipeline.push(Chunk(weak_c4[:, part], chunk.times[part]))
    return [(each["end"], each["label"]) for each in events if each["type"] == "command"]


def test_a_new_paradigm_hears_windows_and_gaps_and_is_saved(model, monkeypatch):
    monkeypatch.setitem(PARADIGMS, "streak", Streak)
    layout, chunk = toy_eeg(12)
    pipeline = Pipeline(model, layout)
    assert commands(pipeline, chunk, 0, 4.5) == [(2.0, "left"), (3.5, "left")]
    # The two windows before the gap don't count towards the next streak.
    assert commands(pipeline, chunk, 8, 10) == [(10.0, "left")]

    tomorrow = Pipeline(model, layout)
    tomorrow.restore(pipeline.snapshot())
    assert len(commands(tomorrow, chunk, 0, 2)) == 1
    assert tomorrow.snapshot()["streak.count"] == 4


def test_an_unknown_paradigm_asks_for_an_upgrade(model):
    with pytest.raises(BciError, match=r"'streak'.*Upgrade"):
        Pipeline(model, toy_eeg()[0])
