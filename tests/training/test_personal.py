"""A personal model from one cued recording, with nothing but the base install."""

import subprocess
import sys

import numpy as np
import pytest

from bci_server import decode
from bci_server.errors import BciError
from bci_server.pipeline.model.model import Model
from bci_training.personal import train_personal
from tests.training.planted import make_raw

CAP = ["C3", "Cz", "C4", "Pz", "O1", "O2"]
WITHOUT_EXTRA = """
import sys

class Hide:
    def find_spec(self, name, path, target=None):
        if name in ("torch", "sklearn", "skl2onnx", "pyriemann", "onnxscript", "joblib"):
            raise ModuleNotFoundError(name)

sys.meta_path.insert(0, Hide())
from bci_server.cli import main
main()
"""


def record(path, classes, n_trials, effect="rhythm", seed=0, **others):
    raw = make_raw(CAP, classes, effect, n_trials, seed, 250, person=1, **others)
    raw.annotations.append(raw.annotations.onset + 4, 2, ["pause"] * n_trials)
    raw.save(path, verbose=0)
    return path


@pytest.mark.parametrize(
    ("classes", "effect"),
    [(["feet", "sing"], "rhythm"), (["a", "b", "c"], "rhythm"), (["11Hz", "9Hz"], "flicker")],
)
def test_it_learns_any_classes_and_decides_on_another_day(tmp_path, classes, effect):
    personal = train_personal(record(tmp_path / "a_raw.fif", classes, 5 * len(classes), effect))
    assert (personal.classes, personal.trials) == (tuple(classes), 5 * len(classes))
    assert personal.accuracy >= 0.9 and not personal.at_chance
    later = make_raw(CAP, classes, effect, 12, 1, 500, person=1).apply_function(lambda x: 3 * x)
    events = decode(later, Model(personal.content, "mine"))
    answers = [event["best"] for event in events if event["type"] == "decision"]
    assert np.mean(answers == later.annotations.description) >= 0.9


def test_cues_that_mean_nothing_are_said_to_be_at_chance(tmp_path):
    personal = train_personal(record(tmp_path / "a_raw.fif", ["a", "b"], 30, "flicker"))
    assert personal.at_chance and "at chance" in personal.verdict
    events = decode(make_raw(CAP, ["a", "b"], "flicker", 10, 1), Model(personal.content, "mine"))
    assert sum(event["type"] == "decision" and bool(event["label"]) for event in events) <= 1


@pytest.mark.parametrize(
    ("classes", "message"),
    [(None, "'a' has 4 usable trials"), (["a", "typo"], "'typo' has 0"), (["a"], "two classes")],
)
def test_too_little_is_refused(tmp_path, classes, message):
    with pytest.raises(BciError, match=message):
        train_personal(record(tmp_path / "a_raw.fif", ["a", "b"], 9), classes)


def test_finetune_needs_no_train_extra(tmp_path):
    path = record(tmp_path / "a_raw.fif", ["left", "right"], 12)
    old, new = tmp_path / "a.onnx", tmp_path / "b.onnx"
    command = [sys.executable, "-c", WITHOUT_EXTRA, "finetune", path, "--out"]
    assert b"Wrote" in subprocess.check_output([*command, old, "--model", "motor-imagery"])
    assert b"better than chance" in subprocess.check_output([*command, new])
