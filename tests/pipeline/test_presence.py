"""Nobody there: it is noticed, nothing acts or learns, and a real person is never silenced."""

import numpy as np
import pytest

from bci_server import Chunk, Layout, Marker, Pipeline, Settings, load_model
from bci_server.demo.person import CAP
from bci_server.diagnostics.checkup import check_signal
from bci_server.pipeline.preprocessing.frontend import Frontend
from bci_server.recordings import open_recording
from tests.pipeline.p300 import flashes
from tests.toy import head_like, load_toy, predictions

SFREQ = 250
UNICORN = Layout("cap", SFREQ, ("Fz", "C3", "Cz", "C4", "Pz", "PO7", "Oz", "PO8"))


def noise(seconds, n_channels=8, slope=0, seed=0):
    spectrum = np.fft.rfft(np.random.default_rng(seed).normal(size=(n_channels, seconds * SFREQ)))
    signal = np.fft.irfft(spectrum / np.arange(1, spectrum.shape[1] + 1) ** (slope / 2))
    return signal / signal.std()


def head(seconds, n_channels=8):
    return 20 * head_like(noise(seconds, n_channels, slope=1, seed=1))


def sine(hz, seconds, phase=0.0):
    return np.sin(2 * np.pi * hz * np.arange(seconds * SFREQ) / SFREQ + phase)


def play(pipeline, data, size=None):
    times, size = np.arange(data.shape[1]) / pipeline.layout.sfreq, size or data.shape[1]
    parts = (slice(at, at + size) for at in range(0, len(times), size))
    return [event for part in parts for event in pipeline.push(Chunk(data[:, part], times[part]))]


def states(events):
    return [event["state"] for event in events if event["type"] == "status"]


def unworn(data, sfreq=SFREQ):
    """For each window of a session with no model."""
    events = play(Pipeline(None, Layout("cap", sfreq, CAP[: len(data)])), data)
    return np.array(["unworn" in each["reasons"] for each in events if each["type"] == "bands"])


DESKS = {
    "flat": np.full((8, 5 * SFREQ), 187_500.0),
    "saturated": np.clip(3000 * sine(50.02, 5) + 20 * noise(5), -725, 725),
    "mains alone": 2000 * sine(60, 5) + 2 * noise(5),
    "aliased mains": 2000 * sine(60, 5) + 30 * sine(240, 5) + 0.3 * noise(5),
    "drift alone": np.linspace(0, 9000, 5 * SFREQ) + 2 * noise(5),
    "alike": 100 * noise(5, 1, seed=2) + 0.3 * noise(5),
    "test signal": 3750 * np.sign(sine(2, 5, 0.1)) + 0.3 * noise(5),
}
HEADS = {
    "large mains": head(10) + 3000 * sine(50, 10),
    "large drift": head(10) + np.linspace(0, 30_000, 10 * SFREQ),
    "wrong unit": 1e-3 * head(10),
    "one channel copied": head(10, 1).repeat(8, axis=0),
    "one good channel": np.vstack([head(5, 1), DESKS["saturated"][1:]]),
    "two good channels": np.vstack([head(10)[:2], 20 * noise(10, 6)]),
    "a sine": 20 * sine(11, 10, np.arange(8)[:, None]) + 3 * noise(10),
    "one sine on all": 20 * sine(11, 10) + 0.1 * noise(10),
    "a sine each": 20 * sine(np.arange(5, 45, 5)[:, None], 10) + 3 * noise(10),
    "unrelated but unsteady": 20 * noise(20, 4) * (1.5 + sine(0.2, 20)),
    "a burst of muscle": head(10) + 300 * noise(10) * (np.abs(np.arange(2500) - 1300) < 75),
    "a long clench": head(10) + 300 * noise(10, slope=-1),
    "a jolt": np.hstack([head(3), DESKS["saturated"][:, :100], head(3)]),
}


@pytest.mark.parametrize("name", DESKS)
def test_a_desk_is_unworn_from_the_first_window(name):
    assert unworn(DESKS[name]).all()


@pytest.mark.parametrize("name", HEADS)
def test_an_odd_signal_is_still_worn(name):
    assert not unworn(HEADS[name]).any()


@pytest.mark.parametrize(("n_channels", "seconds"), [(32, 3), (8, 3), (6, 5), (4, 9), (3, 26)])
@pytest.mark.parametrize(("slope", "amplitude"), [(0, 0.01), (1, 20), (0, 5000)])
def test_unrelated_noise_is_unworn(n_channels, seconds, slope, amplitude):
    assert unworn(amplitude * noise(seconds + 10, n_channels, slope))[2 * seconds - 2 :].all()


@pytest.mark.parametrize("sfreq", [250, 2000])
def test_the_changes_are_announced_whatever_the_chunks(sfreq):
    data = np.hstack([head(6), 50 * noise(6), head(6)]).repeat(sfreq // SFREQ, axis=1)
    layout, model = Layout("cap", sfreq, UNICORN.ch_names), load_toy()
    whole, *others = (
        play(Pipeline(model, layout, Settings(bands=True)), data, size) for size in (None, 37, 501)
    )
    assert states(whole) == ["unworn", "worn"]
    bad = [each["end"] for each in predictions(whole) if each["quality"] == "bad"]
    assert bad[0] <= 9
    assert 12 <= bad[-1] <= 14
    assert len(bad) == 2 * (bad[-1] - bad[0]) + 1
    for events in others:
        assert [(e["type"], e["seq"], e.get("reasons")) for e in events] == [
            (e["type"], e["seq"], e.get("reasons")) for e in whole
        ]
        found, wanted = (
            [e["probabilities"]["left"] for e in predictions(x)] for x in (events, whole)
        )
        np.testing.assert_allclose(found, wanted, atol=1e-4)


@pytest.mark.parametrize("name", ["motor-imagery", "ssvep"])
def test_nothing_that_was_learnt_from_the_desk_stays(name):
    """Whatever the desk gave, and for however long, the profile is the same."""
    model, profiles = load_model(name), []
    for desk in (5 * noise(5), 60 * noise(30, slope=1, seed=3)):
        pipeline = Pipeline(model, UNICORN, Settings(adapt="ftrl"))
        for number, time in enumerate(range(1, 55, 5)):
            pipeline.push(Marker(time, pipeline.classes[number % 2], 4.5))
        events = play(pipeline, np.hstack([head(30), desk]))
        assert not [e for e in events if e["type"] == "command" and e["end"] > 33]
        profiles.append(pipeline.snapshot())
    assert profiles[0]["ftrl.n"].any()
    np.testing.assert_equal(*profiles)


def test_a_late_label_teaches_nothing_about_the_seconds_before():
    pipeline = Pipeline(load_toy(), UNICORN, Settings(adapt="ftrl"))
    play(pipeline, np.hstack([head(20), 20 * noise(5)]))
    pipeline.feedback("left", span=(19, 22))
    assert not pipeline.snapshot()["ftrl.n"].any()
    pipeline.feedback("left", span=(5, 8))
    assert pipeline.snapshot()["ftrl.n"].any()


def test_a_reset_is_not_taken_back():
    pipeline = Pipeline(load_toy(), UNICORN, Settings(adapt="ftrl"))
    pipeline.push(Marker(1, "left", 4))
    data, times = np.hstack([head(20), 20 * noise(5)]), np.arange(25 * SFREQ) / SFREQ
    pipeline.push(Chunk(data[:, :4750], times[:4750]))
    assert pipeline.snapshot()["ftrl.n"].any()
    pipeline.adaptation.reset()
    assert states(pipeline.push(Chunk(data[:, 4750:], times[4750:]))) == ["unworn"]
    assert not pipeline.snapshot()["ftrl.n"].any()


def test_the_speller_neither_selects_nor_learns_with_the_headset_off():
    (*markers, chunk), _ = flashes.spelling("HIXXYOU", response=(0, 6, 0))
    off, on = (
        round(m.time * flashes.SFREQ) for m in [m for m in markers if m.text == "select"][2:5:2]
    )
    profiles = []
    for size in (30, 100):
        data = chunk.data.copy()
        data[:, off:on] = (
            size * noise(40, 1, seed=size)[:, : on - off] + noise(40, 3)[:, : on - off] / 5
        )
        pipeline, events = flashes.run([*markers, Chunk(data, chunk.times)], adapt="ftrl")
        assert flashes.spelt(events) == "HIYOU"
        profiles.append(pipeline.snapshot()["speller.count"])
    assert profiles[0] == profiles[1]


def test_training_cuts_the_windows_that_serving_does():
    model, data = load_toy(), np.hstack([head(15), 100 * noise(5), head(5)])
    frontend, pipeline = Frontend(model.spec.preprocessing, UNICORN), Pipeline(model, UNICORN)
    cut = list(frontend.stream(Chunk(data, np.arange(data.shape[1]) / SFREQ)))
    served = [each["quality"] for each in predictions(play(pipeline, data))]
    assert "bad" in served
    assert [window.quality for window in cut if hasattr(window, "quality")] == served
    assert frontend.aligner.snapshot().keys() <= pipeline.snapshot().keys()
    for key, value in frontend.aligner.snapshot().items():
        np.testing.assert_equal(value, pipeline.snapshot()[key])


def test_check_names_it_with_the_remedy():
    checkup = check_signal(None, UNICORN, [Chunk(DESKS["alike"], np.arange(5 * SFREQ) / SFREQ)])
    assert not checkup.works
    assert checkup.problems[0].startswith("unworn: 9 of 9 windows. Nobody")
    assert "Put it on" in checkup.problems[0]


def test_real_headsets_on_and_off_a_head(data):
    found = {"off": [], "worn": []}
    for recording in map(open_recording, (data / "off_head").rglob("*.edf")):
        signal = np.hstack([chunk.data for chunk in recording.chunks()])
        verdicts = unworn(signal, recording.layout.sfreq)
        for mark in recording.markers:
            first, stop = round(2 * mark.time), round(2 * (mark.time + mark.duration)) - 1
            found[mark.text] += verdicts[first:stop].tolist()
    assert np.mean(found["off"]) >= 0.9
    assert np.mean(found["worn"]) <= 0.02
