"""Band powers, sessions with no model, and quality that waits for no prediction."""

import numpy as np
import pytest
from mne.time_frequency import psd_array_welch

from bci_server import Pipeline
from bci_server.pipeline.data import Chunk
from bci_server.pipeline.detectors.band_power import BANDS
from bci_server.recordings import open_recording
from tests.server.support import PUSH, REPLAY, frame, receive, refused
from tests.toy import CHANNELS, predictions, toy_eeg


def assert_equal_to_mne(layout, chunk):
    events, size = list(Pipeline(None, layout).stream(chunk)), round(layout.sfreq)
    assert len(events) >= 2 * len(chunk.times) // size - 2
    for event in events:
        first = round(event["start"] * layout.sfreq)
        density, frequencies = psd_array_welch(
            chunk.data[:, first : first + size], layout.sfreq, n_fft=size, window="hann", verbose=0
        )
        powers = [density[:, (lo <= frequencies) & (frequencies < hi)] for lo, hi in BANDS.values()]
        expected = np.array([power.sum(axis=1) * frequencies[1] for power in powers])
        for key, wanted in (("absolute", expected), ("relative", expected / expected.sum(axis=0))):
            got = [list(event[key][band].values()) for band in BANDS]
            np.testing.assert_allclose(got, wanted, rtol=1e-3)


@pytest.mark.parametrize("sfreq", [125, 250, 1000, 5000])
def test_band_powers_equal_mnes_whatever_the_rate_and_offset(sfreq):
    layout, chunk = toy_eeg(4, sfreq)
    assert_equal_to_mne(layout, Chunk(chunk.data + 700_000, chunk.times))


def test_band_powers_of_real_eeg_equal_mnes(data):
    recording = open_recording(next((data / "eegmmidb" / "S001").glob("*.edf")))
    assert_equal_to_mne(recording.layout, next(recording.chunks(20)))


def test_time_goes_on_when_a_source_returns_with_other_channels():
    layout, chunk = toy_eeg(2)
    pipeline = Pipeline(None, layout)
    list(pipeline.stream(chunk))
    layout, chunk = toy_eeg(1, ch_names=("O1", "O2"), start=10)
    pipeline.restart(layout)
    [event] = pipeline.stream(chunk)
    assert (event["start"], list(event["absolute"]["alpha"])) == (10, ["O1", "O2"])


def test_bands_come_beside_each_prediction_and_change_none(api):
    plain, events = (api.history(api.start(REPLAY, bands=bands)) for bands in (False, True))
    bands = [event for event in events if event["type"] == "bands"]
    assert [e["end"] for e in bands] == [e["end"] for e in predictions(events)]
    assert list(bands[0]["absolute"]["alpha"]) == list(CHANNELS)
    assert not [event for event in plain if event["type"] == "bands"]
    for before, after in zip(predictions(plain), predictions(events), strict=True):
        assert before["probabilities"] == after["probabilities"]


def test_a_session_with_no_model_gives_bands_and_quality_and_records(api, server, name):
    source = PUSH | {"channels": ["TP9", "AF7", "Ch3", "Ch4"]}
    request = {"source": source, "record": name, "participant_code": "P07"}
    session = f"/sessions/{api.post('/sessions', json=request).json()['id']}"
    samples = np.frombuffer(frame(2), "<f4").reshape(-1, 4) * np.float32([1, 0, 1, np.nan])
    samples[:, 0] += 100 * np.sin(2 * np.pi * 10 * np.arange(500) / 250)
    with api.socket(f"{session}/events") as events, api.socket(f"{session}/samples") as socket:
        socket.send(samples.tobytes())
        event = receive(events, type="bands", end=2)
        assert api.post(f"{session}/markers", json={"text": "blink"}).status_code == 200
    assert event["absolute"]["alpha"]["TP9"] == pytest.approx(100**2 / 2, rel=0.15)
    assert event["relative"]["alpha"]["TP9"] > 0.9
    assert (event["absolute"]["alpha"]["AF7"], event["relative"]["alpha"]["AF7"]) == (0, None)
    assert event["absolute"]["alpha"]["Ch4"] is None
    info = api.get(session).json()
    assert [faults[:1] for faults in info["faults"].values()] == [[], ["flat"], [], ["invalid"]]
    assert info["timing"]["lost"] == 0
    assert (info["request"]["model"], info["recording_seconds"]) == (None, 2)
    refused(api.post(f"{session}/feedback", json={"seq": 1, "label": "left"}), 409, "no model")
    refused(api.try_start(model=None, step=1e308), 422, "at most")
    refused(api.try_start(model=None, adapt="ftrl"), 422, "needs a")

    api.delete(session)
    recording = open_recording(path := server.config.recordings / f"{name}.xdf")
    assert (recording.n_samples, recording.markers[0].text) == (500, "blink")
    assert b'"participant_code": "P07"' in path.read_bytes()


def test_a_dead_electrode_shows_before_the_first_flash(api):
    session = api.start(model="flashes")
    dead = np.frombuffer(frame(2), "<f4").reshape(-1, 4) * np.float32([1, 0, 1, 1])
    with api.socket(f"{session}/samples") as samples:
        samples.send(dead.tobytes())
        api.wait(session, faults={"C3": [], "Cz": ["flat"], "C4": []}, seq=0)
        with api.socket(f"{session}/monitor") as monitor:
            channels = receive(monitor, type="channels")["channels"]
    assert [channel["faults"] for channel in channels] == [[], ["flat"], [], None]


def test_every_channel_is_measured_whatever_it_is_called():
    layout, chunk = toy_eeg(1, ch_names=("Fc3.", "EEG", "EEG", "CP3-FC3", "CP4-FC4"))
    [event] = Pipeline(None, layout).stream(chunk)
    assert list(event["absolute"]["alpha"]) == ["FC3", "EEG", "EEG#3", "CP3-FC3", "CP4-FC4"]
    assert event["quality"] == "good"


def test_a_check_with_no_model_says_which_models_suit_the_cap(api):
    fit = api.post("/check", json={"source": PUSH}).json()
    works = {each["model"]: each["works"] for each in fit["models"]}
    assert (fit["suitable"], works["toy"], works["ssvep"]) == (True, True, False)
