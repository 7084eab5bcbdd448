"""`bci demo` as a process: a real server, real LSL and a real WebSocket."""

import os
import re
import shutil
import signal
import socket
import subprocess
import sys
import threading
import webbrowser
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from types import SimpleNamespace

import httpx
import pytest

from bci_server.cli.demo import _browser_at
from bci_server.cli.demo import demo as run_demo
from bci_server.demo import shows as demo_shows
from bci_server.errors import BciError
from bci_server.offline import decode
from bci_server.pipeline.data import Marker
from bci_server.pipeline.pipeline import Pipeline
from bci_server.sessions.storage.recorder import Recorder
from bci_server.sources.base import SourceOptions
from bci_server.sources.lsl import library
from tests.recordings.helpers import make_raw, save
from tests.servers import until
from tests.toy import load_toy, predictions, toy_model

WITHOUT_TRAINING = """
import sys

class BaseInstall:
    def find_spec(name, *_):
        if name in ("torch", "sklearn", "onnx"):
            raise ModuleNotFoundError(name)

sys.meta_path.insert(0, BaseInstall)
from bci_server.cli import main
main()
"""


@contextmanager
def demo(*arguments):
    command = [sys.executable, "-c", WITHOUT_TRAINING, "demo", "--port", "0", "--no-browser"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "encoding": "utf-8"}
    with subprocess.Popen([*command, *map(str, arguments)], **pipes) as process:
        try:
            yield process
        finally:
            process.kill()


@pytest.fixture
def toy(tmp_path):
    (tmp_path / "toy.onnx").write_bytes(toy_model())
    return tmp_path / "toy.onnx"


@pytest.mark.skipif(sys.platform == "win32", reason="can't send Ctrl-C to one process")
def test_the_simulated_person_is_decoded_until_ctrl_c():
    with demo() as process:
        lines = []
        while not re.search("cue (left|right) .* (match|miss)", "".join(lines[-1:])):
            lines.append(process.stdout.readline())
            assert lines[-1], process.stderr.read()
        url = re.search(r"Console +(\S+)#token=", "".join(lines))[1]
        [session] = httpx.get(f"{url}api/v1/sessions").json()
        assert session["request"]["source"]["name"].startswith(
            "Simulated"
        )  # The console badges it by this.
        # The person follows a program's cues too, and outlives the demo's own session.
        path = f"{url}api/v1/sessions/{session['id']}"
        for hand in ("left", "right"):
            trial = {"truth": hand, "within": 4}
            assert httpx.post(f"{path}/decide", json=trial, timeout=60).json()["best"] == hand
        httpx.delete(path, timeout=60)
        again = httpx.post(f"{url}api/v1/sessions", json=session["request"], timeout=60)
        assert again.json()["state"] == "running"
        process.send_signal(signal.SIGINT)
        rest, errors = process.communicate(timeout=30)
    assert (process.returncode, errors) == (0, "")
    assert "simulated windows matched" in rest
    assert lines[0].startswith("Starting")
    assert all(re.match("simulated.* cue (left|right)", x) for x in lines if "predicted" in x)
    assert "\x1b" not in "".join(lines)


def test_a_file_gives_the_predictions_of_decode_and_ends(tmp_path, toy):
    path = save(make_raw(5), tmp_path / "it's mine.edf")
    with demo(path, "--model", toy) as process:
        output, errors = process.communicate(timeout=120)
    assert (process.returncode, errors) == (0, "")
    expected = [(f"{p['end']:.2f}", p["label"]) for p in predictions(decode(path, toy))]
    assert re.findall(r"(\S+) s  .* predicted (\w+)", output) == expected
    assert re.search(r"2\.00 s  cue left .*(match|miss)", output)
    assert "simulated" not in output.lower()
    assert "stalled" not in output


def test_mistakes_get_a_message(tmp_path, toy):
    occipital = save(make_raw(ch_names=("O1", "O2")), tmp_path / "a.edf")
    with socket.create_server(("127.0.0.1", 0)) as busy:
        mistakes = {
            "already in use": ["--port", busy.getsockname()[1]],
            "C3": [occipital],
            "not both": [occipital, "--physionet", 1],
        }
        for message, arguments in mistakes.items():
            with demo("--model", toy, *arguments) as process:
                _, errors = process.communicate(timeout=120)
            assert process.returncode == 1
            assert message in errors
            assert "Traceback" not in errors


@pytest.fixture
def offline(tmp_path, monkeypatch):
    """MNE's data folder, with downloads failing before they reach the network."""

    def fetch(*_):
        raise ConnectionError("no route to host")

    monkeypatch.setattr("pooch.Pooch.fetch", fetch)
    monkeypatch.setenv("MNE_DATASETS_EEGBCI_PATH", str(tmp_path))
    return tmp_path / "MNE-eegbci-data/files/eegmmidb/1.0.0"


def test_physionet_from_a_local_folder(data, offline):
    shutil.copytree(data / "eegmmidb/S001", offline / "S001")
    show = demo_shows.physionet(1, load_toy().spec)
    cues = [show.labels.get(item.text) for item in show.items if isinstance(item, Marker)]
    assert cues.count("left") + cues.count("right") == 45
    assert (show.layout.name, show.simulated) == ("PhysioNet S001", False)


def test_physionet_without_a_network(offline):
    with pytest.raises(BciError, match=r"no route to host.*MNE_DATASETS_EEGBCI_PATH"):
        demo_shows.physionet(1, load_toy().spec)


def test_a_recording_of_the_simulator_is_still_called_simulated(tmp_path):
    model = load_toy()
    show = demo_shows.simulated(model.spec)
    recorder = Recorder(tmp_path / "a.xdf", Pipeline(model, show.layout), pytest.fail)
    for item in islice(show.items, 100):
        recorder.add(item)
    recorder.close()
    assert demo_shows.recorded(tmp_path / "a.xdf", SourceOptions(), {}, model.spec).simulated


def test_lsl_is_kept_on_this_computer_unless_the_users_file_does_that(monkeypatch):
    # A stand-in for pylsl, since the real one must never be loaded without a configuration.
    given = []
    monkeypatch.setattr(library, "_kept_local", threading.Event())  # Or it stays set for others.
    monkeypatch.setattr(library, "pylsl", lambda: SimpleNamespace(set_config_content=given.append))
    monkeypatch.setattr(signal, "signal", lambda *_: None)
    monkeypatch.setattr("bci_server.cli.demo._run", lambda *_, **__: given.append("run"))
    monkeypatch.setattr("bci_server.models.load_model", lambda _: load_toy())
    assert os.environ["LSLAPICFG"]
    run_demo()
    monkeypatch.delenv("LSLAPICFG")
    run_demo()
    first, config, second = given
    assert first == second == "run"
    assert "TTLOverride = 0" in config


def test_the_browser_opens_only_on_a_desktop_and_its_command_line_has_no_token(
    monkeypatch, tmp_path
):
    opened = []
    monkeypatch.setattr(webbrowser, "open", opened.append)
    monkeypatch.setattr(sys, "platform", "linux")
    for name in ("DISPLAY", "WAYLAND_DISPLAY", "BROWSER"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setattr(Path, "home", lambda: tmp_path)
    with _browser_at("headless"):
        monkeypatch.setenv("DISPLAY", ":0")
    with _browser_at("http://127.0.0.1:8000/#token=secret"):
        (page,) = tmp_path.glob("*/*")
        assert until(lambda: opened) == [page.as_uri()]
        assert "/#token=secret" in page.read_text()
        assert os.name == "nt" or page.parent.stat().st_mode & 0o777 == 0o700
    assert not any(tmp_path.iterdir())
