"""Reads text however an editor, a spreadsheet or Windows saved it."""

import tomllib
from math import inf
from pathlib import Path
from typing import Any, TextIO

from charset_normalizer import from_bytes

from bci_server.errors import BciError, NotFoundError

MAX_SETTINGS = 2**20
"""Bytes in a TOML file, which are many times more than any needs."""
MAX_TEXT = 2**26
_BLOCK = 2**18


def decode_text(content: bytes) -> str:
    """Text in UTF-8, UTF-16 or the Western code page. Any other letter becomes U+FFFD."""
    return content.decode(_encoding(content), "replace")


def read_text(path: str | Path, most: int = MAX_TEXT) -> str:
    """A whole text file of at most `most` bytes, with any line ending as a newline."""
    try:
        with Path(path).open("rb") as file:
            content = file.read(most + 1)
    except (FileNotFoundError, ValueError):
        raise NotFoundError(f"No file '{path}'.") from None
    except OSError as error:
        raise BciError(f"Can't read '{path}': {error.strerror}.") from None
    if len(content) > most:
        raise BciError(
            f"'{path}' is too large: such a file is at most {most / 2**20:g} MB. "
            "Check that it is the file you meant."
        )
    return decode_text(content).replace("\r\n", "\n").replace("\r", "\n")


def open_text(path: Path, most: float = inf) -> TextIO:
    """Open a text file that may be too long to hold in memory, to read about `most` bytes."""
    with path.open("rb") as file:
        # ASCII fits several encodings, so the sample is the first block that holds anything else.
        while (sample := file.read(_BLOCK)) and sample.isascii() and file.tell() <= most:
            pass
        # End it on a whole character: at a line's end, and after an even number of bytes.
        sample += file.readline(_BLOCK)
        sample += b"\0" * (len(sample) % 2)
    return path.open(encoding=_encoding(sample), errors="replace")


def read_toml(path: str | Path) -> dict[str, Any]:
    try:
        return tomllib.loads(read_text(path, MAX_SETTINGS))
    except tomllib.TOMLDecodeError as error:
        raise BciError(f"'{path}' is not valid TOML: {error}.") from None
    except RecursionError:
        raise BciError(f"'{path}' is not valid TOML: it is nested too deeply.") from None


def _encoding(content: bytes) -> str:
    matches = from_bytes(content, cp_isolation=["utf_8", "utf_16", "cp1252"], threshold=1)
    match = matches.best()
    # Any bytes fit the code page, but hardly any are valid UTF-8 by chance.
    if match and match.encoding == "cp1252" and any(m.encoding == "utf_8" for m in matches):
        match = None
    # Python's `utf_8_sig` is UTF-8 that leaves out a byte-order mark.
    return match.encoding if match and match.encoding != "utf_8" else "utf_8_sig"
