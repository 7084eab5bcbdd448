"""Reads text files however an editor, a spreadsheet or Windows saved them."""

import codecs
import locale
import re
import tomllib
from pathlib import Path
from typing import Any, TextIO

from bci_server.pipeline.errors import BciError, NotFoundError

# UTF-32's little-endian mark begins with UTF-16's, so it is tried first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


MAX_SETTINGS = 2**20
"""Characters in a TOML file, which are many times more than any needs."""
MAX_TEXT = 2**26
LEGACY = "bci-legacy"
"""For `errors`: reads whatever is not Unicode in a legacy code page."""


def _read_legacy(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    # Windows' own code page is the best guess, where it has one character for each byte.
    page = locale.getencoding()
    page = page if page.startswith("cp125") else "cp1252"
    return error.object[error.start : error.end].decode(page, "replace"), error.end


codecs.register_error(LEGACY, _read_legacy)


def decode_text(content: bytes) -> str:
    """Text from a binary file or a stream, in UTF-8 or else in a legacy code page."""
    return content.decode("utf-8", LEGACY)


def open_text(path: str | Path, errors: str = "strict") -> TextIO:
    """Open UTF-8, UTF-16 or UTF-32 text, with or without a byte-order mark."""
    path = Path(path)
    try:
        with path.open("rb") as file:
            encoding = _encoding(file.read(64))
        return path.open(encoding=encoding, errors=errors)
    except (FileNotFoundError, ValueError):
        raise NotFoundError(f"No file '{path}'.") from None
    except OSError as error:
        raise BciError(f"Can't read '{path}': {error.strerror}.") from None


def is_unicode(path: Path) -> bool:
    try:
        with open_text(path) as file:
            while file.read(2**20):
                pass
    except UnicodeDecodeError:
        return False
    return True


def read_text(path: str | Path, most: int = MAX_TEXT) -> str:
    """A whole text file. A legacy code page is refused, since nothing says which one it is."""
    try:
        with open_text(path) as file:
            text = file.read(most + 1)
    except UnicodeDecodeError as error:
        line = error.object[: error.start].count(b"\n") + 1
        raise BciError(
            f"'{path}' is not Unicode text: line {line} has the byte "
            f"0x{error.object[error.start]:02X}. Save it as UTF-8."
        ) from None
    if len(text) > most:
        raise BciError(
            f"'{path}' is too large: such a file is at most {most / 2**20:g} MB. "
            "Check that it is the file you meant."
        )
    return text


def read_toml(path: str | Path) -> dict[str, Any]:
    text = read_text(path, MAX_SETTINGS)
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        found = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(found[1]) - 1] if found else ""
        raise BciError(f"'{path}' is not valid TOML: {error}.{_hint(line)}") from None
    except RecursionError:
        raise BciError(f"'{path}' is not valid TOML: it is nested too deeply.") from None


def _encoding(start: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    # Unmarked UTF-16 shows in its Latin letters and digits, whose high byte is zero.
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8-sig"


def _hint(line: str) -> str:
    """The remedy for the slips that people usually make in TOML."""
    if re.search("[\u2018\u2019\u201c\u201d\u201e]", line):
        return ' Replace the curly quotes with straight ones (").'
    if "\u00a0" in line:
        return " Replace the non-breaking space with a plain one."
    if re.search(r'"[^"]*\\', line):
        return " Write Windows paths with / or between single quotes."
    if re.search(r"=\s*-?\d+,\d", line):
        return " Write decimals with a point."
    return ""
