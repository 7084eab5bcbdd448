"""One decision for each trial, whatever the model."""

import numpy as np
import pytest

from bci_server import BciError, Chunk, Marker, Pipeline, Settings
from tests.toy import load_toy, toy_eeg

IMAGERY = {"trial": {"start": 0.5, "end": 4.0}}


def eeg(seconds=40, **effort):
    """Noise in which `left=(20, 24)` weakens the channel that makes that class win."""
    layout, chunk = toy_eeg(seconds)
    for name, (start, stop) in effort.items():
        row = {"left": 2, "rest": 1, "right": 0}[name]
        chunk.data[row, (chunk.times >= start) & (chunk.times < stop)] *= 0.3
    return layout, chunk


def pieces(chunk, start=0.0, stop=np.inf, size=250):
    first, last = np.searchsorted(chunk.times, [start, stop])
    for at in range(first, last, size):
        part = slice(at, min(at + size, last))
        yield Chunk(chunk.data[:, part], chunk.times[part])


def feed(pipeline, items):
    return [event for item in items for event in pipeline.push(item)]


def play(signal, markers, model=None, size=250, **settings):
    pipeline = Pipeline(model or load_toy(spec=IMAGERY), signal[0], Settings(**settings))
    return feed(pipeline, [*markers, *pieces(signal[1], size=size)]) + pipeline.finish()


def only(kind, events):
    return [event for event in events if event["type"] == kind]


def test_it_answers_as_soon_as_it_is_sure_and_abstains_at_the_deadline():
    markers = [Marker(20, "decide"), Marker(30, "decide"), Marker(35, "decide", 2)]
    sure, unsure, short = only("decision", play(eeg(left=(20, 24)), markers))
    assert (sure["start"], sure["end"], sure["label"], sure["best"]) == (20, 21.5, "left", "left")
    assert sure["probability"] == sure["probabilities"]["left"] >= 0.9
    assert (unsure["end"], unsure["label"], short["end"]) == (34, None, 37)
    assert unsure["best"] in ("left", "right")
    assert sum(unsure["probabilities"].values()) == pytest.approx(1)


def test_signal_from_before_the_trials_onset_is_no_evidence():
    (decision,) = only("decision", play(eeg(left=(17, 20.3)), [Marker(20, "decide")]))
    assert decision["label"] is None


def test_a_cues_class_reaches_no_decision():
    signal = eeg(left=(20, 24), right=(30, 34))
    times = (10, 15, 20, 25, 30)
    runs = [
        only("decision", play(signal, [Marker(time, text) for time in times]))
        for text in ("decide", "left", "right")
    ]
    assert len(runs[0]) == len(times)
    truths = [{decision.pop("truth") for decision in run} for run in runs]
    assert truths == [{None}, {"left"}, {"right"}]
    assert runs[0] == runs[1] == runs[2]


def test_while_adapting_a_cue_reaches_only_later_decisions():
    def decisions(text):
        # Longer than the model's trial, so the label's windows end before the deadline.
        markers = [Marker(5, "left"), Marker(10, text, 15), Marker(30, "decide")]
        return only("decision", play(eeg(), markers, adapt="ftrl", confidence=0.999))

    left, right = decisions("left"), decisions("right")
    assert (left[1].pop("truth"), right[1].pop("truth")) == ("left", "right")
    assert left[:2] == right[:2]
    assert left[2]["probabilities"]["left"] > right[2]["probabilities"]["left"]


def test_decisions_do_not_depend_on_chunks_or_on_a_late_marker():
    layout, chunk = signal = eeg(left=(20, 24))
    markers = [Marker(time, "decide") for time in (10.1, 12.3, 20.2)]
    expected = only("decision", play(signal, markers))
    assert [decision["end"] for decision in expected] == [12, 16, 22]
    assert only("decision", play(signal, markers, size=7)) == expected
    pipeline = Pipeline(load_toy(spec=IMAGERY), layout)
    (late,) = only("decision", feed(pipeline, [*pieces(chunk, stop=22.2), markers[2]]))
    assert late | {"seq": 0} == expected[2] | {"seq": 0}


def test_options_leave_out_idle_classes_but_best_can_say_rest():
    model = load_toy(("left", "rest", "right"), {"commands": {"idle": ["rest"]}})
    texts = ["decide", "decide/rest, left", "decide/right"]
    events = play(eeg(rest=(20, 25)), [Marker(20, text) for text in texts], model)
    decisions = only("decision", events)
    assert [each["label"] for each in decisions] == ["rest", None, None]
    for each in decisions:
        assert each["best"] == "rest"
        assert each["probability"] == each["probabilities"]["rest"] > 0.9


def test_a_single_option_is_best_only_if_no_other_class_is_likelier():
    markers = [Marker(10, "decide/right"), Marker(20, "decide/right")]
    decisions = only("decision", play(eeg(left=(10, 15), right=(20, 25)), markers))
    assert [(d["label"], d["best"]) for d in decisions] == [(None, "left"), ("right", "right")]


def test_without_effort_no_option_is_sure_and_a_single_one_loses_to_rest():
    resting = {"effort": {"trial_prior": -3, "trial_weight": 0}}
    markers = [Marker(20, "decide"), Marker(20, "decide/right")]
    events = play(eeg(right=(20, 25)), markers, load_toy(spec=IMAGERY | resting))
    answers = [(each["label"], each["best"]) for each in only("decision", events)]
    assert answers == [(None, "right"), (None, "rest")]


@pytest.mark.parametrize(
    "marker",
    [
        Marker(20, "decide/left,banana"),
        Marker(20, "decide", 0.3),
        Marker(-60, "left"),
        Marker(30, "decide"),
        Marker(39.9, "decide"),
    ],
    ids=["unknown option", "too short", "expired", "flat signal", "at the end"],
)
def test_a_trial_with_no_usable_signal_still_gets_its_one_event(marker):
    layout, chunk = eeg()
    chunk.data[:, (chunk.times > 29) & (chunk.times < 35)] = 0
    (decision,) = only("decision", play((layout, chunk), [marker]))
    assert decision["label"] is decision["best"] is None


def test_a_trial_ends_even_if_its_deadline_falls_in_a_gap():
    layout, chunk = eeg()
    items = [Marker(20, "decide"), *pieces(chunk, stop=22.2), *pieces(chunk, 30)]
    (decision,) = only("decision", feed(Pipeline(load_toy(spec=IMAGERY), layout), items))
    assert (decision["end"], decision["label"]) == (22, None)


def test_a_truth_teaches_only_after_the_answer():
    layout, chunk = eeg()

    def ask(truth):
        pipeline = Pipeline(load_toy(spec=IMAGERY), layout, Settings(adapt="ftrl"))
        feed(pipeline, pieces(chunk, stop=20))
        trial = pipeline.decide(within=3, truth=truth)
        events = feed(pipeline, pieces(chunk, 20))
        assert only("decision", events) == [trial.decision]
        return trial.decision, only("prediction", events)[-1]["probabilities"]["left"]

    (first, left), (second, neither), (third, right) = map(ask, ("left", None, "right"))
    assert [each.pop("truth") for each in (first, second, third)] == ["left", None, "right"]
    assert first == second == third
    assert (first["start"], first["end"]) == (20, 23)
    assert left > neither > right


@pytest.mark.parametrize("bad", [{"among": ["up"]}, {"truth": "up"}, {"within": 0}])
def test_a_refused_question_opens_no_trial(bad):
    pipeline = Pipeline(load_toy(), eeg()[0])
    with pytest.raises(BciError):
        pipeline.decide(**bad)
    assert pipeline.finish() == []


def test_a_marker_locked_model_has_no_trials():
    model = load_toy(trigger="left")
    assert not only("decision", play(eeg(), [Marker(20, "left"), Marker(25, "decide")], model))
    with pytest.raises(BciError, match="free-running"):
        Pipeline(model, eeg()[0]).decide()


def test_evidence_is_shown_only_on_request():
    markers = [Marker(20, "decide", 3)]
    assert not only("evidence", play(eeg(), markers))
    events = play(eeg(), markers, evidence=True)
    shown = only("evidence", events)
    assert [each["end"] for each in shown if each["start"] == 20] == [20.5, 21, 21.5, 22, 22.5]
    assert sum(each["start"] is None for each in shown) == len(only("prediction", events))


def test_a_code_opens_a_trial_however_its_format_spells_it():
    markers = [Marker(10, "Stimulus/S  1"), Marker(20, "2.0"), Marker(30, "20")]
    events = play(eeg(), markers, labels={"S 1": "left", "2": "right"})
    assert [decision["start"] for decision in only("decision", events)] == [10, 20]


def test_the_first_window_begins_exactly_at_the_onset():
    # The grid's first window in this trial would begin at 21.
    markers = [Marker(20.1, "decide", 1.9)]
    plain, early, too_early = (
        only("decision", play(signal, markers))[0]["probabilities"]["left"]
        for signal in (eeg(), eeg(left=(20.5, 20.85)), eeg(left=(20, 20.35)))
    )
    assert early > plain + 0.05
    assert too_early == pytest.approx(plain, abs=0.02)


def test_a_lasting_bias_never_adds_up_to_a_sure_decision():
    layout, chunk = toy_eeg(90)
    chunk.data[2] *= 0.88
    events = play((layout, chunk), [Marker(1, "decide", 80)], load_toy(align=None))
    (decision,) = only("decision", events)
    assert (decision["best"], decision["label"]) == ("left", None)
