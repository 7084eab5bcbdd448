"""`bci models`, `bci decode` and `bci check`, and the manual's own examples and links."""

import json
import re
import subprocess
import sys
from pathlib import Path
from uuid import uuid4

import pytest
from typer.main import get_command
from typer.testing import CliRunner

from bci_server import Settings, decode
from bci_server.cli.app import app
from bci_server.cli.lines import describe
from tests.recordings.helpers import make_raw, save
from tests.sources.simulated import amplifier
from tests.toy import predictions

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *ROOT.glob("docs/**/*.md"), *ROOT.glob("models/*.md")]


def bci(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


@pytest.fixture
def recording(tmp_path):
    return save(make_raw(), tmp_path / "recording.edf")


def test_models_shows_scores_and_terms():
    listing = bci("models").output.split("Published methods")[0]
    names = re.findall(r"^[a-z]\S+", listing, re.M)
    assert sorted(names) == "motor-imagery motor-intent p300 p300-open ssvep workload".split()
    assert listing.count("window_accuracy") == 5
    assert "non-commercial" in listing
    assert "unicorn.trial_accuracy" in bci("models", "motor-imagery").output


def test_decode_plays_files_as_one_session(recording):
    output = bci("decode", recording, recording, "--model", "motor-imagery").output
    found = predictions(map(json.loads, output.splitlines()))
    assert [event["seq"] for event in found] == list(range(1, 31))
    assert [event["start"] for event in found[14:16]] == [7, 0]
    assert {event.pop("file") for event in found} == {str(recording)}
    assert found[:15] == predictions(decode(recording, "motor-imagery"))
    assert found[15]["probabilities"] != found[0]["probabilities"]


def test_events_read_as_lines_that_cannot_steer_the_terminal():
    events = decode(make_raw(), "motor-imagery@0.1", Settings(confidence=0.501))
    assert {event["type"] for event in events} == {
        "prediction",
        "command",
        "decision",
        "adaptation",
    }
    assert all(map(describe, events))
    assert describe(events[0] | {"marker": "\x1b[2J"}).isprintable()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--model", "nope"], "No model 'nope'"),
        (["--model", "ssvep"], "no channel at or near Oz"),
        (["--model", "motor-imagery", "--adapt", "sgd"], "adapt: Input should be 'ftrl'"),
        (["--model", "motor-imagery", "--labels", "T1"], "Give pairs"),
    ],
)
def test_a_mistake_is_one_line_and_a_failure(recording, arguments, message):
    command = [sys.executable, "-m", "bci_server", "decode", recording, *arguments]
    result = subprocess.run(command, capture_output=True, text=True)
    assert (result.returncode, result.stdout, result.stderr.count("\n")) == (1, "", 1)
    assert message in result.stderr


def test_check_names_what_to_fix(tmp_path):
    raw = make_raw(ch_names=("C3", "C1", "Cz", "C2", "C4"))
    raw.apply_function(lambda samples: samples * 0, picks="C1")
    path = save(raw, tmp_path / "a_raw.fif")
    result = bci("check", path, "--model", "motor-imagery")
    assert result.exit_code == 0
    assert "flat: C1. Check that the electrode" in result.output
    result = bci("check", path, "--model", "motor-imagery", "--unit", "uV")
    assert result.exit_code == 1
    assert "State the real unit" in result.output


def test_check_listens_to_a_stream():
    name = uuid4().hex
    with amplifier(name):
        result = bci("check", name, "--model", "motor-imagery", "--seconds", 3)
    assert "This will work" in result.output


def test_every_link_in_the_manual_leads_somewhere():
    def anchors(page):
        titles = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.M)
        return {re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in titles}

    broken = []
    for page in PAGES:
        for path, anchor in re.findall(r"\]\(([^):#]*)#?([^):]*)\)", page.read_text("utf-8")):
            target = page.parent / path if path else page
            if not target.exists() or (anchor and anchor not in anchors(target)):
                broken.append(f"{page.name}: {path}#{anchor}")
    assert broken == []


@pytest.mark.parametrize("command", ["", *get_command(app).commands])
def test_help_reads_as_a_command_line(command):
    text = bci(*command.split(), "--help").output
    assert text.startswith(f"Usage: bci {command}")
    assert not re.search(r"<[a-zA-Z]+[>\[]|[{}]|\[\[|\.{4}", text.replace("(?P<person>", ""))
