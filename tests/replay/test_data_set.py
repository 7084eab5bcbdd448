"""Several recordings as one stream, which a session gets whole and finishes with."""

import threading
import time
from contextlib import contextmanager

import mne
import numpy as np
import pytest

from bci_server.errors import BciError
from bci_server.pipeline.data import Chunk, Marker
from bci_server.recordings import from_raw
from bci_server.replay import followers, outlet
from bci_server.replay.imitation import Imitation
from bci_server.replay.outlet import Replay
from bci_server.replay.playlist import Playlist, recordings_in
from bci_server.sources.device_profiles import profiles
from bci_server.sources.lsl import source
from bci_server.sources.lsl.directory import Seen
from bci_server.sources.lsl.listener import Listener
from tests.server.support import write_csv
from tests.sources.outlets import SITES, listening, unique

LEVELS = {"C3": 10.0, "Cz": 20.0, "C4": 30.0}


def recording(seconds, sites=SITES, sfreq=100):
    """Each site has a level of its own, and there is a cue every 10 s."""
    data = np.outer([LEVELS.get(site, 5.0) for site in sites], np.full(seconds * sfreq, 1e-6))
    raw = mne.io.RawArray(data, mne.create_info(list(sites), sfreq, "eeg"), verbose=False)
    return from_raw(raw.set_annotations(mne.Annotations(np.arange(1, seconds, 10), 0, "cue")))


@contextmanager
def playing(playlist, speed=1000, wait=True):
    """Its streams close the moment it has played, or `stop` is set."""
    stop, name = threading.Event(), unique()

    def play():
        seconds = playlist.seconds
        with Replay(playlist.layout, name=name, markers=playlist.markers, seconds=seconds) as out:
            out.play(playlist.play(), speed, wait, stop)

    thread = threading.Thread(target=play)
    thread.start()
    try:
        yield name, stop
    finally:
        stop.set()
        thread.join()


def test_a_slow_session_gets_everything_in_order_and_then_finishes(monkeypatch):
    """It is longer than LSL's buffers, and its markers are slower than its signal."""
    monkeypatch.setattr(outlet, "LINGER", 0.0)
    read, calls = Listener.read, iter(range(10**9))
    monkeypatch.setattr(Listener, "read", lambda *args: [] if next(calls) % 30 else read(*args))
    playlist = Playlist([recording(300), recording(200, SITES[::-1])], "both")
    with playing(playlist) as (name, _), listening(name) as heard:
        heard.samples(1)
        time.sleep(2)
        states = heard.state("finished").states
    assert heard.said("finished") == "The replay ended."
    assert not {"stalled", "skipped", "clock"} & set(states)
    assert np.unique(heard.data.round(2), axis=1).tolist() == [[10], [20], [30]]
    assert heard.count == 500 * 100
    assert np.flatnonzero(np.diff(heard.times) > 0.5).tolist() == [300 * 100 - 1]
    cues = [*range(1, 300, 10), *range(302, 501, 10)]
    assert [marker.time - heard.times[0] for marker in heard.markers] == pytest.approx(cues)
    newest = -np.inf
    for item in heard.items:
        if isinstance(item, Chunk):
            newest = item.times[-1]
        elif isinstance(item, Marker):
            assert item.time > newest - 1e-6


def test_a_replay_that_is_cut_short_stalls():
    with playing(Playlist([recording(600)], "cut"), 5) as (name, stop), listening(name) as heard:
        heard.samples(1)
        stop.set()
        heard.state("stalled")
    assert "finished" not in heard.states


def test_a_session_that_joins_late_finishes_and_says_what_it_got():
    with playing(Playlist([recording(300)], "late")) as (name, _), listening(name) as first:
        first.samples(1000)
        with listening(name) as late:
            first.source.close()
            late.state("finished")
    assert f"with {late.count / 100:.1f} of its 300.0 s received" in late.said("finished")


def test_a_frozen_session_is_left_behind(monkeypatch):
    monkeypatch.setattr(followers, "PATIENCE", 0.5)
    playlist, name = Playlist([recording(30)], "frozen"), unique()
    with Replay(playlist.layout, name=name, seconds=30) as replay, listening(name):
        monkeypatch.setattr(outlet, "LINGER", 0.0)
        replay.play(playlist.play(), 1000)
    assert replay.followers.n_left_behind == 1


def test_on_another_computer_its_length_tells_its_end(monkeypatch):
    monkeypatch.setattr(Seen, "is_local", lambda _: False)
    monkeypatch.setattr(source, "STALL", 0.5)
    with playing(Playlist([recording(10)], "far"), 100) as (name, _), listening(name) as heard:
        heard.state("finished")
    assert (heard.count, heard.said("finished")) == (1000, "The replay ended.")


def test_a_join_survives_a_devices_resampling():
    bridge = profiles()["muse"].replay
    playlist = Playlist([recording(3, bridge.sites)] * 2, "muse")
    items = Imitation(playlist.layout, bridge).fit(playlist.play())
    times = np.concatenate([item.times for item in items if isinstance(item, Chunk)])
    assert times[1:][np.diff(times) > 0.5].tolist() == [4.0]


@pytest.mark.parametrize(
    ("other", "words"),
    [({"sfreq": 200}, "at 200 Hz, and .* at 100 Hz"), ({"sites": ("C3", "Oz", "C4")}, "Cz, Oz")],
)
def test_recordings_that_differ_are_refused(other, words):
    with pytest.raises(BciError, match=words):
        Playlist([recording(2), recording(2, **other)], "mixed")


def test_a_folder_gives_its_recordings_in_the_order_of_their_numbers(tmp_path):
    (tmp_path / "notes.txt").write_text("The cap slipped in run 2.")
    with pytest.raises(BciError, match="holds no recording"):
        list(recordings_in([tmp_path]))
    for name in ("run10.csv", "run2.csv"):
        write_csv(tmp_path / name, 1)
    assert [path.name for path in recordings_in([tmp_path])] == ["run2.csv", "run10.csv"]
