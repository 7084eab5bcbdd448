"""Senders in other processes, through a real server, to a WebSocket client."""

import itertools
import json
import subprocess
import sys
import time
from contextlib import closing, contextmanager

import numpy as np
import psutil
import pytest

from bci_server.client import Client
from bci_server.recordings import open_recording
from tests.servers import as_process, in_thread, until
from tests.sources.outlets import unique
from tests.toy import predictions

MODEL = "motor-imagery"
LABELS = {"T1": "left", "T2": "right"}


@pytest.fixture(scope="module")
def run(data):
    return data / "eegmmidb/S001/S001R04.edf"


@pytest.fixture(scope="module")
def client():
    with in_thread() as server, Client(server.url) as client:
        yield client


def python(*arguments):
    done = subprocess.run(
        [sys.executable, *map(str, arguments)], capture_output=True, text=True, timeout=200
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


@contextmanager
def running(*arguments):
    command = [sys.executable, *map(str, arguments)]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
        try:
            yield process
        finally:
            process.kill()


def replaying(run, name, *flags):
    return running("-m", "bci_server", "replay", run, "--name", name, *flags)


@contextmanager
def session(client, source, **settings):
    id = client.start(MODEL, {"type": "lsl", "wait": True, **source}, **settings)
    try:
        with closing(client.events(id)) as events:
            yield events
    finally:
        client.stop(id)


def read_until(events, condition):
    read = []
    for event in events:
        read.append(event)
        if condition(event):
            return read
    raise AssertionError(f"The session ended with {read[-1]}")


def states(events):
    return [event["state"] for event in events if event["type"] == "status"]


def test_a_recording_streamed_from_another_process_decodes_as_the_file_does(client, run):
    lines = python("-m", "bci_server", "decode", run, "--model", MODEL).splitlines()
    offline = predictions(map(json.loads, lines))
    with (
        replaying(run, name := unique(), "--speed", 25, "--wait"),
        session(client, {"name": name}) as events,
    ):
        heard = read_until(events, lambda event: event["seq"] == len(offline))
    assert len(offline) > 240
    assert not {"gap", "skipped", "clock", "marker_expired"} & set(states(heard))
    for live, filed in zip(predictions(heard), offline, strict=True):
        for field in ("seq", "start", "end", "label", "quality"):
            assert live[field] == filed[field]
        assert live["probabilities"] == pytest.approx(filed["probabilities"], abs=1e-4)


def test_three_runs_at_50_times_give_a_decision_for_every_cue_and_then_finish(client, run):
    others = [run.with_name(f"S001R{number}.edf") for number in ("08", "12")]
    cues = [marker.text for path in (run, *others) for marker in open_recording(path).markers]
    with (
        replaying(run, name := unique(), *others, "--speed", 50, "--wait") as replay,
        session(client, {"name": name}, labels=LABELS) as events,
    ):
        heard = read_until(events, lambda event: event.get("state") == "finished")
        assert replay.wait(30) == 0
    truths = [event["truth"] for event in heard if event["type"] == "decision"]
    assert (len(truths), truths) == (45, [LABELS[cue] for cue in cues if cue in LABELS])
    assert not {"stalled", "skipped", "marker_expired"} & set(states(heard))


def test_a_killed_sender_stalls_the_session_and_its_restart_resumes_it(client, run):
    name, flags = unique(), ("--speed", 10, "--wait")
    with session(client, {"name": name}, adapt="ftrl", labels=LABELS) as events:
        with replaying(run, name, *flags):
            before = read_until(events, lambda event: event.get("labels", 0) >= 10)
        before += read_until(events, lambda event: event.get("state") == "stalled")
        with replaying(run, name, *flags):
            between = read_until(events, lambda event: event.get("state") == "running")
            after = read_until(events, lambda event: event["type"] == "adaptation")
    assert predictions(between) == []
    numbers = [event["seq"] for event in predictions(before + after)]
    assert numbers == list(range(1, len(numbers) + 1))
    assert predictions(after)[0]["start"] >= predictions(before)[-1]["end"]
    assert after[-1]["labels"] > max(event.get("labels", 0) for event in before)


def test_a_server_that_was_frozen_skips_to_the_present_and_says_so(run):
    with (
        replaying(run, name := unique(), "--loop"),  # Like an amplifier, it waits for nobody.
        as_process() as server,
        Client(server.url) as client,
        session(client, {"name": name}) as events,
    ):
        read_until(events, lambda event: event["type"] == "prediction")
        process = psutil.Process(server.process.pid)
        process.suspend()
        time.sleep(10)
        process.resume()
        *before, skip = read_until(events, lambda event: event.get("state") == "skipped")
        fresh = read_until(events, lambda event: event["type"] == "prediction")[-1]
        later = read_until(events, lambda event: event["seq"] > fresh["seq"] + 2)
    assert "clock" not in states(before + later)  # The markers' sender is not to blame.
    assert skip["count"] > 3 * 160
    assert fresh["start"] > 6


def test_the_command_and_the_route_list_a_replay_with_its_device(client, run):
    def listed():
        return [s for s in client.request("GET", "/streams") if s["name"] == name]

    with replaying(run, name := unique(), "--device", "unicorn", "--loop"):
        [stream] = until(listed)
        shown = python("-m", "bci_server", "streams", "--wait", 2).partition(f"{name}\n")[2]
    assert (stream["device"], stream["n_channels"], stream["sfreq"]) == ("unicorn", 17, 250)
    assert shown.splitlines()[2:5] == [
        "  device     unicorn",
        "  EEG        Fz, C3, Cz, C4, Pz, PO7, Oz, PO8",
        f"  markers    {name}-markers",
    ]


PLAYER = """
import sys, time
from mne_lsl.player import PlayerLSL
player = PlayerLSL(sys.argv[1], name=sys.argv[2], source_id="MNE-LSL").start()
time.sleep(200)
"""
MOCK = """
import sys, mne
from mne_realtime import MockLSLStream
# What start() runs in a child process, which killing this one would leave behind.
MockLSLStream(sys.argv[2], mne.io.read_raw(sys.argv[1]), "eeg")._initiate_stream()
"""


def test_mne_lsls_player_is_decoded_with_its_annotations(client, run):
    labels = LABELS | {"T0": "left"}
    with (
        running("-c", PLAYER, run, name := unique()),
        session(client, {"name": name}, adapt="ftrl", labels=labels) as events,
    ):
        heard = read_until(events, lambda event: event.get("labels", 0) > 0)
    assert not {"gap", "clock"} & set(states(heard))
    # Volts read as microvolts would be flat, and so bad.
    assert "good" in {event["quality"] for event in predictions(heard)}


def test_mne_realtimes_mock_stream_is_decoded(client, run):
    with running("-c", MOCK, run, id := unique()), session(client, {"source_id": id}) as events:
        heard = predictions(itertools.islice((e for e in events if e["type"] == "prediction"), 4))
    assert "good" in {event["quality"] for event in heard}


READ_WITH_MNE_LSL = """
import json, sys, time
from mne_lsl.stream import StreamLSL
stream = StreamLSL(200, name=sys.argv[1]).connect(timeout=60, processing_flags=None)
while stream.n_new_samples < 320:
    time.sleep(0.05)
data, times = stream.get_data()
print(json.dumps([stream.ch_names, stream.info["sfreq"], data[:, times > 0][:, :320].tolist()]))
stream.disconnect()
"""
# Its client was written for pylsl 1.16, and searches too briefly to hear from known peers.
READ_WITH_MNE_REALTIME = """
import json, sys, pylsl, pylsl.lib
from mne_realtime import LSLClient
pylsl.pylsl = pylsl.lib
found = pylsl.resolve_byprop("name", sys.argv[1], timeout=60)
pylsl.resolve_streams = lambda wait_time: found
with LSLClient(host=found[0].source_id()) as client:
    epoch = client.get_data_as_epoch(320, timeout=60)
print(json.dumps([epoch.ch_names, epoch.info["sfreq"], epoch.get_data()[0].tolist()]))
"""


@pytest.mark.parametrize("script", [READ_WITH_MNE_LSL, READ_WITH_MNE_REALTIME], ids=["lsl", "rt"])
def test_mnes_clients_read_a_replay(run, script):
    with replaying(run, name := unique(), "--wait", "--speed", 4):
        ch_names, sfreq, data = json.loads(python("-c", script, name).splitlines()[-1])
    recording = open_recording(run)
    assert (tuple(ch_names), sfreq) == (recording.layout.ch_names, 160)
    assert np.allclose(data, next(recording.chunks(2)).data, atol=1e-3)
