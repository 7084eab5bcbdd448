"""No command replaces a file unasked, and none ever replaces an input or a recording."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from typer.main import get_command

from bci_server import BciError, load_model
from bci_server.cli.app import app
from bci_training.evaluation.folder import Results, results_folder
from tests.recordings.helpers import bci, make_raw, save
from tests.training.planted import make_raw as planted

MOTOR = ("--model", "motor-imagery")
TEXT_WRITERS = [("decode", "a.edf", *MOTOR, "--csv"), ("report", "a.edf", "--out")]
DESCRIBED = "--classes a,b --channels C3 --sfreq 128 --bands 8-30".split()
posix = pytest.mark.skipif(sys.platform == "win32", reason="needs links and /dev/stdout")


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    save(make_raw(), Path("a.edf"))


def files():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


def refuses(message, *command):
    before = files()
    with pytest.raises(BciError, match=message):
        bci(*command)
    assert files() == before


@pytest.mark.parametrize("writer", TEXT_WRITERS)
def test_a_table_or_a_page_is_never_named_as_a_recording(writer):
    refuses("named as a recording", *writer, "new.edf")


def test_every_command_with_an_output_takes_force():
    flags = {
        name: {flag for parameter in command.params for flag in parameter.opts}
        for name, command in get_command(app).commands.items()
    }
    writers = {name for name in flags if flags[name] & {"--out", "--csv"}}
    assert "decode" in writers
    assert [name for name in writers if "--force" not in flags[name]] == []


@pytest.mark.parametrize("command", TEXT_WRITERS)
def test_an_output_is_replaced_only_with_force(command):
    (out := Path("out.txt")).write_text("mine")
    refuses("exists.*--force", *command, out)
    for _ in range(2):  # The second time, it is our own output that is replaced.
        assert bci(*command, out, "--force").exit_code == 0
        assert "a.edf" in out.read_text("utf-8")


@pytest.mark.parametrize(
    "command",
    [
        ("train", "tangent-space", "--data", "nowhere"),
        ("finetune", "missing.edf"),
        ("import", "missing.onnx", *DESCRIBED),
    ],
)
def test_a_model_is_refused_before_the_work_starts(command):
    Path("mine.onnx").write_text("mine")
    refuses("exists.*--force", *command, "--out", "mine.onnx")


@posix
@pytest.mark.parametrize("command", TEXT_WRITERS)
def test_an_input_is_safe_under_any_name(command):
    Path("folder").mkdir()
    Path("soft.csv").symlink_to("a.edf")
    os.link("a.edf", "hard.csv")
    for name in ("a.edf", "folder/../a.edf", Path.cwd() / "a.edf", "soft.csv", "hard.csv"):
        refuses("is an input", *command, name, "--force")
    Path("mine.toml").write_text("step = 0.5")
    refuses("is an input", *command, "mine.toml", *MOTOR, "--settings", "mine.toml", "--force")


@pytest.mark.parametrize("command", TEXT_WRITERS)
def test_a_recording_is_safe_though_it_is_no_input(command):
    """As in `bci decode --csv *.edf`, where the shell makes the first file the output."""
    save(make_raw(), Path("b.vhdr"))
    Path("b.EDF").write_bytes(Path("a.edf").read_bytes()[:200])
    Path("a.edf.bak").write_bytes(Path("a.edf").read_bytes())
    samples = np.random.default_rng(0).normal(0, 20, (100, 3))
    np.savetxt("b.csv", samples, delimiter=";", header="C3;Cz;C4")
    np.savetxt("rows.txt", samples.T)
    for name in ("rows.txt", "b.vhdr", "b.vmrk", "b.eeg", "b.EDF", "a.edf.bak", "b.csv"):
        refuses("looks like a recording", *command, name, "--force")


@posix
def test_a_table_can_go_to_standard_output():
    command = [sys.executable, "-m", "bci_server", *TEXT_WRITERS[0], "/dev/stdout"]
    with Path("log").open("ab") as log:
        log.write(b"earlier\n")
        log.flush()
        subprocess.run(command, stdout=log, check=True)
    earlier, header, *rows = Path("log").read_text().splitlines()
    assert (earlier, header[:8], len(rows)) == ("earlier", "file,seq", 15)


def test_default_names_are_numbered():
    Path("other").mkdir()
    save(make_raw(seconds=6), Path("other/a.edf"))
    for recording in ("a.edf", "other/a.edf"):
        bci("report", recording)
        bci("evaluate", "motor-imagery", recording)
    assert Path("a.html").read_bytes() != Path("a-2.html").read_bytes()
    first, second = (Path(f"evaluations/motor-imagery-on-a{end}") for end in ("", "-2"))
    assert Results(first).summary() != Results(second).summary()
    refuses("holds an evaluation", "evaluate", "motor-imagery", "a.edf", "--out", second)


def test_an_unfinished_evaluation_is_resumed_by_its_own_command_alone():
    def run(request, error):
        with pytest.raises(error), results_folder(None, Path("run"), False, request) as folder:
            raise error
        return folder.name

    assert run("mistaken", BciError) == "run"
    assert [run(each, KeyboardInterrupt) for each in "abab"] == ["run", "run-2"] * 2


def test_a_replaced_model_is_kept_for_its_profiles():
    def finetune(seed, *flags):
        raw = planted(["C3", "Cz", "C4"], ["left", "right"], "rhythm", 12, seed)
        recording = save(raw, Path(f"{seed}_raw.fif"))
        return bci("finetune", recording, "--out", "mine.onnx", *flags).output

    finetune(0)
    digest = load_model("mine.onnx").sha256
    kept = Path("earlier", f"mine@{digest[:12]}.onnx")
    assert str(kept) in finetune(1, "--force")
    assert load_model(kept).sha256 == digest != load_model("mine.onnx").sha256
