import numpy as np
import pytest
from scipy.special import softmax
from sklearn.metrics import balanced_accuracy_score, roc_auc_score

from bci_server.models import load_model
from bci_server.pipeline.settings import Settings
from bci_training.data.runs import Run
from bci_training.evaluation.metrics import (
    Scored,
    bits,
    calibration_error,
    command_figures,
    decision_figures,
    decoding_figures,
)
from bci_training.evaluation.playback import play
from bci_training.tuning import fit_temperature, inner_folds
from tests.training.planted import make_raw, small_recipe


def test_figures_agree_with_scikit_learn():
    rng = np.random.default_rng(0)
    truth = rng.choice(3, 300, p=(0.6, 0.3, 0.1))
    probabilities = softmax(rng.integers(3, size=(300, 3)) + np.eye(3)[truth], axis=1)
    rows = np.arange(300)
    figures = decoding_figures(Scored(probabilities, truth, rows, np.ones(300), rows + 1.0))
    assert figures["auc"] == pytest.approx(roc_auc_score(truth, probabilities, multi_class="ovr"))
    answers = probabilities.argmax(axis=1)
    assert figures["balanced_accuracy"] == pytest.approx(balanced_accuracy_score(truth, answers))
    assert figures["first_minute_accuracy"] == (answers == truth)[:60].mean()
    assert figures["chance"] == (truth == 0).mean()


def test_a_trial_s_answer_is_the_mean_of_its_windows_among_the_classes_asked_for():
    events = [
        {"probabilities": {"a": a, "b": 0.2 - a, "rest": 0.8}, "truth": truth, "trial": trial}
        | {"since_cue": 1, "elapsed": 1 + 10 * trial}
        for a, truth, trial in [(0.19, "a", 0), (0.09, "a", 0), (0.08, "a", 0), (0, "rest", 1)]
    ]
    figures = decoding_figures(Scored.of(events, ("a", "b")))
    assert (figures["window_accuracy"], figures["trial_accuracy"]) == (1 / 3, 1)
    assert "auc" not in figures


def test_commands_are_scored_over_the_whole_recording():
    predictions = [
        {"type": "prediction", "elapsed": cue + 4, "since_cue": 4, "trial": cue, "truth": truth}
        for cue, truth in [(0, "left"), (10, "right"), (20, "left"), (26, "left")]
    ]
    commands = [
        {"type": "command", "elapsed": elapsed, "label": "left"} for elapsed in (2, 4, 7, 13)
    ]
    assert command_figures(predictions + commands, small_recipe().spec) == {
        "commands_right": 2 / 4,
        "commands_right_in_trials": 2 / 3,
        "trials_with_command": 2 / 4,
        "time_to_command": 2.5,
        "right_commands_per_minute": 4,
        "false_commands_per_minute": 4,
    }


def test_bits_and_calibration_error_by_hand():
    assert (bits(1, 4), bits(0.2, 2), round(bits(0.9, 2), 3)) == (2, 0, 0.531)
    probabilities = np.array([[0.95, 0.05]] * 2 + [[0.35, 0.65]] * 2)
    assert calibration_error(probabilities, np.array([0, 1, 1, 1])) == pytest.approx(0.4)


def test_temperature_undoes_overconfidence():
    rng = np.random.default_rng(0)
    logits = rng.standard_normal((4000, 3))
    labels = (logits + rng.gumbel(size=logits.shape)).argmax(axis=1)
    assert fit_temperature(3 * logits, labels) == pytest.approx(3, rel=0.1)


def test_inner_folds_keep_people_apart():
    people = np.repeat(list("abcde"), 3)
    folds = list(inner_folds(people, 3))
    assert sorted(np.concatenate([scored for _, scored in folds])) == list(range(15))
    assert not any(set(people[fitted]) & set(people[scored]) for fitted, scored in folds)


def test_decisions_at_rest_are_counted_apart():
    spec = load_model("ssvep").spec
    answers = [
        ("13Hz", "13Hz", "13Hz", 2),
        ("13Hz", "17Hz", "17Hz", 4),
        ("17Hz", "17Hz", None, 5),
        ("21Hz", None, None, 0),
        ("rest", "13Hz", "13Hz", 1),
        ("rest", "13Hz", None, 5),
    ]
    events = [
        {"type": "decision", "truth": truth, "best": best, "label": label, "start": 0, "end": end}
        for truth, best, label, end in answers
    ]
    assert decision_figures(events, spec) == {
        "decision_accuracy": 0.5,
        "sure_decisions": 0.5,
        "sure_decisions_right": 0.5,
        "sure_at_rest": 0.5,
        "time_to_decision": 3,
        "sure_count": 2,
        "sure_right_with_rest": 1 / 3,
        "sure_count_with_rest": 3,
    }


def test_a_model_with_no_class_for_rest_is_asked_at_its_markers_too(tmp_path):
    model, path = load_model("motor-imagery"), tmp_path / "a_raw.fif"
    make_raw(["C3", "Cz", "C4"], ["left", "T0"], "rhythm", 4, seed=1).save(path, verbose="error")
    events = play(model, [Run(path)], Settings(), rest=["T0"])
    truths = [event["truth"] for event in events if event["type"] == "decision"]
    assert sorted(truths) == ["left", "left", "rest", "rest"]
    assert "sure_at_rest" in decision_figures(events, model.spec)


@pytest.mark.parametrize(("n", "pace", "given"), [(20, 6, True), (200, 0.2, False), (2, 60, False)])
def test_a_bit_rate_needs_many_real_choices(n, pace, given):
    trials = np.arange(n)
    scored = Scored(np.eye(2)[trials % 2], trials % 2, trials, np.ones(n), 1.0 + pace * trials)
    assert decoding_figures(scored).get("bits_per_minute") == (60 / pace if given else None)
