"""Pacing, and each imitated bridge read back over real LSL."""

import itertools
import threading
from types import SimpleNamespace

import numpy as np
import pytest

from bci_server.errors import BciError
from bci_server.pipeline.clock.gaps import Break
from bci_server.pipeline.data import Chunk, Layout, Marker
from bci_server.pipeline.electrodes.channels import canonical
from bci_server.pipeline.preprocessing.frontend import Frontend
from bci_server.replay.imitation import Imitation
from bci_server.replay.outlet import Replay
from bci_server.sources import paced
from bci_server.sources.base import Notice, SourceOptions
from bci_server.sources.device_profiles import profiles
from tests.sources.outlets import Heard, listening, unique
from tests.toy import load_toy, toy_eeg

SITES = {site for profile in profiles().values() for site in profile.replay.sites}
LAYOUT = Layout("waves", 160, tuple(sorted(SITES)))
CUES = [Marker(0.5, "left", 1.0), Marker(3.025, "right", 1.0), Marker(6.2, "left", 1.0)]


def waves(times):
    """Each channel has its own frequency, so a swap or a delay shows."""
    return 30 * np.sin(2 * np.pi * np.outer(np.linspace(3, 11, len(SITES)), times))


def items():
    times = np.arange(8 * 160) / 160
    return iter([*CUES, Chunk(waves(times), times)])


@pytest.fixture
def clock(monkeypatch):
    """A clock whose every sleep lasts 3 ms too long."""
    clock = SimpleNamespace(now=1000.0)

    def sleep(seconds):
        clock.now += seconds + 0.003

    monkeypatch.setattr(paced, "local_clock", lambda: clock.now)
    monkeypatch.setattr(paced, "time", SimpleNamespace(sleep=sleep))
    return clock


@pytest.mark.parametrize("speed", [0.25, 1, 4])
def test_nothing_is_early_and_delays_never_add_up(clock, speed):
    heard = Heard(paced.PacedSource(LAYOUT, items(), speed))

    def check():
        stamps = [*heard.times[-1:], *(m.time for m in heard.markers)] if heard.count else []
        assert all(clock.now - 1000 >= (stamp - 1000) / speed - 1e-9 for stamp in stamps)

    heard.state("finished", meanwhile=check)
    assert (heard.count, len(heard.markers)) == (8 * 160, len(CUES))
    assert clock.now - 1000 == pytest.approx(8 / speed, abs=0.03)


def test_speed_zero_never_sleeps_and_says_what_was_assumed(clock):
    heard = Heard(paced.PacedSource(LAYOUT, items(), 0, ["Assumed."])).state("finished")
    assert (clock.now, heard.count, heard.states) == (1000, 8 * 160, ["warning", "finished"])


def test_a_loop_runs_on_without_a_seam():
    played = list(itertools.islice(paced.looped(SimpleNamespace(layout=LAYOUT, play=items)), 12))
    times = np.concatenate([item.times for item in played if isinstance(item, Chunk)])
    assert times == pytest.approx(np.arange(24 * 160) / 160)
    assert [item.time for item in played[::4]] == pytest.approx([0.5, 8.5, 16.5])


@pytest.mark.parametrize("device", sorted(profiles()))
def test_each_imitation_is_recognised_and_keeps_its_signal_and_markers(device):
    bridge = profiles()[device].replay
    unlabelled = device in ("openbci", "gpype")
    # These are known by their names alone.
    fixed = {"mne-realtime": "MNE", "emotiv": "Epoc X"}
    name = fixed.get(device) or unique(
        {"gpype": "gpype_lsl", "neurosity": "Crown"}.get(device, "a")
    )
    options = SourceOptions(channels=LAYOUT.ch_names if unlabelled else None)
    stop = threading.Event()
    with (
        Replay(LAYOUT, device, name=name, markers=CUES) as replay,
        listening(name, options, source_id=replay.source_id) as heard,
    ):
        sfreq = replay.layout.sfreq
        player = threading.Thread(target=replay.play, args=(items(), 40, True, stop))
        player.start()
        try:
            heard.samples(7.9 * sfreq).until(lambda heard: len(heard.markers) >= len(CUES))
        finally:
            stop.set()
            player.join()
    assert heard.source.device == device

    names = [canonical(name) for name in heard.source.layout.ch_names]
    assert names == list(bridge.sites or LAYOUT.ch_names)
    rows = [LAYOUT.ch_names.index(name) for name in names]
    error = (heard.data - waves(np.arange(heard.count) / sfreq)[rows])[:, 50:]
    assert np.ptp(error, axis=1).max() < 0.5
    assert np.abs(error).max() == pytest.approx(0.55 * bridge.offset, abs=0.45 * bridge.offset + 1)

    frontend = Frontend(load_toy(channels=names[:3]).spec.preprocessing, heard.source.layout)
    signal = [item for item in heard.items if not isinstance(item, Notice)]
    outputs = [output for item in signal for output in frontend.stream(item)]
    assert not any(isinstance(output, Break) for output in outputs)
    placed = [output for output in outputs if isinstance(output, Marker)]
    assert [m.text for m in placed] == [str(replay.codes.get(m.text, m.text)) for m in CUES]
    assert [m.duration for m in placed] == [bridge.markers.sends in ("text", "columns")] * 3
    slack = {"gusbamp-old": 20, "ghiamp": 20}.get(device, 0.01)
    slack = 1 if bridge.sfreq else slack  # The cues fall between its samples.
    for marker, cue in zip(placed, CUES, strict=True):
        assert abs(marker.time - cue.time) * sfreq <= slack


def test_a_unicorn_is_not_imitated_from_the_wrong_cap():
    with pytest.raises(BciError, match="lacks Fz, PO7, Oz, PO8"):
        Replay(toy_eeg()[0], "unicorn")


def test_a_muse_sends_its_four_sites_even_from_a_cap_that_lacks_them():
    layout, chunk = toy_eeg(2, 256, "Fp1 Fp2 F7 F8 T7 T8 P7 P8 Cz AF7".split())
    chunk.data[:] += np.linspace(0, 2000, 512)  # What all sites share, the new ones must show.
    imitation = Imitation(layout, profiles()["muse"].replay)
    assert imitation.layout.ch_names == ("TP9", "AF7", "AF8", "TP10")
    assert imitation.interpolated == ["TP9", "AF8", "TP10"]
    (sent,) = imitation.fit([chunk])
    assert np.array_equal(sent.data[1], chunk.data[-1])
    assert np.corrcoef(sent.data).min() > 0.99
