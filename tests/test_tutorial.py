"""The tutorial's commands, word for word and in order."""

import os
import re
import shlex
import shutil
import socket
import subprocess
import sys
from contextlib import ExitStack, contextmanager
from pathlib import Path

import pytest

from tests.bridge.desktop import desktop
from tests.headset.playback import await_line

ROOT = Path(__file__).parents[1]


def commands(page):
    blocks = re.findall(r"```sh\n(.*?)```", (ROOT / page).read_text("utf-8"), re.S)
    return [line for block in blocks for line in block.splitlines()]


def outputs(page):
    return re.findall(r"```text\n(.*?)```", (ROOT / page).read_text("utf-8"), re.S)


def assert_shows(printed, shown):
    """But for the lines left out, and for the counts and answers, which differ from run to run."""

    def lines(text):
        return re.sub(r"(?<=Decoded: ).*|\d+", "#", text).splitlines()

    assert set(lines(shown)) - {"..."} <= set(lines(printed)), printed


@pytest.fixture
def terminal(tmp_path):
    """Starts commands as a user would, on a desktop, and out of sight of other tests' streams."""
    try:
        socket.create_server(("127.0.0.1", 8000)).close()
    except OSError:
        pytest.skip("port 8000 is in use")
    if not shutil.which("curl"):
        pytest.skip("no curl was found")
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    config = tmp_path / "lsl_api.cfg"
    shared = Path(os.environ["LSLAPICFG"]).read_text()
    config.write_text(shared.replace("SessionID = ", "SessionID = tutorial-"))
    programs = {"bci": [sys.executable, "-m", "bci_server"], "python": [sys.executable]}
    with desktop() as screen:
        own = {"LSLAPICFG": str(config), "XDG_DATA_HOME": str(tmp_path), "BROWSER": "true"}
        env = screen.env | own | {"HOME": str(tmp_path), "no_proxy": "*", "PYTHONUNBUFFERED": "1"}

        @contextmanager
        def start(line):
            program, *arguments = shlex.split(line)
            command = [*programs.get(program, [program]), *arguments]
            output = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
            with subprocess.Popen(command, cwd=tmp_path, env=env, **output) as process:
                try:
                    yield process
                finally:
                    process.terminate()

        yield start


def test_the_tutorial_can_be_followed(terminal, tmp_path):
    def run(line):
        with terminal(line) as process:
            printed = process.stdout.read()
            assert process.wait() == 0, printed
        return printed

    demo, serve, check, record, trial, bridge, stop, report = commands("docs/tutorial.md")
    checked, decided, reported = outputs("docs/tutorial.md")
    with terminal(demo) as process:
        await_line(process, "Hz")
    with ExitStack() as running:
        await_line(running.enter_context(terminal(serve)), "Decoding 'synthetic'")
        assert_shows(run(check), checked)
        assert "first.xdf" in run(record)
        assert_shows(answer := run(trial), decided)
        assert re.search(r"best guess: (\d+Hz|rest)", answer)
        await_line(running.enter_context(terminal(bridge)), "Connected")
        assert "first.xdf" in run(stop)
    assert_shows(run(report), reported)
    assert "17Hz" in (tmp_path / "first.html").read_text("utf-8")
