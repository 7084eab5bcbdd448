"""Each example on the manual's Python page prints what the page shows."""

import re
from pathlib import Path

from bci_server.sources.lsl.directory import look
from tests.headset.playback import running
from tests.servers import in_thread, until
from tests.sources.outlets import unique

PAGE = (Path(__file__).parents[1] / "docs/python.md").read_text("utf-8")
CLIENT, FILE, PIPELINE = re.findall(r"```python\n(.*?)```\n```text\n(.*?)```", PAGE, re.S)


def test_the_client(data, capsys):
    """The recording doesn't follow the cue, so any answer will do."""
    code, shown = CLIENT
    [recording] = data.glob("eegmmidb/**/S001R04.edf")
    with running("replay", recording, "--name", name := unique(), "--loop"), in_thread() as server:
        until(lambda: name in [seen.brief.name for seen in look()])
        exec(code.replace("Client()", f"Client({server.url!r})").replace("my-amplifier", name), {})
    assert {capsys.readouterr().out, shown} <= {"left\n", "right\n", "not sure\n"}


def test_a_recording(data, monkeypatch, capsys):
    code, shown = FILE
    [recording] = data.glob("eegmmidb/**/S001R04.edf")
    monkeypatch.chdir(recording.parent)
    exec(code, {})
    assert capsys.readouterr().out == shown


def test_a_pipeline(capsys):
    code, shown = PIPELINE
    exec(code, {})
    assert capsys.readouterr().out == shown
