"""What another computer can find and read, between network namespaces with no way out."""

import json

import numpy as np
import pytest

from tests.headset.playback import await_line
from tests.servers import until
from tests.sources.two_computers import two_computers

BCI = ("-m", "bci_server")
# An ordinary program, such as LabRecorder: each stream's name, data port, and whether EEG came.
RECORDER = """
import json, re, sys, pylsl
if sys.argv[1:]:
    pylsl.set_config_content("[lab]\\nKnownPeers = {%s}" % sys.argv[1])
found = {}
for info in pylsl.resolve_streams(3):
    if info.type() == "EEG":
        assert pylsl.StreamInlet(info).pull_sample(30)[0]
    found[info.name()] = int(re.search(r"<v4data_port>(\\d+)", info.as_xml())[1])
print(json.dumps(found))
"""
CONNECT = """
import socket, sys
for port in sys.argv[2:]:
    with socket.socket() as probe:
        probe.settimeout(0.5)
        if probe.connect_ex((sys.argv[1], int(port))) == 0:
            print(port)
"""
SESSION = """
import sys
from bci_server.errors import BciError
from bci_server.sources.lsl.source import LslSource
for name in (None, *sys.argv[1:]):
    try:
        source = LslSource(name, wait=4)
        print(source.layout.name)
        source.close()
    except BciError as error:
        print(error)
"""
STALLED = """
import time
from bci_server.pipeline.data import Chunk
from bci_server.sources.lsl.source import LslSource
from bci_server.sources.lsl.directory import Directory
source = LslSource(wait=10)
print("reading", flush=True)
while not any(getattr(item, "state", "") == "stalled" for item in source.read(50, 0.2)):
    pass
print("stalled", flush=True)
while not any(s.is_eeg and s.uid != source._seen.uid for s in Directory.shared().streams()):
    time.sleep(0.1)
print("seen", sum(isinstance(i, Chunk) for _ in range(15) for i in source.read(50, 0.2)))
"""
WITHOUT_FILTERS = """
from bci_server.sources.lsl import library
library.can_filter = lambda: False
from bci_server.cli import main
main()
"""
OUTLETS = """
[sessions.kept]
source = {type = "push", sfreq = 250, channels = ["O1"], unit = "uV"}
outlets = "kept"
[sessions.shared]
source = {type = "push", sfreq = 250, channels = ["O1"], unit = "uV"}
outlets = "shared"
lan = true
"""
REPLAY = ("replay", "a.csv", "--sfreq", 250, "--loop")


@pytest.fixture
def computers(tmp_path):
    noise = 20 * np.random.default_rng(0).standard_normal((2500, 2))
    np.savetxt(tmp_path / "a.csv", noise, delimiter=",", header="O1,O2", comments="")
    with two_computers(tmp_path) as pair:
        yield pair


def started(computer, *commands):
    for process in [computer.start(*command) for command in commands]:
        await_line(process, "Streaming")


def found(computer, *known_peer):
    return json.loads(computer.python("-c", RECORDER, *known_peer))


def test_raw_eeg_and_outlets_stay_on_this_computer_unless_lan_is_given(computers, tmp_path):
    ours, theirs = computers
    (tmp_path / "outlets.toml").write_text(OUTLETS, encoding="utf-8")
    started(
        ours,
        (*BCI, "serve", "--headset", "synthetic", "--config", "outlets.toml"),
        (*BCI, *REPLAY, "--name", "kept"),
        (*BCI, *REPLAY, "--name", "shared", "--lan"),
    )
    here = until(lambda: len(streams := found(ours)) >= 10 and streams)
    assert set(here) == {
        *(n + end for n in ("synthetic", "kept", "shared") for end in ("", "-markers")),
        *(n + end for n in ("kept", "shared") for end in ("-bands", "-quality")),
    }
    shared = {name: port for name, port in here.items() if name.startswith("shared")}
    assert found(theirs, ours.address) == shared
    reached = theirs.python("-c", CONNECT, ours.address, *here.values())
    assert set(map(int, reached.split())) == set(shared.values())


def test_another_computers_stream_is_taken_only_by_name(computers):
    ours, theirs = computers
    started(theirs, (*BCI, "serve", "--headset", "synthetic", "--lan"))
    unnamed, named = ours.python("-c", SESSION, "synthetic").splitlines()
    assert unnamed.startswith("No EEG stream on this computer")
    assert named == "synthetic"
    started(ours, (*BCI, *REPLAY, "--name", "own"))
    assert ours.python("-c", SESSION).split() == ["own"]
    listed = map(json.loads, ours.python(*BCI, "streams", "--json", "--wait", 2).splitlines())
    local = {stream["name"]: stream["local"] for stream in listed if stream["kind"] == "eeg"}
    assert local == {"own": True, "synthetic": False}


def test_an_unnamed_session_does_not_move_to_another_computers_namesake(computers):
    ours, theirs = computers
    sender = ours.start(*BCI, *REPLAY, "--name", "amp")
    await_line(sender, "Streaming")
    session = ours.start("-c", STALLED)
    await_line(session, "reading")
    sender.kill()
    await_line(session, "stalled")
    started(theirs, (*BCI, *REPLAY, "--name", "amp", "--lan"))
    assert session.stdout.read().split() == ["seen", "0"]


def test_a_system_without_packet_filters_still_announces_nothing(computers):
    ours, theirs = computers
    started(ours, ("-c", WITHOUT_FILTERS, *REPLAY, "--name", "own"))
    assert found(theirs) == {}
    assert ours.python("-c", SESSION).split() == ["own"]
