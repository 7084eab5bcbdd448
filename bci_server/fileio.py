"""Writes whole files: a reader finds the old file or the new one, and never a part of either."""

import os
import time
import uuid
from itertools import count
from pathlib import Path

from bci_server.pipeline.errors import BciError

_RETRY_SECONDS = (0.05, 0.1, 0.2, 0.4, 0.8, 1.6)


def write_file(path: Path, content: bytes, *, replace: bool, private: bool = False) -> None:
    """Write a file, or leave the folder as it was. Only its owner can read a `private` one."""
    draft = path.with_name(f".{uuid.uuid4().hex}.part")
    mode = 0o600 if private else 0o666
    try:
        with open(draft, "xb", opener=lambda name, flags: os.open(name, flags, mode)) as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        if not replace:
            path.touch(mode, exist_ok=False)  # Of two writers, only one gets the name.
        _rename(draft, path)
    except FileExistsError:
        raise BciError(f"'{path}' exists. Choose another name.") from None
    except OSError as error:
        raise BciError(f"Can't write '{path}': {error.strerror}.") from None
    finally:
        if os.path.lexists(draft):
            draft.unlink()


def numbered(path: Path) -> Path:
    """`path` if nothing has that name, or else the first of `name-2`, `name-3`... that is free."""
    others = (path.with_stem(f"{path.stem}-{number}") for number in count(2))
    return next(p for p in others if not os.path.lexists(p)) if os.path.lexists(path) else path


def _rename(draft: Path, path: Path) -> None:
    # Windows refuses for as long as a virus scanner has either file open.
    for pause in _RETRY_SECONDS:
        try:
            draft.replace(path)
            return
        except PermissionError:
            time.sleep(pause)
    draft.replace(path)
