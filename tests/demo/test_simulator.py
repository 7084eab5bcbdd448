"""The simulator's physiology, and that each shipped model can follow it. Not an accuracy test."""

import threading
from itertools import groupby, islice, repeat

import mne
import numpy as np
import pytest
from scipy.signal import welch

from bci_server.demo import head
from bci_server.demo.attention import MOMENT, Attention
from bci_server.demo.person import ATTENDED, CAP, SEEN, SFREQ, Person, Scene
from bci_server.demo.tasks import WORD, task_for
from bci_server.models import load_model
from bci_server.pipeline.data import Chunk, Marker
from bci_server.pipeline.pipeline import Pipeline
from tests.demo.simulation import simulate
from tests.toy import load_toy

GRID = ("ABCDEF", "GHIJKL")


def signal(scene):
    [chunk] = [item for item in Person(seed=0).live([scene]) if isinstance(item, Chunk)]
    return dict(zip(CAP, chunk.data, strict=True))


def power(samples, low, high):
    hz, density = welch(samples, SFREQ, nperseg=500)
    return density[(low <= hz) & (hz <= high)].mean()


def test_the_head_agrees_with_mnes_sphere_model():
    electrodes, sources, scalp = head.sites(CAP), head.sites(["C3", "Oz"]), 0.09
    info = mne.create_info(list(CAP), SFREQ, "eeg")
    places = dict(zip(CAP, electrodes * scalp, strict=True))
    info.set_montage(mne.channels.make_dig_montage(places, coord_frame="head"), verbose="error")
    sphere = mne.make_sphere_model(
        (0, 0, 0),
        scalp,
        relative_radii=(head.BRAIN, head.SKULL, 1),
        sigmas=(1, head.SKULL_CONDUCTIVITY, 1),
        verbose="error",
    )
    dipoles = mne.Dipole([0, 1], sources * head.CORTEX * scalp, [1, 1], sources, [1, 1])
    expected = mne.make_forward_dipole(dipoles, sphere, info, verbose="error")[0]["sol"]["data"]
    ours = head.lead_field(electrodes, sources)
    np.testing.assert_allclose(ours / ours.max(), expected / expected.max(), atol=0.02)


def test_rest_has_a_falling_spectrum_alpha_blinks_and_mains():
    eeg = signal(Scene(120))
    assert 0.8 < np.log10(power(eeg["T7"], 2.5, 3.5) / power(eeg["T7"], 28, 32)) < 1.8
    assert power(eeg["O1"], 9, 11) > 3 * power(eeg["O1"], 5, 7)
    assert power(eeg["O1"], 9, 11) > 2 * power(eeg["Fz"], 9, 11)
    assert np.ptp(eeg["Fp1"]) > 1.5 * np.ptp(eeg["Cz"])
    assert power(eeg["Cz"], 50, 50) > 3 * power(eeg["Cz"], 44, 48)
    assert all(5 < samples.std() < 40 for samples in eeg.values())


@pytest.mark.parametrize(
    ("hand", "opposite", "same"), [("left", "C4", "C3"), ("right", "C3", "C4")]
)
def test_imagery_weakens_mu_and_beta_on_the_opposite_side(hand, opposite, same):
    trial = next(each for each in task_for(load_toy().spec).scenes if each.marker == hand)
    rest, imagery = signal(Scene(60)), signal(Scene(60, gains=trial.gains))
    for band in ((10, 13), (20, 26)):
        left = {at: power(imagery[at], *band) / power(rest[at], *band) for at in (opposite, same)}
        assert left[opposite] < 0.6 < left[same]


def test_classes_of_any_name_get_steady_and_distinct_tasks():
    scenes = islice(task_for(load_toy(("sing", "sums", "feet")).spec).scenes, 24)
    tasks = {(scene.marker, tuple(scene.gains.items())) for scene in scenes}
    assert {cue for cue, _ in tasks} == {"sing", "sums", "feet", "pause"}
    assert len(tasks) == len({gains for _, gains in tasks}) == 4


def test_attention_goes_to_a_cue_then_the_pointer_then_back_to_the_script():
    attention = Attention()
    scenes = attention.scenes(repeat(Scene(4, "script", flicker=30)))
    assert next(scenes).marker == "script"
    attention.point(task="17Hz")
    attention.see(Marker(0, "13Hz", 2), GRID)
    watched = [scene.flicker for scene in islice(scenes, round(13 / MOMENT))]
    spans = [(rate, round(len(list(run)) * MOMENT)) for rate, run in groupby(watched)]
    assert spans == [(13, 2), (17, 8), (None, 2), (30, 1)]


def test_gestures_on_request_come_one_by_one_and_leave_the_script_running():
    attention = Attention()
    attention.make("clench")
    attention.make("long_blink")
    scenes = list(islice(attention.scenes(repeat(Scene(4, flicker=30))), 100))
    made = [(round(at * MOMENT), scene.gesture) for at, scene in enumerate(scenes) if scene.gesture]
    assert made == [(0, "clench"), (2, "long_blink")]
    assert {scene.flicker for scene in scenes} == {30}


@pytest.mark.parametrize(
    ("text", "attended"),
    [("row2", True), ("col2", True), ("row1", False), ("target/row1", True), ("nontarget", False)],
)
def test_a_flash_is_attended_if_labelled_so_or_under_the_pointer(text, attended):
    attention = Attention()
    attention.point(symbol="H")
    attention.see(Marker(-0.05, text), GRID)
    scene = next(attention.scenes(iter(())))
    assert (scene.waves, scene.lag) == (SEEN + ATTENDED if attended else SEEN, 0.05)


@pytest.mark.parametrize("name", ["motor-imagery", "motor-intent", "ssvep", "workload"])
def test_a_shipped_model_follows_the_cues(name):
    model = load_model(name)
    spec = model.spec
    windows, labels = simulate(model, 120)
    cued = [(cue.label, window.label) for window in windows if (cue := labels.of(window))]
    chance = 1 / len(spec.classes)
    for label in spec.classes:
        assert np.mean([said == label for cue, said in cued if cue == label]) > chance + 0.2
    assert np.mean([window.quality == "good" for window in windows]) > 0.9


def test_motor_intent_triggers_on_imagery_and_not_at_rest():
    model, person = load_model("motor-intent"), Person(seed=1)
    pipeline = Pipeline(model, person.layout)
    items = islice(person.live(task_for(model.spec, seed=1).scenes), 64)
    decisions = [e for item in items for e in pipeline.push(item) if e["type"] == "decision"]
    triggered = [each["truth"] for each in decisions if each["label"] == "imagery"]
    assert len(decisions) == 16
    assert triggered.count("imagery") == len(triggered) >= 5


def test_the_shipped_p300_model_spells_the_word_and_stops_early():
    model, person, selected = load_model("p300"), Person(seed=1), threading.Event()
    pipeline, selections = Pipeline(model, person.layout), []
    for item in islice(person.live(task_for(model.spec, selected, seed=1).scenes), 2000):
        for event in pipeline.push(item):
            if event["type"] == "selection":
                selections.append(event)
                selected.set()
        if len(selections) == len(WORD):
            break
    assert "".join(event["symbol"] for event in selections) == WORD
    assert np.mean([event["flashes"] for event in selections]) < 120
