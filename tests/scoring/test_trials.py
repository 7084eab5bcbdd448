"""Scoring a live event stream, and a recording's events with their markers."""

import pytest

from bci_server import Marker, Pipeline
from bci_server.scoring.scores import accuracy_score, chance_level, scorable, score
from bci_server.scoring.trials import TrialLog
from tests.pipeline.test_decisions import IMAGERY, eeg, feed, pieces, play
from tests.toy import load_toy

CUES = [Marker(10, "left"), Marker(20, "right"), Marker(30, "right")]
EFFORT = {"left": (10, 14), "right": (20, 24)}


def logged(items):
    log = TrialLog(load_toy(spec=IMAGERY).spec, {})
    for item in items:
        log.add(item)
    return log


def marks(log):
    return [(trial.start, trial.truth, trial.answer) for trial in scorable(log.trials())]


def test_the_live_score_grows_with_each_decision_and_ends_as_the_recordings():
    events, live, counts = play(eeg(**EFFORT), CUES), logged([]), []
    for event in events:
        live.add(event)
        if event["type"] == "decision":
            counts.append(score(scorable(live.trials())).n_trials)
    assert counts == [1, 2, 3]
    assert marks(live)[:2] == [(10, "left", "left"), (20, "right", "right")]
    assert marks(live) == marks(logged([*CUES, *events]))


def test_decisions_recorded_without_a_truth_get_that_of_their_cue():
    events = play(eeg(**EFFORT), CUES)
    old = [{key: event[key] for key in event if key != "truth"} for event in events]
    estimated = [Marker(cue.time + 0.1, cue.text) for cue in CUES]
    assert marks(logged(old)) == []
    assert marks(logged([*estimated, *old])) == marks(logged(events))


def test_a_cue_keeps_its_own_decision_beside_a_decide_marker():
    markers = [Marker(10, "decide/rest,right"), Marker(10, "left")]
    assert marks(logged([*markers, *play(eeg(**EFFORT), markers)])) == [(10, "left", "left")]


@pytest.mark.parametrize("cues", [[], CUES[:1]])
def test_a_trial_asked_for_with_a_truth_counts_once(cues):
    layout, chunk = eeg(**EFFORT)
    pipeline = Pipeline(load_toy(spec=IMAGERY), layout)
    events = feed(pipeline, [*cues, *pieces(chunk, stop=10)])
    pipeline.decide(truth="left")
    events += feed(pipeline, pieces(chunk, 10))
    assert marks(logged([*cues, *events])) == [(10, "left", "left")]


def test_a_lone_option_that_wins_does_not_raise_chance():
    model, (layout, chunk) = (
        load_toy(spec={**IMAGERY, "commands": {"idle": ["left"]}}),
        eeg(**EFFORT),
    )
    pipeline, log = Pipeline(model, layout), TrialLog(model.spec, {})
    for event in feed(pipeline, [*CUES[:2], *pieces(chunk)]):
        log.add(event)
    trials = scorable(log.trials())
    assert list(trials[1].decision["probabilities"]) == ["right"]
    assert score(trials).chance == 0.5


def test_chance_is_the_commonest_class_unless_only_one_was_cued():
    assert [chance_level(cued, 1 / 3) for cued in ("aaab", "abc", "aaaa")] == [0.75, 1 / 3, 1 / 3]
    # Of ten tosses, nine or more come up 1.1% of the time, and eight or more 5.5%.
    beats = [accuracy_score([n < right for n in range(10)], 0.5).beats_chance for right in (8, 9)]
    assert beats == [False, True]
