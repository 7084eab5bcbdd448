"""Floors for the shipped decoders on real EEG.

The shipped files were trained on these people, so the floors only guard against regressions.
The figures for unseen people are in each file's metadata, and on its card.
"""

import re
from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import butter, resample_poly, sosfiltfilt

from bci_server.errors import BciError
from bci_server.models import SHIPPED, load_model
from bci_server.pipeline.data import Chunk, Layout
from bci_server.pipeline.pipeline import Pipeline
from bci_server.pipeline.settings import Settings
from bci_server.recordings import open_recording
from bci_training.data.finding import find_corpus
from bci_training.data.runs import Run, by_person
from bci_training.evaluation.metrics import (
    Scored,
    command_figures,
    decision_figures,
    decoding_figures,
)
from bci_training.evaluation.playback import play
from bci_training.recipe import load_recipe
from tests.toy import predictions

FOLDERS = {
    "motor-imagery": "eegmmidb",
    "motor-intent": "eegmmidb",
    "ssvep": "ssvep",
    "workload": "eegmat",
}
UNICORN = ("Fz", "C3", "Cz", "C4", "Pz", "PO7", "Oz", "PO8")
MUSE = ("TP9", "AF7", "AF8", "TP10")


def figures(name, data, people, cap=(), among=None, backwards=False):
    """Means over the people that the slice picks."""
    model, recipe = load_model(name), load_recipe(name)
    sessions = by_person(find_corpus(recipe.data, data / FOLDERS[name]).runs)
    rows = []
    for runs in list(sessions.values())[people]:
        order = runs[::-1] if backwards else runs
        events = play(model, order, Settings(labels=recipe.data.labels), cap)
        scored = Scored.of(events, among or model.spec.classes)
        rows.append(decoding_figures(scored) | command_figures(events, model.spec))
        rows[-1] |= decision_figures(events, model.spec)
    keys = {key for row in rows for key in row}
    means = {key: np.mean([row[key] for row in rows if key in row]) for key in keys}
    # Pooled, or a weak user's one command would count as much as a strong user's thirty.
    right = [row.get("commands_right_in_trials", 0) for row in rows]
    if any(shares := [row.get("trials_with_command", 0) for row in rows]):
        means["commands_right_in_trials"] = np.average(right, weights=shares)
    return means


def read(path):
    recording = open_recording(path)
    return recording.layout, np.hstack([chunk.data for chunk in recording.chunks()])


def decode(name, layout, signal, **settings):
    pipeline = Pipeline(load_model(name), layout, Settings(**settings))
    return pipeline.push(Chunk(signal, np.arange(signal.shape[1]) / layout.sfreq))


def labels(events):
    return np.array([event["label"] for event in predictions(events)])


@pytest.fixture(scope="module")
def imagery(data):
    layout, signal = read(data / "eegmmidb/S007/S007R04.edf")
    return layout, signal[:, : 60 * 160]


@pytest.mark.parametrize("name", FOLDERS)
def test_it_is_small_and_calibrated(name):
    assert load_model(name).spec.scores["ece"] <= 0.05
    assert (SHIPPED / f"{name}.onnx").stat().st_size < 2e6


@pytest.mark.parametrize("name", FOLDERS)
def test_a_unicorn_is_accepted_and_a_muse_is_refused(name):
    assert Pipeline(load_model(name), Layout("unicorn", 250, UNICORN)).frontend.absent
    with pytest.raises(BciError, match="no channel at or near"):
        Pipeline(load_model(name), Layout("muse", 256, MUSE))


@pytest.mark.parametrize(("cap", "floor"), [((), 0.65), (UNICORN, 0.6), (("C3", "Cz", "C4"), 0.6)])
def test_motor_imagery_floor(data, cap, floor):
    found = figures("motor-imagery", data, slice(6), cap)
    assert found["window_accuracy"] > floor
    assert found["commands_right_in_trials"] > 0.8


def test_motor_imagery_needs_nothing_frontal_and_nothing_under_7_hz(imagery):
    layout, signal = imagery
    clean = labels(decode("motor-imagery", layout, signal))
    rows = [i for i, name in enumerate(layout.ch_names) if not re.match(r"(?i)f[pz\d]", name)]
    rest = replace(layout, ch_names=tuple(layout.ch_names[i] for i in rows))
    fast = sosfiltfilt(butter(8, 7, "highpass", fs=layout.sfreq, output="sos"), signal[rows])
    assert len(rows) < len(signal)
    assert np.mean(labels(decode("motor-imagery", rest, fast)) == clean) > 0.97


@pytest.mark.parametrize("sfreq", [250, 512, 2048])
def test_motor_imagery_agrees_across_rates(imagery, sfreq):
    layout, signal = imagery
    other = resample_poly(signal, sfreq, 160, axis=1) + 700_000
    resampled = labels(decode("motor-imagery", replace(layout, sfreq=sfreq), other))
    assert np.mean(resampled == labels(decode("motor-imagery", layout, signal))) > 0.95


@pytest.mark.parametrize("channel", ["C3", "CP4"])
def test_a_loose_electrode_is_not_taken_for_imagery(imagery, channel):
    layout, signal = imagery
    loose = signal.copy()
    loose[[name.upper().strip(".") for name in layout.ch_names].index(channel), 30 * 160 :] = 0
    whole, lame = (
        np.mean([event["probabilities"]["left"] for event in predictions(events)[60:]])
        for events in (decode("motor-imagery", layout, each) for each in (signal, loose))
    )
    assert lame == pytest.approx(whole, abs=0.015)


def test_motor_intent_floor(data):
    found = figures("motor-intent", data, slice(6))
    assert found["trial_auc"] > 0.72
    assert found["sure_decisions"] > 0.15 > 0.1 > found["sure_at_rest"]


def test_motor_intent_is_the_same_for_either_hand(data):
    run = Run(data / "eegmmidb/S007/S007R04.edf", part=(0, 0.3))
    plain, mirrored = (
        [event["probabilities"]["imagery"] for event in predictions(events)]
        for each in (run, replace(run, mirrored=True))
        for events in [play(load_model("motor-intent"), [each], Settings())]
    )
    assert np.ptp(plain) > 0.5
    np.testing.assert_allclose(plain, mirrored, atol=1e-3)


@pytest.mark.parametrize(("cap", "floor"), [((), 0.73), (("PO7", "Oz", "PO8"), 0.58)])
def test_ssvep_floor(data, cap, floor):
    found = figures("ssvep", data, slice(3), cap, among=("13Hz", "17Hz", "21Hz"))
    assert found["window_accuracy"] > floor


def test_ssvep_takes_other_rates_without_retraining(data):
    """Played a quarter faster, a recording's flicker is at rates that training never saw."""
    path = data / "ssvep/s03/s03_session1.edf"
    layout, signal = read(path)
    names = {"13Hz": "16.25Hz", "17Hz": "21.25Hz", "21Hz": "26.25Hz", "rest": "rest"}
    rates = (26.25, 9, 16.25, 21.25, 12)
    events = decode("ssvep", replace(layout, sfreq=320), signal, frequencies=rates)
    right = [
        event["label"] == names[cue.text]
        for cue in open_recording(path).markers
        for event in predictions(events)
        if cue.time + 1 <= event["start"] * 1.25 and event["end"] * 1.25 <= cue.time + 5
    ]
    assert len(right) > 100
    assert np.mean(right) > 0.7


def test_ssvep_says_rest_to_another_headset_with_no_flicker(imagery):
    events = decode("ssvep", *imagery)
    assert np.mean(labels(events) == "rest") > 0.6
    assert sum(event["type"] == "command" for event in events) <= 1


def test_workload_floor_in_both_orders(data):
    forwards = figures("workload", data, slice(8))
    assert forwards["auc"] > 0.8
    assert figures("workload", data, slice(8), backwards=True)["auc"] == forwards["auc"]
