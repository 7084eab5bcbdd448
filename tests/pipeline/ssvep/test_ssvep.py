"""Long looks at flicker. The signal is made up, so these test plumbing and claim no accuracy."""

import numpy as np
import pytest

from bci_server import BciError, Chunk, Marker, Pipeline, Settings, load_model
from bci_server.pipeline.paradigms.ssvep.frequency_check import clashes
from tests.pipeline.test_decisions import feed, only, pieces
from tests.toy import toy_eeg

CAP = ("O1", "O2", "P7", "P8")
PATTERN = np.array([1, 0.8, 0.2, -0.3])[:, None]


def looking(seconds, looks=(), microvolts=5, seed=0):
    """Noise with a response in each of `looks`, which are (start, rate) and last 5 s."""
    layout, chunk = toy_eeg(seconds, ch_names=CAP, seed=seed)
    for start, rate in looks:
        during = (chunk.times >= start) & (chunk.times < start + 5)
        chunk.data[:, during] += (
            microvolts * PATTERN * np.sin(2 * np.pi * rate * chunk.times[during])
        )
    return layout, chunk


def play(signal, markers=(), rates=(14, 14.6, 19), profile=None, size=250):
    pipeline = Pipeline(load_model("ssvep"), signal[0], Settings(frequencies=rates))
    if profile:
        pipeline.restore(profile)
    return pipeline, feed(pipeline, [*markers, *pieces(signal[1], size=size)])


def test_a_long_look_tells_apart_rates_that_one_window_cannot():
    looks = [(5, 14), (12, 14.6), (19, 14.6), (26, 14)]
    markers = [Marker(time, "decide") for time in (5, 12, 19, 26, 34)]
    events = play(looking(40, looks), markers)[1]
    labels = [decision["label"] for decision in only("decision", events)]
    assert labels == ["14Hz", "14.6Hz", "14.6Hz", "14Hz", None]


def test_neither_a_cues_class_nor_the_chunks_change_a_decision_or_a_command():
    signal = looking(20, [(5.2, 19), (12.1, 14)])
    runs = [
        play(signal, [Marker(5.2, text), Marker(12.1, text)], size=size)[1]
        for text, size in (("decide", 250), ("14Hz", 250), ("rest", 250), ("decide", 33))
    ]
    found = [
        [
            (event["end"], event["label"])
            for event in run
            if event["type"] in ("decision", "command")
        ]
        for run in runs
    ]
    assert [label for _, label in found[0]] == ["19Hz", "19Hz", "14Hz", "14Hz"]
    assert found[0] == found[1] == found[2] == found[3]
    answers = [[each | {"truth": None} for each in only("decision", run)] for run in runs]
    assert answers[0] == answers[1] == answers[2]


def test_a_decision_comes_between_windows_and_leaves_the_other_events_alone():
    signal = looking(30, [(5.1, 19), (12.2, 14)])
    markers = [Marker(time, "decide") for time in (5.1, 12.2, 20)]
    whole, live = (play(signal, markers, size=size)[1] for size in (30 * 250, 25))
    ends = [each["end"] for each in only("decision", whole)]
    assert [end % 0.5 > 0 for end in ends] == [True, True, False]  # The last is a deadline.
    assert ends == [each["end"] for each in only("decision", live)]
    unasked = play(signal, size=25)[1]
    assert only("command", unasked)
    assert [each for each in live if each["type"] != "decision"] == unasked


def test_a_live_session_wakes_between_windows_only_while_a_trial_counts():
    layout, chunk = looking(12)
    pipeline = Pipeline(load_model("ssvep"), layout, live=True)
    pipeline.push(Marker(4, "decide", 3))
    at, wakes = 0, []
    while (stop := at + pipeline.frontend.samples_needed) < len(chunk.times):
        pipeline.push(Chunk(chunk.data[:, at:stop], chunk.times[at:stop]))
        wakes.append(at := stop)
    seconds, waits = np.array(wakes[1:]) / layout.sfreq, np.diff(wakes) / layout.sfreq
    during = (seconds > 5.6) & (seconds < 7.1)
    assert waits[during] == pytest.approx([0.125] * 12, abs=0.01)
    assert waits[~during] == pytest.approx(0.5, abs=0.01)


def test_a_truth_labels_no_more_windows_than_the_step_gives():
    layout, chunk = looking(10)
    pipeline = Pipeline(load_model("ssvep"), layout)
    trial = pipeline.decide(truth="13Hz")
    pipeline.push(chunk)
    assert len(trial.windows) == 29
    assert [each.end for each in trial.windows if each.labelled] == [*np.arange(1.5, 5.1, 0.5)]


def test_a_look_gives_one_command_however_long_and_the_next_look_another():
    looks = [(5, 14), (10, 14), (15, 14), (25, 14), (30, 19)]
    commands = only("command", play(looking(36, looks))[1])
    assert [(each["end"] // 5 * 5, each["label"]) for each in commands] == [
        (5, "14Hz"), (25, "14Hz"), (30, "19Hz"),
    ]  # fmt: skip


def test_a_profile_keeps_the_users_scalp_pattern_for_the_same_rates():
    practice = looking(62, [(time, (14, 19)[time % 4 // 2]) for time in range(2, 60, 6)])
    profile = play(practice)[0].snapshot()
    without = {key: value for key, value in profile.items() if not key.startswith("flicker.")}

    def probability(snapshot, **options):
        markers = [Marker(0, "decide", 1.5)]
        events = play(looking(3, [(0, 19)], 4, seed=1), markers, profile=snapshot, **options)[1]
        return only("decision", events)[0]["probabilities"]["19Hz"]

    assert probability(profile) > probability(without)
    other = (9, 15, 19)
    assert probability(profile, rates=other) == probability(without, rates=other)
    with pytest.raises(BciError, match="damaged"):
        probability(profile | {"flicker.spectra": profile["flicker.spectra"] * np.nan})


@pytest.mark.parametrize(
    ("rates", "warning"),
    [((13, 13.3, 21), "13 and 13.3 Hz are too close"), ((7.5, 11, 15.2), "double of 7.5 Hz")],
)
def test_rates_that_clash_are_warned_of_once(rates, warning):
    (status,) = only("status", play(looking(5), rates=rates)[1])
    assert status["state"] == "warning"
    assert warning in status["message"]


def test_well_chosen_rates_do_not_clash():
    assert not list(clashes((13, 17, 21)))


def test_the_users_alpha_is_warned_of_but_their_response_to_flicker_is_not():
    layout, chunk = signal = looking(50, [(time, 10) for time in range(0, 50, 5)])
    assert not only("status", play(signal, rates=(10, 17))[1])
    hertz = np.fft.rfftfreq(len(chunk.times), 1 / layout.sfreq)
    peak = 1 + 3 * np.exp(-0.5 * ((hertz - 10.3) / 0.8) ** 2)
    chunk.data[:] = np.fft.irfft(np.fft.rfft(looking(50)[1].data) * peak)
    (status,) = only("status", play(signal, rates=(10, 17))[1])
    assert "alpha" in status["message"]
    assert "at 10 Hz" in status["message"]
    assert not only("status", play(signal, rates=(12.5, 17))[1])
