"""`bci bridge`, with a real server, a real window and a real OSC receiver."""

import os
import signal
import socket
from contextlib import ExitStack, contextmanager

import mne
import pytest
from pythonosc.osc_message import OscMessage

from bci_server import Settings, decode
from bci_server.bridge.choices import Choices
from bci_server.cli.bridge import bridge as run_bridge
from bci_server.errors import BciError
from bci_server.sessions.requests import SessionRequest
from bci_server.sources.lsl.library import local_clock
from tests.bridge.desktop import desktop
from tests.headset.playback import await_line, running, write_board_file
from tests.server.support import PATIENCE, Api
from tests.servers import as_process, in_thread
from tests.sources.outlets import unique

PUSH = {"type": "push", "sfreq": 250, "channels": ["C3", "Cz", "C4"], "unit": "uV"}
GAME = {"game": SessionRequest(model="motor-imagery", source=PUSH)}


def publish(server, kind, age=0.0, **fields):
    event = {"type": kind, "seq": 0, "lsl_time": local_clock() - age, **fields}
    server.manager.get("game").feed.publish(event)


def command(server, label, age=0.0):
    publish(server, "command", age, label=label, end=1.0, confidence=0.75)


@contextmanager
def bridge(server, *flags, session="game", env=None):
    with running("bridge", session, "--server", server.url, *flags, env=env) as process:
        await_line(process, "Connected")
        yield process


@pytest.fixture
def osc():
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as receiver:
        receiver.bind(("127.0.0.1", 0))
        receiver.settimeout(PATIENCE)
        yield receiver


def flags_for(osc):
    return "--osc", f"127.0.0.1:{osc.getsockname()[1]}"


def heard(osc):
    """The next message that isn't a status."""
    while (message := OscMessage(osc.recv(2**16))).address == "/bci/status":
        pass
    return [message.address, *message.params]


def test_commands_decisions_and_selections_press_keys():
    flags = ["--keys", "left=Left,right=d", "--type", "--max-age", PATIENCE]
    with (
        desktop() as screen,
        in_thread(sessions=GAME) as server,
        bridge(server, *flags, env=screen.env) as process,
    ):
        command(server, "left")
        publish(server, "decision", label=None, best="left", start=2, end=4)
        publish(server, "decision", label="right", best="right", start=5, end=7)
        assert screen.keys(2) == ["Left", "d"]
        for seq, symbol in enumerate("HX_<7?é"):
            publish(server, "selection", seq=seq, symbol=symbol, response=symbol != "X")
        assert screen.keys(6) == ["H", "space", "BackSpace", "7", "question", "eacute"]
        publish(server, "revision", selection=5, symbol="Q")
        assert screen.keys(4) == ["BackSpace", "BackSpace", "Q", "eacute"]
        server.manager.delete("game")
        assert process.stdout.read().splitlines() == [
            "command 'left'",
            "decision 'right'",
            "The session has ended.",
        ]


def test_switches_press_keys_with_no_model_and_a_plain_blink_only_if_asked():
    session = SessionRequest(source=PUSH | {"channels": ["Fp1", "Fp2"]}, switches=True)
    keys = "long_blink=Space,clench=a"
    with desktop() as screen, in_thread(sessions={"game": session}) as server:
        with bridge(server, "--keys", keys, "--max-age", PATIENCE, env=screen.env):
            for name in ("blink", "clench", "blink", "long_blink"):
                publish(server, "switch", name=name)
            assert screen.keys(2) == ["a", "space"]
        with pytest.raises(BciError, match="add blink to --on"):
            run_bridge("game", server.url, keys="blink=b")
        with pytest.raises(BciError, match="never says clinch"):
            run_bridge("game", server.url, keys="clinch=b")
    blink = {"type": "switch", "name": "blink"}
    assert Choices({"blink": "b"}, ["switch"], False)(blink) == []
    assert Choices({"blink": "b"}, ["blink"], False)(blink) == ["b"]


def test_every_event_goes_out_as_osc(osc):
    with in_thread(sessions=GAME) as server, bridge(server, *flags_for(osc)) as process:
        probabilities = {"left hand": 0.25, "6.66Hz": 0.75}
        publish(server, "prediction", label="6.66Hz", quality="good", probabilities=probabilities)
        assert heard(osc) == ["/bci/prediction", "6.66Hz", "good"]
        assert heard(osc) == ["/bci/probability/left_hand", 0.25]
        assert heard(osc) == ["/bci/probability/6.66Hz", 0.75]
        assert heard(osc) == ["/bci/quality", 1]
        publish(server, "level", value=None)
        publish(server, "level", value=0.75)
        publish(server, "switch", name="clench")
        assert [heard(osc) for _ in range(3)] == [
            ["/bci/level", 0.75],
            ["/bci/switch", "clench"],
            ["/bci/switch/clench", 1],
        ]
        publish(server, "decision", label=None, best="left", probability=0.5)
        assert heard(osc) == ["/bci/decision", "", "left", 0.5]
        powers = {"alpha": {"O1": 0.5, "O2": None}}
        publish(server, "bands", absolute=powers, relative=powers, quality="degraded")
        assert [heard(osc) for _ in range(4)] == [
            ["/bci/bands", "O1", "O2"],
            ["/bci/bands/absolute/alpha", 0.5, 0.0],
            ["/bci/bands/relative/alpha", 0.5, 0.0],
            ["/bci/quality", 0.5],
        ]
        publish(server, "novelty", answer=42)
        address, text = heard(osc)
        assert (address, '"answer": 42' in text) == ("/bci/novelty", True)
        server.manager.delete("game")
        assert OscMessage(osc.recv(2**16)).params[0] == "closed"
        assert process.wait(PATIENCE) == 0


def test_a_frozen_server_is_one_line_and_then_it_reconnects(osc):
    with as_process() as server, Api(server.url) as api:
        api.start(PUSH, None, id="game")
        with bridge(server, *flags_for(osc)) as process:
            server.process.send_signal(signal.SIGSTOP)
            assert process.stdout.readline() == "Lost the session. Reconnecting.\n"
            server.process.send_signal(signal.SIGCONT)
            assert process.stdout.readline() == "Connected.\n"


def test_it_reconnects_and_never_acts_on_an_old_event(osc):
    with ExitStack() as first:
        server = first.enter_context(in_thread(sessions=GAME))
        command(server, "from before it started")
        with bridge(server, *flags_for(osc)) as process:
            command(server, "from a backlog of signal", age=3)
            await_line(process, "Ignoring")
            command(server, "left")
            assert heard(osc) == ["/bci/command", "left", 0.75]

            process.send_signal(signal.SIGSTOP)
            command(server, "from while it slept")
            with pytest.raises(TimeoutError):
                osc.settimeout(2.5)
                heard(osc)
            osc.settimeout(PATIENCE)
            process.send_signal(signal.SIGCONT)
            await_line(process, "Ignoring")

            process.send_signal(signal.SIGSTOP)
            first.close()
            with in_thread(sessions=GAME, port=int(server.url.rpartition(":")[2])) as again:
                command(again, "from while it was away")
                process.send_signal(signal.SIGCONT)
                await_line(process, "Connected")
                command(again, "right")
                assert heard(osc) == ["/bci/command", "right", 0.75]


@pytest.mark.parametrize(
    ("arguments", "remedy"),
    [
        (["game"], "Say where events go"),
        (["gaem", "--type"], "No session 'gaem'. Choose from game"),
        (["game", "--keys", "lefft=Left"], "never says lefft. It says left, right"),
        (["game", "--keys", "clench=a"], '"switches": true'),
        (["game", "--osc", "9000:"], "as in 127.0.0.1:9000"),
        (["game", "--keys", "left=Left"], "no desktop"),
    ],
)
def test_a_mistake_gets_its_remedy(arguments, remedy):
    headless = {name: value for name, value in os.environ.items() if "DISPLAY" not in name}
    with (
        in_thread(sessions=GAME) as server,
        running("bridge", *arguments, "--server", server.url, env=headless) as process,
    ):
        assert remedy in process.stdout.read()
        assert process.wait() == 1


def test_real_ssvep_goes_from_the_playback_board_to_the_right_keys(data, tmp_path):
    """This shows the path, not accuracy: the shipped model has seen this person."""
    raw = mne.io.read_raw_edf(data / "ssvep/s03/s03_session2.edf", preload=True, verbose=False)
    first = next(cue["onset"] for cue in raw.annotations if cue["description"] != "rest")
    raw.crop(first - 1.75, first + 19.25)
    cues = raw.annotations[raw.annotations.description != "rest"]
    samples = raw.time_as_index(cues.onset - raw.first_time, use_rounding=True)
    codes = {sample: int(text[:2]) for sample, text in zip(samples, cues.description, strict=True)}
    file = write_board_file(tmp_path / "ssvep.tsv", "crown", raw.get_data(units="uV"), codes)
    labels = {"13": "13Hz", "17": "17Hz", "21": "21Hz"}
    raw.set_annotations(mne.Annotations(samples / 256, 0, list(map(str, codes.values()))))
    offline = [e for e in decode(raw, "ssvep", Settings(labels=labels)) if e["type"] == "decision"]

    name, keys = unique(), {"13Hz": "Left", "17Hz": "Up", "21Hz": "Right"}
    bindings = ",".join(map("=".join, keys.items()))
    flags = ["--keys", bindings, "--max-age", PATIENCE]
    playback = ["playback:crown", "--port", file, "--channels", ",".join(raw.ch_names), "--wait"]
    with desktop() as screen, in_thread() as server, Api(server.url) as api:
        session = api.start({"type": "lsl", "name": name, "wait": True}, "ssvep", labels=labels)
        with (
            bridge(server, *flags, session=session.split("/")[-1], env=screen.env),
            running("headset", *playback, "--name", name),
        ):
            assert screen.keys(3) == [keys[text] for text in cues.description]
        live = [e for e in api.get(f"{session}/events").json() if e["type"] == "decision"]
    assert len(set(cues.description)) == 3
    for ours, theirs in zip(live, offline, strict=True):
        assert (ours["label"], ours["end"]) == (theirs["label"], theirs["end"])
        assert ours["probability"] == pytest.approx(theirs["probability"], abs=1e-3)
