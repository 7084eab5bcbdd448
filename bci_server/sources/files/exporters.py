"""What each column of a table holds, and what its title says, whichever program wrote it."""

import re
from dataclasses import dataclass

from bci_server.pipeline.channels import position
from bci_server.sources.base import SourceOptions
from bci_server.sources.files.cells import Table, is_number
from bci_server.sources.files.recording import ReadError
from bci_server.sources.units import microvolts

_UNICORN_SFREQ = 250.0
_RATE = re.compile(
    r"(?:sampl(?:e|ing)[ _]?(?:rate|freq(?:uency)?)|\b(?:sampling|srate|sfreq|fs)\b|^time:)"
    r"(?:[\W_]|in|(?P<before>k?)hz|eeg)*(?P<number>\d+(?:[.,]\d+)?) *(?P<after>k?)",
    re.IGNORECASE,
)
_TITLE_UNIT = re.compile(r"\bunits?\W+(\w+)", re.IGNORECASE)
_NAME_AND_UNIT = re.compile(r"(.+?)(?:\s*[(\[]\s*|[_/]|\s+in\s+|\s+)([^\s()\[\]_/]+)\s*[)\]]?")
_TIME = re.compile(
    r"(?:(?:lsl|unix|original)[ _]?)?(?:time[ _]?(?:stamp)?s?|t|sec(?:ond)?s?)"
    r"(?::.*hz|[ _(\[]*(?P<unit>s|sec|seconds|ms|[u\xb5\u03bc]s)[)\]]?)?",
    re.IGNORECASE,
)
_SECONDS = {"s": 1.0, "m": 1e-3}
_MARKS = re.compile(r"(marker|label|annotation|class|condition|event|trigger|element)s?", re.I)
_PREFIXED = re.compile(r"EEG\.|RAW_")  # EmotivPRO's and Mind Monitor's, among many other columns.
_BRAINFLOW_UNICORN = 19  # Columns. Of the usual boards, only this one has no counter first.


@dataclass(frozen=True)
class Columns:
    labels: tuple[str, ...]
    types: tuple[str, ...] = ()
    units: tuple[str, ...] = ()
    device: str | None = None
    """The device profile that the user gave, or that the layout gives away."""
    time: int | None = None
    """The column of timestamps."""
    time_unit: float | None = None
    """In seconds, if it is stated."""


def describe(table: Table, options: SourceOptions) -> Columns:
    device = options.device or _device(table)
    _, first = next(row for row in table.rows() if any(row[1][1:-1]) or table.width < 3)
    if table.header is None:
        return _bare(table, first, device, options.channels or ())
    prefixed = any(_PREFIXED.match(name) and position(name) is not None for name in table.header)
    stated = next(filter(microvolts, _TITLE_UNIT.findall(table.title)), "")
    columns = []
    for column, (name, cell) in enumerate(zip(table.header, first, strict=False)):
        label, unit = _split_unit(name or "-")
        other = (
            not is_number(cell)
            or bool(_TIME.fullmatch(name))
            or (_device(table) == "openbci" and not name.startswith(("EXG", "EEG")))
            or (prefixed and position(label) is None)
        )
        kind = "trigger" if _MARKS.fullmatch(name) else "misc" * other
        under = table.units[column] if table.units and microvolts(table.units[column]) else ""
        columns.append((label, kind, unit or under or stated or "uV" * prefixed))
    labels, types, units = zip(*columns, strict=True)
    for column, name in enumerate(table.header):
        if found := _TIME.fullmatch(name):
            seconds = found["unit"] and _SECONDS.get(found["unit"][0].lower(), 1e-6)
            return Columns(labels, types, units, device, column, seconds or None)
    return Columns(labels, types, units, device)


def stated_rate(table: Table, device: str | None) -> float | None:
    """From the title, OpenViBE's first header cell, a column of its own, or the device."""
    header = table.header or [""]
    _, first = next(table.rows())
    columns = (f"{name} {cell}" for name, cell in zip(header, first, strict=False))
    for text in (*table.title.splitlines(), header[0], *columns):
        if found := _RATE.search(text):
            if found["before"] or found["after"]:
                return 1000 * float(found["number"].replace(",", "."))
            # No EEG runs at 1.000 Hz, so that mark separates thousands.
            number = re.sub(r"^(\d\d?)[.,](\d{3})$", r"\1\2", found["number"])
            return float(number.replace(",", ".")) or None
    return _UNICORN_SFREQ if device == "unicorn" else None


def _device(table: Table) -> str | None:
    if "openbci" in table.title.lower():
        return "openbci"
    names = {name.lower() for name in table.header or ()}
    if {"eeg 8", "validation indicator"} <= names or table.path.name.startswith("UnicornR"):
        return "unicorn"
    return None


def _split_unit(name: str) -> tuple[str, str]:
    """`C3 (mV)`, `C3_uV` or `C3 in microvolts`."""
    found = _NAME_AND_UNIT.fullmatch(name)
    if found and found[2][-1].isalpha() and microvolts(found[2]):
        return found[1], found[2]
    return name, ""


def _bare(table: Table, first: list[str], device: str | None, names: tuple[str, ...]) -> Columns:
    """A table with no header. Two programs write their columns in a known order."""
    width = table.width
    if (
        _device(table) == "openbci"
    ):  # Up to its version 4: a counter, the EEG, other sensors, the time.
        stated = re.search(r"channels\W*(\d+)", table.title)
        count = int(stated[1]) if stated else next((n for n in (16, 8) if n + 4 <= width), 4)
        return Columns(_padded(("-", *[""] * count), width), device=device)
    # BrainFlow writes a counter, the EEG, other sensors, the Unix time and the marker.
    if width < 4 or not re.fullmatch(r"[12]\d{9}[.,]\d+", first[-2]) or len(names) == width:
        return Columns(("",) * width, device=device)
    if width == _BRAINFLOW_UNICORN and device in (None, "unicorn"):
        device, labels = "unicorn", tuple(f"EEG {n}" for n in range(1, 9))
    elif names:
        labels = ("-",) + ("",) * min(len(names), width - 3)
    else:
        raise ReadError(
            "it seems to be BrainFlow's, which doesn't say which columns are EEG. Name the "
            "board's EEG channels, in order, with --channels"
        )
    labels = (*_padded(labels, width - 1), "Marker")
    return Columns(labels, (), ("uV",) * width, device, time=width - 2, time_unit=1.0)


def _padded(labels: tuple[str, ...], width: int) -> tuple[str, ...]:
    return (*labels, *"-" * width)[:width]
