"""Finding streams, reading them, and surviving their faults, over real LSL."""

import gc
import threading
import time
from types import SimpleNamespace

import numpy as np
import psutil
import pylsl
import pytest

from bci_server.errors import BciError, NotFoundError
from bci_server.pipeline.data import Marker
from bci_server.pipeline.preprocessing.frontend import Frontend
from bci_server.sources.base import Notice
from bci_server.sources.lsl import clock, library, source
from bci_server.sources.lsl.idle_time import IdleTime
from bci_server.sources.lsl.listing import list_streams
from bci_server.sources.lsl.source import LslSource
from tests.sources.outlets import eeg, listening, marker_outlet, outlet, send, unique
from tests.toy import load_toy

now = pylsl.local_clock


def test_no_sample_is_lost_and_local_stamps_stay_exact():
    sender = outlet(name := unique())
    with listening(name, senders=[sender]) as heard:
        stamps = send(sender, now(), 250 * 100)
        heard.samples(len(stamps))
    assert np.array_equal(heard.data[1], np.arange(len(stamps)))
    assert np.array_equal(heard.times, stamps)
    assert not {"skipped", "clock", "warning"} & set(heard.states)


@pytest.mark.parametrize(("lead", "sleeps"), [(0, True), (100, False)])
def test_it_sleeps_until_samples_are_due_unless_they_come_before_their_stamps(
    lead, sleeps, monkeypatch
):
    sender, naps = outlet(name := unique()), []
    with listening(name, senders=[sender]) as heard:
        heard.samples(len(send(sender, now() - 0.04, 10)))
        heard.samples(10 + len(send(sender, now() - 0.04 + lead, 10)))
        monkeypatch.setattr(source, "time", SimpleNamespace(sleep=naps.append))
        heard.source.read(250 * 60, 0.5)
    assert naps == [0.5] * sleeps


def test_it_wakes_just_before_the_last_sample_though_the_newest_chunk_was_late():
    idle, stamps = IdleTime(1000), np.arange(500) / 1000
    idle.hear(stamps[:490], now=0.49)
    idle.hear(stamps[490:] + 0.008, now=0.508)
    assert 0.995 < 0.508 + idle.until(500, now=0.508) < 0.999


def test_a_missing_stream_lists_those_that_were_seen():
    _sender = outlet(other := unique())
    with pytest.raises(NotFoundError, match=r"No EEG stream named 'absent'") as error:
        LslSource("absent")
    assert other in str(error.value) or " more." in str(error.value)


def test_namesakes_are_told_apart_by_source_id():
    name = unique()
    senders = [outlet(name, eeg([site]), id=site + name) for site in ("C3", "C4")]
    with pytest.raises(BciError, match=f"2 EEG streams.*C3{name}") as error:
        LslSource(name)
    assert f"C4{name}" in str(error.value)
    with listening(name, source_id="C4" + name, senders=senders[1:]) as heard:
        assert heard.source.layout.ch_names == ("C4",)


@pytest.mark.parametrize(
    ("channels", "sfreq", "cause"),
    [(17, 250, "17 unlabelled channels"), (1025, 250, "limits"), (512, 10_000, "limits")],
)
def test_an_unusable_stream_is_refused_unread(channels, sfreq, cause):
    sender = outlet(name := unique(), channels, sfreq)
    with pytest.raises(BciError, match=cause):
        LslSource(name, wait=30)
    assert not sender.have_consumers()


def test_the_listing_says_what_would_be_used_and_reads_no_samples():
    name, serial = unique(), unique("UN-")
    senders = [outlet(name, eeg(["C3", "a\x01b", "Counter"])), marker_outlet(f"{name}-markers")]
    senders += [outlet(serial, 17, type="Data"), outlet(f"{name}-bare", 4)]
    found = {stream.name: stream for stream in list_streams(2)}
    assert (found[name].ch_names, found[name].markers) == (("C3", "ab"), (f"{name}-markers",))
    assert found[f"{name}-markers"].kind == "markers"
    assert (found[serial].kind, found[serial].device) == ("eeg", "unicorn")
    assert "Assuming" in found[serial].notes[0]
    assert "`channels`" in found[f"{name}-bare"].notes[0]
    assert not any(sender.have_consumers() for sender in senders)


def test_markers_come_from_beside_or_by_name_even_later_and_never_from_strangers():
    sender, stranger = outlet(name := unique()), marker_outlet(unique("Markers"))
    with listening(name, markers=[game := unique("game")], senders=[sender]) as heard:
        beside, named = marker_outlet(f"{name}_Markers"), marker_outlet(game, form="int32")
        heard.until(lambda _: beside.have_consumers() and named.have_consumers())
        start = now()
        beside.push_sample([b"caf\xe9"], start + 0.01)
        named.push_sample([0], start + 0.02)
        heard.until(lambda heard: len(heard.markers) == 2, meanwhile=lambda: send(sender, now(), 1))
    assert set(heard.markers) == {Marker(start + 0.01, "café"), Marker(start + 0.02, "0")}
    assert game in heard.said("warning")
    assert not stranger.have_consumers()


def test_a_restarted_marker_stream_is_read_again():
    sender, markers = outlet(name := unique()), marker_outlet(f"{name}-markers")
    with listening(name, senders=[sender, markers]) as heard:
        del markers
        heard.state("warning", meanwhile=lambda: send(sender, now(), 1))
        markers = marker_outlet(f"{name}-markers")
        heard.until(lambda _: markers.have_consumers())
        markers.push_sample(["again"])
        heard.until(lambda heard: heard.markers, meanwhile=lambda: send(sender, now(), 1))
    assert [marker.text for marker in heard.markers] == ["again"]


def test_markers_land_on_their_sample_when_the_true_rate_is_off_nominal():
    sender, markers = outlet(name := unique()), marker_outlet(f"{name}-markers")
    cued = np.arange(100, 250 * 100, 1237)
    with listening(name, senders=[sender, markers]) as heard:
        start = now()
        for sample in cued:
            markers.push_sample(["cue"], start + sample / 250.27)
        stamps = send(sender, start, 250 * 100, 250.27)
        heard.samples(len(stamps))
    frontend = Frontend(load_toy().spec.preprocessing, heard.source.layout)
    items = [item for item in heard.items if not isinstance(item, Notice)]
    placed = [out for item in items for out in frontend.stream(item) if isinstance(out, Marker)]
    assert [round(marker.time * 250) for marker in placed] == list(cued)


def test_silence_is_a_stall_within_two_seconds_and_ends_with_the_next_sample():
    sender = outlet(name := unique())
    with listening(name, senders=[sender]) as heard:
        send(sender, now(), 100)
        heard.samples(100)
        send(sender, now(), 1)
        # Counted in the source's own blocking pulls, which a busy computer can't stretch.
        pulls = 1
        while not any(getattr(i, "state", "") == "stalled" for i in heard.source.read(125, 60)):
            pulls += 1
        assert pulls <= 3  # Of 0.6 s.
        send(sender, now(), 100)
        heard.state("running").samples(200)


def test_a_sender_that_returns_with_other_channels_is_wired_afresh():
    sender = outlet(name := unique())
    with listening(name, senders=[sender]) as heard:
        del sender
        heard.until(lambda heard: "stalled" in heard.states)
        sender = outlet(name, 3)
        heard.state("warning")
        assert "unlabelled" in heard.said("warning")
        assert not sender.have_consumers()
        del sender
        sender = outlet(name, eeg(["C4", "C3"], "mV"), 500)
        heard.state("running", meanwhile=lambda: sender.push_sample([1, 2]))
    assert (heard.source.layout.ch_names, heard.source.layout.sfreq) == (("C4", "C3"), 500)
    assert list(heard.data[:, 0]) == [1000, 2000]
    assert "another layout" in heard.said("warning")


def test_somebody_elses_amplifier_of_the_same_name_is_never_taken_for_ours():
    ours = outlet(name := unique())
    with listening(name, senders=[ours]) as heard:
        theirs, markers = outlet(name, id=unique()), marker_outlet(f"{name}-markers")
        heard.until(lambda _: markers.have_consumers(), meanwhile=lambda: send(ours, now(), 1))
        ours = None
        heard.state("stalled")
        patience = time.monotonic() + 2
        heard.until(lambda _: time.monotonic() > patience)
        ours = outlet(name)
        heard.until(lambda _: ours.have_consumers() or theirs.have_consumers())
        assert not theirs.have_consumers()


def test_a_backlog_is_skipped_and_counted():
    sender = outlet(name := unique())
    with listening(name, senders=[sender]) as heard:
        send(sender, now(), 100)
        heard.samples(100)
        send(sender, now() - 20, 5000)  # What a network delivers when it comes back.
        time.sleep(0.5)
        heard.state("behind")
        fresh = send(sender, now(), 100)
        heard.until(lambda heard: heard.times[-1] == fresh[-1])
    skipped = sum(notice.count for notice in heard.notices if notice.state == "skipped")
    assert skipped > 4000
    assert heard.count == 5200  # All of it can still be recorded.


@pytest.mark.parametrize(
    ("eeg_clock", "marker_clock", "news"),
    [
        (time.time, now, "Unix time"),
        (time.time, time.time, "Unix time"),
        (now, time.time, "Unix time"),
        (lambda: now() + 5000, lambda: now() + 5000, "ahead of the LSL clock"),
    ],
    ids=["muse", "both-unix", "markers-unix", "both-ahead"],
)
def test_disagreeing_clocks_are_reported_and_reconciled(eeg_clock, marker_clock, news):
    name = unique()
    # As on a Muse, the name alone doesn't tell the EEG from the other sensors.
    sender, _pulse = outlet(name), outlet(name, 3, 64, type="PPG")
    markers = marker_outlet(f"{name}-markers")
    with listening(name, senders=[sender, markers]) as heard:
        start, eeg_start, marker_start = now(), eeg_clock(), marker_clock()
        markers.push_sample(["cue"], marker_start + 0.2)
        send(sender, eeg_start, 100)
        heard.until(lambda heard: heard.markers and heard.count)
    assert news in heard.said("clock")
    assert heard.times[0] == pytest.approx(start, abs=0.02 if news == "Unix time" else 3)
    assert heard.markers[0].time - heard.times[0] == pytest.approx(0.2, abs=0.02)


def test_a_marker_clock_that_may_be_wrong_is_reported_and_left_alone():
    sender, markers = outlet(name := unique()), marker_outlet(f"{name}-markers")
    with listening(name, senders=[sender, markers]) as heard:
        markers.push_sample(["cue"], stamp := now() + 100)
        heard.until(lambda heard: heard.markers, meanwhile=lambda: send(sender, now(), 1))
    assert heard.markers[0].time == stamp
    assert "ahead of the EEG" in heard.said("clock")


def test_another_computers_offset_is_held_until_it_really_moves():
    class Probe:
        readings = iter([70.0, 70.0001, 69.99985, 70.0003, 70.0002])

        def time_correction(self, timeout):
            return next(self.readings)

    correction = clock.Correction(Probe(), "elsewhere")
    assert [correction.offset(0) for _ in range(5)] == [70.0, 70.0, 70.0, 70.0003, 70.0003]


def test_a_sender_taken_for_another_computer_is_measured(monkeypatch):
    """Its clock is 1.5 s behind: too little to be noticed, unless the correction is applied."""
    measure = pylsl.StreamInlet.time_correction
    monkeypatch.setattr(clock.socket, "gethostname", lambda: "elsewhere")
    monkeypatch.setattr(pylsl.StreamInlet, "time_correction", lambda *args: measure(*args) + 1.5)
    sender = outlet(name := unique())
    with listening(name, senders=[sender]) as heard:
        stamps = send(sender, now() - 1.5, 100)
        heard.samples(100)
    assert heard.times == pytest.approx(stamps + 1.5, abs=0.05, rel=0)


def test_a_local_lslapicfg_is_never_overridden_or_silently_ignored(monkeypatch):
    configs = []
    monkeypatch.setattr(library, "_kept_local", threading.Event())  # Or it stays set for others.
    monkeypatch.setattr(pylsl, "set_config_content", configs.append)
    library.keep_local()
    assert configs == []
    monkeypatch.setenv("LSLAPICFG", "no-such.cfg")
    with pytest.raises(BciError, match=r"no-such\.cfg"):
        library.pylsl.__wrapped__()
    monkeypatch.delenv("LSLAPICFG")
    library.keep_local()
    assert "TTLOverride = 0" in configs[0]


def test_closing_leaves_no_thread_or_socket():
    sender, markers = outlet(name := unique()), marker_outlet(f"{name}-markers")

    def use():
        with listening(name, senders=[sender, markers]) as heard:
            send(sender, now(), 100)
            heard.samples(100)
        # The outlet's end of the connection only goes when a write fails.
        while sender.have_consumers() or markers.have_consumers():
            send(sender, now(), 1)
            markers.push_sample(["x"])
            time.sleep(0.02)
        return heard

    def held():
        return np.array([psutil.Process().num_threads(), len(psutil.Process().net_connections())])

    gc.collect()
    before = held()
    closed = [use() for _ in range(3)]
    deadline = time.monotonic() + 20
    while (held() > before).any():
        assert time.monotonic() < deadline, (before, held(), closed)
        time.sleep(0.1)
