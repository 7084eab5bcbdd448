"""Where commands write: nothing is replaced unasked, and never an input or a recording."""

import hashlib
import os
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated

import typer

from bci_server.errors import BciError
from bci_server.fileio import WriteError, is_stream, write_file

Force = Annotated[bool, typer.Option("--force", help="Replace an output that exists.")]
Inputs = Iterable[str | Path | None]


def check_file(path: Path, force: bool, inputs: Inputs) -> None:
    """Refuse now, before the work, what would be refused after it."""
    from bci_server.recordings.recognise import has_recording_suffix, may_be_recording

    try:
        if is_stream(path) or is_stdout(path):
            return
        real = Path(os.path.realpath(path))
        if real.is_dir() or not real.parent.is_dir():
            raise BciError(f"Can't write '{path}'. Give a file's name, in a folder that exists.")
        if real.is_file():
            if any(each and os.path.exists(each) and real.samefile(each) for each in inputs):  # noqa: PTH110
                raise BciError(
                    f"'{path}' is an input, and would be overwritten. Give another name."
                )
            if may_be_recording(path) or may_be_recording(real):
                raise BciError(
                    f"'{path}' looks like a recording, which is never overwritten. "
                    "Give another name for the output."
                )
        if has_recording_suffix(path):
            raise BciError(f"'{path}' is named as a recording. Give the output another suffix.")
        if os.path.lexists(path) and not force:
            raise BciError(f"'{path}' exists. Give another name, or --force to replace it.")
        _check_folder(real.parent)
    except OSError as error:
        raise WriteError(path, error.strerror) from None


def check_model(path: Path, force: bool, inputs: Inputs) -> None:
    """As `check_file`, but missing folders will be made."""
    if path.suffix != ".onnx":
        raise BciError(f"--out got '{path}'. Give a file name that ends in .onnx.")
    check_folder(path.parent)
    if path.parent.exists():
        check_file(path, force, inputs)


def check_folder(path: Path) -> None:
    """That it can be written in, or else made."""
    _check_folder(next(p for p in (path, *path.absolute().parents) if os.path.lexists(p)))


def is_stdout(path: Path | None) -> bool:
    """Whether it is where `print` goes, as /dev/stdout is."""
    try:
        return bool(path and os.path.samestat(path.stat(), os.fstat(sys.stdout.fileno())))
    except OSError:
        return False


def write_text(path: Path, text: str, force: bool) -> None:
    content = text.encode(errors="replace")
    if is_stdout(path):  # The shell may have sent it to a file, which must stay in its place.
        sys.stdout.buffer.write(content)
    else:
        write_file(path, content, replace=force)


def write_model(path: Path, content: bytes, force: bool) -> None:
    if force and path.is_file() and path.read_bytes() != content:
        keep_earlier(path)
    write_file(path, content, replace=force)


def keep_earlier(model: Path) -> None:
    """Copy a model that is about to change: its profiles, wherever they are, fit no other file."""
    from bci_server.models import earlier_path

    content = model.read_bytes()
    copy = earlier_path(model, hashlib.sha256(content).hexdigest())
    write_file(copy, content, replace=True, private=not model.stat().st_mode & 0o044)
    typer.echo(f"The earlier model is kept as {copy}. Profiles made with it need that file.")


def _check_folder(folder: Path) -> None:
    if not folder.is_dir() or not os.access(folder, os.W_OK):
        raise BciError(f"Can't write in '{folder}'. Give another place.")
