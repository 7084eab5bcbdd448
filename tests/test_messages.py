"""A message names a field, and each front end has its own word for it."""

import ast
import re
import subprocess
import sys
from pathlib import Path

import pytest
from typer.main import get_command

import bci_server
from bci_server.cli.app import app
from bci_server.cli.lines import with_flags
from bci_server.errors import FIELDS, BciError
from bci_server.pipeline.settings import Settings
from bci_server.sources.base import SourceOptions
from tests.recordings.helpers import make_raw, save
from tests.server.support import Api
from tests.servers import in_thread

PACKAGE = Path(bci_server.__file__).parent
FLAGS = {
    flag for each in get_command(app).commands.values() for p in each.params for flag in p.opts
}


def texts(path):
    content = path.read_text(encoding="utf-8")
    if path.suffix != ".py":
        return [content]
    constants = (node.value for node in ast.walk(ast.parse(content)) if type(node) is ast.Constant)
    return [value for value in constants if isinstance(value, str)]


def test_no_message_below_the_command_line_spells_a_flag_that_has_a_field():
    fields = {*FIELDS, *Settings.model_fields, *SourceOptions.model_fields}
    spelt = [
        (path.name, flag)
        for path in PACKAGE.rglob("*")
        # A headset is set up only by flags, so its messages have no field to name.
        if path.suffix in (".py", ".toml", ".html")
        and path.relative_to(PACKAGE).parts[0] not in ("cli", "headset")
        for text in texts(path)
        for flag in re.findall(r"--([a-z][a-z-]*)", re.sub(r"`bci [^`]*", "", text))
        if flag.replace("-", "_") in fields
    ]
    assert spelt == []


def test_the_command_line_names_only_flags_that_exist():
    assert {with_flags(f"`{field}`") for field in FIELDS} <= FLAGS


def test_each_front_end_words_the_same_error_itself(tmp_path):
    path = save(make_raw(3, ch_names=("1", "2", "3")), tmp_path / "numbers.edf")
    with pytest.raises(BciError, match="with `channels`") as raised:
        list(bci_server.decode(path, "motor-imagery"))
    assert "channels" in raised.value.fields

    with in_thread(recordings=tmp_path) as server, Api(server.url) as api:
        refusal = api.try_start({"type": "replay", "path": path.name}, model="motor-imagery").json()
    assert "with `channels`" in refusal["detail"]
    assert refusal["fields"] == raised.value.fields

    command = [sys.executable, "-m", "bci_server", "decode", path, "--model", "motor-imagery"]
    said = subprocess.run(command, capture_output=True, text=True).stderr
    assert "with --channels" in said
    assert "`" not in said
