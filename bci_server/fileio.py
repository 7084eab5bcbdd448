"""Writes whole files: a reader finds the old file or the new one, and never a part of either."""

import os
import shutil
import time
import uuid
from collections.abc import Iterator
from contextlib import suppress
from itertools import count
from pathlib import Path

from bci_server.errors import BciError

_RETRY_SECONDS = (0.05, 0.1, 0.2, 0.4, 0.8, 1.6)


class WriteError(BciError):
    """`reason` leaves out the path, for a message that mustn't show the server's folders."""

    def __init__(self, path: Path, reason: str | None) -> None:
        super().__init__(f"Can't write '{path}': {reason}.")
        self.reason = reason


def write_file(path: Path, content: bytes, *, replace: bool, private: bool = False) -> None:
    """Write a file and make its folders, or raise WriteError and leave any old file as it was.

    Only its owner can read a `private` file. Any other keeps the permissions of the one that it
    replaces. A link stays a link, to the new content.
    """
    target = Path(os.path.realpath(path)) if replace else path
    draft = target.parent / f".{uuid.uuid4().hex}.part"
    mode = 0o600 if private else 0o666
    try:
        if is_stream(path):
            path.write_bytes(content)
            return
        if not target.parent.exists():
            target.parent.mkdir(parents=True, exist_ok=True)
        with open(draft, "xb", opener=lambda name, flags: os.open(name, flags, mode)) as file:
            if not private:
                with suppress(OSError):  # There is no old file, or this disk has no permissions.
                    shutil.copymode(target, draft)
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        (_replace if replace else _create)(draft, target)
    except OSError as error:
        raise WriteError(path, error.strerror) from None
    finally:
        with suppress(OSError):
            draft.unlink()


def is_stream(path: Path) -> bool:
    """Whether it is a pipe or a device such as /dev/null, which is written to and not replaced."""
    return path.is_fifo() or path.is_char_device()


def numbered_names(path: Path) -> Iterator[Path]:
    """`name.ext`, `name-2.ext`, `name-3.ext` and so on."""
    yield path
    yield from (path.with_stem(f"{path.stem}-{number}") for number in count(2))


def numbered(path: Path) -> Path:
    """The first of the numbered names that is free."""
    return next(each for each in numbered_names(path) if not os.path.lexists(each))


def _create(draft: Path, path: Path) -> None:
    """Of two writers that want one name, only one gets it."""
    try:
        path.hardlink_to(draft)
    except OSError:  # The name is taken, or this disk has no links, as on a memory stick.
        path.touch(exist_ok=False)
        _replace(draft, path)


def _replace(draft: Path, path: Path) -> None:
    # Windows refuses for as long as a virus scanner has either file open.
    for pause in _RETRY_SECONDS:
        try:
            draft.replace(path)
            return
        except PermissionError:
            time.sleep(pause)
    draft.replace(path)
