import errno
import io
import json
import subprocess
import sys
import threading
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import pyxdf

from bci_server.errors import BciError
from bci_server.offline import decode
from bci_server.pipeline.data import Chunk, Layout, Marker
from bci_server.pipeline.pipeline import Pipeline
from bci_server.pipeline.settings import Settings
from bci_server.recordings import open_recording
from bci_server.sessions.storage import recorder as recorder_module
from bci_server.sessions.storage.recorder import Recorder
from tests.recordings.helpers import samples
from tests.toy import load_toy, predictions, toy_eeg
from tests.wireless import transmit

START = 81234.567


class Session:
    """Drives a pipeline and its recorder as the server does, with jittery timestamps."""

    def __init__(self, **preprocessing):
        layout, self.eeg = toy_eeg(40, start=START)
        self.eeg.times[:] += np.random.default_rng(1).uniform(0, 0.2, len(self.eeg.times))
        self.model = load_toy(**preprocessing)
        settings = Settings(adapt="ftrl", labels={"T1": "left"}, ftrl={"alpha": 1})
        self.pipeline = Pipeline(self.model, replace(layout, jitter=0.25), settings)
        self.recorder, self.events, self.errors = None, [], []
        self.failed = threading.Event()

    def record(self, path):
        self.events = []
        self.recorder = Recorder(path, self.pipeline, self.on_error)

    def on_error(self, message):
        self.errors.append(message)
        self.failed.set()

    def push(self, item):
        if self.recorder:
            self.recorder.add(item)
        self.publish(self.pipeline.push(item))

    def publish(self, events):
        self.events += events
        for event in events if self.recorder else ():
            self.recorder.event(event)

    def play(self, start, stop, rows=slice(None)):
        for at in range(start * 250, stop * 250, 125):
            self.push(Chunk(self.eeg.data[rows, at : at + 125], self.eeg.times[at : at + 125]))

    def feedback(self, label, **where):
        events = self.pipeline.feedback(label, **where)
        self.recorder.did("feedback", label=label, **where)
        self.publish(events)


def by_type(path):
    return {stream["info"]["type"][0]: stream for stream in pyxdf.load_xdf(path)[0]}


def probabilities(events):
    return [event["probabilities"]["left"] for event in predictions(events)]


@pytest.mark.parametrize("trigger", [None, "T1|right"])
def test_decoding_a_recording_gives_the_sessions_own_events(tmp_path, trigger):
    session = Session(trigger=trigger)
    session.record(tmp_path / "a.xdf")
    session.push(Marker(START + 2, "T1", 3))
    session.push(Marker(START + 6, "right/x", 1))
    session.push(Marker(START + 8, "xT1"))
    session.play(0, 12)
    session.push(Marker(START + 9, "right", 2))  # Late.
    session.feedback("right", seq=16 if trigger is None else 3)
    session.pipeline.adaptation.pause()
    session.recorder.did("pause")
    session.push(Marker(START + 13, "T1", 2))
    session.play(12, 18)
    shuffled = Layout("toy", 250, ("Cz", "C4", "Pz", "C3"), 0.25)
    session.pipeline.restart(shuffled)
    session.recorder.did("restart", layout=shuffled)
    session.push(Marker(START + 22, "T1", 2))
    session.play(18, 25, rows=[1, 2, 3, 0])
    session.recorder.close()

    assert session.errors == []
    assert len(predictions(session.events)) >= 6
    assert decode(tmp_path / "a.xdf", session.model) == session.events


def test_a_recording_begun_midway_carries_on_from_what_was_learnt(tmp_path):
    session = Session()
    session.push(Marker(START + 1, "left", 4))
    session.push(Marker(START + 5, "right", 4))
    session.play(0, 10)
    session.pipeline.restart()
    session.record(tmp_path / "a.xdf")
    session.play(10, 20)
    session.feedback("left", span=(12, 16))
    session.feedback("right", seq=session.pipeline.seq)
    session.play(20, 25)
    session.recorder.close()

    assert any(event["frozen"] != event["probabilities"] for event in predictions(session.events))
    # Restoring FTRL recomputes its sums from the weights, which may move their last bit.
    expected = pytest.approx(probabilities(session.events), abs=1e-12)
    assert probabilities(decode(tmp_path / "a.xdf", session.model)) == expected


def test_other_programs_and_other_models_read_it(tmp_path, caplog):
    session = Session()
    session.record(path := tmp_path / "a.xdf")
    session.push(Marker(START + 2, "left/<é>\0", 3))
    session.play(0, 6)
    session.feedback("right", seq=1)
    session.recorder.close()

    streams = by_type(path)
    assert not caplog.records
    np.testing.assert_array_equal(streams["EEG"]["time_series"].T, session.eeg.data[:, :1500])
    assert streams["EEG"]["footer"]["info"]["sample_count"] == ["1500"]
    assert streams["Markers"]["time_series"] == [["left/<é>\0"]]
    assert [json.loads(text) for (text,) in streams["Predictions"]["time_series"]] == session.events
    assert json.loads(streams["Journal"]["time_series"][-1][0])["action"] == "feedback"

    recording = open_recording(path)
    assert recording.layout == session.pipeline.layout
    assert recording.markers == [Marker(START + 2 - session.eeg.times[0], "left/<é>\0", 3)]
    other = load_toy(channels=("C3", "C4"))
    assert len(predictions(decode(path, other))) == len(predictions(session.events))


def record_link(path, index, stamps, size):
    """Each sample's value is its number. Returns pyxdf's streams, and the session."""
    session = Session()
    session.record(path)
    data = session.eeg.data[:, index]
    data[3] = index
    for at in range(0, len(index), size):
        if at <= 5003 < at + size:
            session.push(Marker(stamps[5003], "trigger"))
        session.push(Chunk(data[:, at : at + size], stamps[at : at + size]))
    session.push(Marker(START + 30, "cue"))
    session.recorder.close()
    return by_type(path), session


@pytest.mark.parametrize(
    ("link", "within"),
    [
        ({"stamps": "exact"}, 1e-9),
        ({"stamps": "packet", "loss": 0.02}, 0.008),
        ({"stamps": "packet", "packet": 50}, 0.008),
        ({"stamps": "backdated", "packet": 12, "delay": 0.02}, 0.015),
    ],
)
def test_pyxdf_keeps_eeg_and_markers_together_through_holes_and_bursts(tmp_path, link, within):
    index, stamps = transmit(10_000, 250, **link)
    kept = (index - index % link.get("packet", 8)) // 125 != 20  # Half a second's packets are lost.
    index, stamps = index[kept], START + stamps[kept]
    streams, session = record_link(tmp_path / "a.xdf", index, stamps, 24)

    times, markers = streams["EEG"]["time_stamps"], streams["Markers"]["time_stamps"]
    np.testing.assert_array_equal(streams["EEG"]["time_series"][:, 3], index)
    assert np.percentile(np.abs(times - START - index / 250), 95) < within
    assert np.diff(times).min() > 0
    assert list(markers) == [times[5003], START + 30]
    assert decode(tmp_path / "a.xdf", session.model) == session.events


def test_a_clock_that_steps_back_moves_no_earlier_sample(tmp_path):
    index, stamps = transmit(10_000, 250)
    steps = np.where(index < 4000, 0, -60)
    streams, _ = record_link(tmp_path / "a.xdf", index, START + stamps + steps, 24)
    assert streams["EEG"]["time_stamps"] == pytest.approx(START + index / 250 + steps, abs=0.035)


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no such permissions")
def test_only_its_owner_can_read_a_recording(tmp_path):
    session = Session()
    session.record(path := tmp_path / "a.xdf")
    session.recorder.close()
    assert path.stat().st_mode & 0o777 == 0o600


def test_nothing_is_overwritten(tmp_path):
    (tmp_path / "a.xdf").write_bytes(b"precious")
    with pytest.raises(BciError, match="already exists"):
        Session().record(tmp_path / "a.xdf")
    assert (tmp_path / "a.xdf").read_bytes() == b"precious"
    with pytest.raises(BciError, match="Can't record"):
        Session().record(tmp_path / "absent/a.xdf")


def test_a_newer_format_is_refused(tmp_path):
    session = Session()
    session.record(path := tmp_path / "a.xdf")
    session.play(0, 2)
    session.recorder.close()
    path.write_bytes(path.read_bytes().replace(b'"format_version": 4', b'"format_version": 5', 1))
    with pytest.raises(BciError, match=r"format 5.*Upgrade"):
        open_recording(path)


def test_a_file_cut_anywhere_decodes_to_the_start_of_the_session(tmp_path):
    session = Session()
    session.record(path := tmp_path / "a.xdf")
    for second in range(6):
        session.play(second, second + 1)
        while path.stat().st_size < (second + 1) * 250 * 58:
            assert not session.failed.wait(0.02)
    session.recorder.close()
    content = path.read_bytes()
    for size in np.random.default_rng(0).integers(len(content) // 2, len(content), 20):
        path.write_bytes(content[:size])
        assert len(by_type(path)["EEG"]["time_stamps"]) >= 500
        events = decode(path, session.model)
        assert events == session.events[: len(events)] != []


def test_a_cut_is_reported(tmp_path):
    session = Session()
    session.record(path := tmp_path / "a.xdf")
    session.play(0, 2)
    session.recorder.close()
    assert open_recording(path).warnings == []
    path.write_bytes(path.read_bytes()[:-5])
    assert "breaks off" in open_recording(path).warnings[0]


def record_until_killed(path):
    session = Session()
    session.record(Path(path))
    for second in range(40):
        session.play(second, second + 1)
        session.failed.wait(1)
        print(second + 1, flush=True)


def test_a_kill_loses_at_most_the_last_second(tmp_path):
    path = tmp_path / "a.xdf"
    script = f"import sys, {__name__} as test; test.record_until_killed(sys.argv[1])"
    command = [sys.executable, "-c", script, path]
    with subprocess.Popen(command, stdout=subprocess.PIPE, cwd=Path(__file__).parents[2]) as child:
        seconds = [int(child.stdout.readline()) for _ in range(3)][-1]
        child.kill()
    eeg = by_type(path)["EEG"]
    assert "footer" not in eeg
    assert len(eeg["time_stamps"]) >= seconds * 250
    assert open_recording(path).n_samples == len(eeg["time_stamps"])


def put_on_disk(monkeypatch, write):
    """Give the recorder's file another `write`, which is handed the real one."""

    class Disk(io.FileIO):
        def write(self, content):
            return write(super().write, self.tell(), content)

    monkeypatch.setattr(recorder_module, "FileIO", Disk)


def test_a_full_disk_stops_the_recording_and_not_the_decoding(tmp_path, monkeypatch):
    def write(real, used, content):
        if used >= 100_000:
            raise OSError(errno.ENOSPC, "No space left on device")
        return real(content[: 100_000 - used])

    put_on_disk(monkeypatch, write)
    session = Session()
    session.record(path := tmp_path / "a.xdf")
    session.play(0, 3)
    while path.stat().st_size < 750 * 58:
        assert not session.failed.wait(0.02)
    session.play(3, 20)
    assert session.failed.wait(30)
    session.play(20, 30)
    session.recorder.close()

    [message] = session.errors
    assert "No space left" in message
    assert predictions(session.events)[-1]["end"] > 29
    kept = samples(open_recording(path))
    assert kept.shape[1] == len(by_type(path)["EEG"]["time_stamps"]) >= 750
    np.testing.assert_array_equal(kept, session.eeg.data[:, : kept.shape[1]])


def test_decoding_does_not_wait_for_a_stuck_disk(tmp_path, monkeypatch):
    unstuck = threading.Event()
    put_on_disk(monkeypatch, lambda real, used, content: unstuck.wait() and real(content))
    monkeypatch.setattr(recorder_module, "MAX_PENDING", 50_000)
    session = Session()
    session.record(path := tmp_path / "a.xdf")
    session.play(0, 20)
    unstuck.set()
    session.recorder.close()
    [message] = session.errors
    assert "can't keep up" in message
    assert 2 < open_recording(path).duration < 20


def test_another_cap_stops_the_recording(tmp_path):
    session = Session()
    session.record(path := tmp_path / "a.xdf")
    session.play(0, 2)
    session.pipeline.restart(layout := Layout("toy", 250, ("C3", "Cz", "C4")))
    session.recorder.did("restart", layout=layout)
    session.play(2, 4, rows=slice(3))
    session.recorder.close()
    assert "other channels" in session.errors[0]
    assert open_recording(path).n_samples == 500
