"""Switches and neurofeedback, on the simulated person and on real recordings."""

import json
from functools import cache

import mne
import numpy as np
import pytest
from scipy.signal import butter, sosfiltfilt

from bci_server import BciError, Pipeline, Settings, decode
from bci_server.cli.app import app
from bci_server.demo.person import SFREQ, Person, Scene
from bci_server.pipeline.data import Chunk, Layout
from tests.toy import load_toy

GESTURES = ["blink", "long_blink", "clench", "blink", "blink", "clench", "long_blink"]
CAP = ("Fp1", "Fp2", "T7", "T8", "C3", "C1", "Cz", "C4", "O1", "Oz", "O2")
BOTH = {"switches": True, "neurofeedback": {"baseline": 4}}


@cache
def _gesturing():
    """A gesture every 2 s from 2 s on."""
    person = Person(seed=3)
    scenes = [Scene(2, gesture=name) for name in ["blink", *GESTURES]]
    rows = [person.layout.ch_names.index(name) for name in CAP]
    return np.hstack([chunk.data for chunk in person.live(scenes)])[rows]


def gesturing():
    return _gesturing().copy()


def run(data, kind=None, names=CAP, model=None, size=10**6, **settings):
    pipeline = Pipeline(model, Layout("test", SFREQ, names), Settings(**settings))
    times = np.arange(data.shape[1]) / SFREQ
    chunks = (Chunk(data[:, i : i + size], times[i : i + size]) for i in range(0, len(times), size))
    events = [event for chunk in chunks for event in pipeline.push(chunk)]
    return [event for event in events if kind in (None, event["type"])]


def found(data, names=CAP, after=2):
    events = run(data, "switch", names, switches=True)
    return [event["name"] for event in events if event["start"] > after]


def levels(data, **settings):
    events = run(data, "level", ("O1", "O2"), neurofeedback={"baseline": 10, **settings})
    return np.array([(event["end"], event["value"]) for event in events], dtype=float).T


def noise(seconds, n_channels=2):
    return 10 * np.random.default_rng(0).standard_normal((n_channels, round(seconds * SFREQ)))


def test_each_gesture_gives_one_prompt_event():
    events = [e for e in run(gesturing(), "switch", switches=True) if e["start"] > 2]
    assert [event["name"] for event in events] == GESTURES
    for number, event in enumerate(events, 1):
        lasts = {"blink": 0.15, "long_blink": 0.9, "clench": 0.6}[event["name"]]
        assert event["start"] == pytest.approx(2 * number + 0.15, abs=0.12)
        assert event["end"] < 2 * number + 0.15 + lasts + 0.35


@pytest.mark.parametrize("fault", [0.0, np.nan, "noise"])
def test_a_broken_electrode_is_done_without(fault):
    data = gesturing()
    data[0] = 100 * noise(16, 1) if fault == "noise" else fault
    assert found(data) == GESTURES


def test_switches_work_at_once_after_a_long_dropout():
    data = gesturing()
    assert found(np.hstack([data[:, :500], data * np.nan, data]), after=20) == GESTURES


def test_reversed_wiring_is_learnt_from_plain_blinks():
    assert found(-gesturing(), after=11) == ["clench", "long_blink"]


def test_nothing_fires_while_nobody_wears_the_headset():
    data = noise(12, len(CAP))
    data[:, 2000:2150] *= 10  # Worn, this would be a clench.
    assert found(data[:2], CAP[:2]) == ["clench"]
    assert found(data) == []
    assert {event["value"] for event in run(data, "level", **BOTH)} == {None}


def test_a_sideways_glance_and_a_pop_are_no_gestures():
    data = noise(10)
    data[:, 1000:1250] += [[200], [-200]]
    data[0, 1750:2000] += 500
    assert found(data, ("Fp1", "Fp2")) == []


@pytest.mark.parametrize("model", [None, load_toy()], ids=["no model", "model"])
def test_chunking_changes_nothing(model):
    whole, pieces = (run(gesturing(), model=model, size=size, **BOTH) for size in (10**6, 7))
    assert {"switch", "level"} <= {event["type"] for event in whole}
    assert whole == pieces


def test_the_reader_wakes_ten_times_a_second_only_for_switches():
    layout = Layout("test", SFREQ, CAP)
    assert Pipeline(None, layout, Settings(switches=True)).frontend.samples_needed == 25
    assert Pipeline(None, layout).frontend.samples_needed == 250


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"switches": True}, "frontal or temporal"),
        ({"neurofeedback": {"channels": ["Pz"]}}, "Pz, but this cap has O1, O2"),
    ],
)
def test_a_cap_without_the_channels_is_refused(settings, words):
    with pytest.raises(BciError, match=words):
        run(noise(1), names=("O1", "O2"), **settings)


@pytest.mark.parametrize("settings", [{"band": [12, 8]}, {"over": [8, 12]}, {"band": [0, 4]}])
def test_a_band_that_cannot_work_is_refused(settings):
    with pytest.raises(ValueError, match="neurofeedback"):
        Settings(neurofeedback=settings)


def test_a_band_beyond_the_sample_rate_is_refused():
    with pytest.raises(BciError, match="lower band"):
        Pipeline(None, Layout("test", 128, CAP), Settings(neurofeedback={"band": [70, 90]}))


@pytest.mark.parametrize("over", [None, [4, 30]])
def test_the_level_rises_smoothly_when_alpha_doubles(over):
    data = noise(45)
    alpha = sosfiltfilt(butter(4, (7.5, 12), "band", fs=SFREQ, output="sos"), data)
    data[:, round(25 * SFREQ) :] += alpha[:, round(25 * SFREQ) :]
    times, values = levels(data, over=over)
    assert np.isnan(values[times < 10]).all()
    assert values[(times > 11) & (times < 25)].mean() == pytest.approx(0.5, abs=0.1)
    assert np.median(values[times > 31]) > 0.9
    assert np.nanmax(np.abs(np.diff(values))) < 0.1


def test_the_level_leaves_out_blinks_and_is_null_without_signal():
    data, ratio = noise(40), {"band": [4, 8], "over": [13, 30]}
    times, calm = levels(data, **ratio)
    for second in range(12, 30, 3):
        data += 200 * np.exp(-0.5 * ((np.arange(data.shape[1]) / SFREQ - second) / 0.07) ** 2)
    data[:, round(35 * SFREQ) :] = 0
    _, values = levels(data, **ratio)
    blinking = (times > 11) & (times < 35)
    assert values[blinking].max() < calm[blinking].max() + 0.05
    assert np.isnan(values[times > 36]).all()


def test_files_decode_with_no_model(tmp_path, capsys):
    raw = mne.io.RawArray(gesturing() * 1e-6, mne.create_info(list(CAP), SFREQ, "eeg"), verbose=0)
    raw.save(path := tmp_path / "one_raw.fif", verbose=0)
    (settings := tmp_path / "settings.toml").write_text("[neurofeedback]\nbaseline = 4\n")

    def printed(*flags):
        app(["decode", str(path), *map(str, flags)], standalone_mode=False)
        return [json.loads(line) for line in capsys.readouterr().out.splitlines()]

    for events in (printed("--switches"), decode(raw, settings=Settings(switches=True))):
        assert [event["name"] for event in events if "name" in event][-7:] == GESTURES
    assert any(event.get("value") for event in printed("--settings", settings))
    with pytest.raises(BciError, match="--model"):
        printed()


def test_a_file_from_a_desk_gives_a_warning_and_no_switch(caplog):
    info = mne.create_info(list(CAP), SFREQ, "eeg")
    raw = mne.io.RawArray(noise(4, len(CAP)) * 1e-6, info, verbose=0)
    assert "switch" not in {event["type"] for event in decode(raw, None, Settings(switches=True))}
    assert "unworn" in caplog.text


@pytest.mark.parametrize(
    ("path", "name", "least"),
    [
        ("blink_muse/s01/s01_long1.edf", "long_blink", 45),
        ("blink_muse/s01/s01_short3.edf", "blink", 45),
        ("gestures/s01/s01_run1.edf", "clench", 18),
    ],
)
def test_real_gestures_are_found(data, path, name, least):
    names = [event.get("name") for event in decode(data / path, None, Settings(switches=True))]
    assert least <= names.count(name) <= least + 7
    assert name == "long_blink" or names.count("long_blink") <= 1
