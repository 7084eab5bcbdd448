"""CSV and text: Unicorn Recorder's, OpenBCI's, or anyone's with a column for each channel."""

import re
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

import numpy as np

from bci_server.pipeline.stream import Array, Marker
from bci_server.sources.base import SourceOptions
from bci_server.sources.files.cells import Row, Table, find_table, is_number
from bci_server.sources.files.paths import Guard
from bci_server.sources.files.recording import BLOCK, Contents, ReadError
from bci_server.sources.wiring import Description, wire

_UNICORN_SFREQ = 250.0
_RATE = re.compile(r"sampl(?:e|ing)[ _]?(?:rate|frequency)\W*(\d+(?:[.,]\d+)?)\s*Hz", re.IGNORECASE)
_UNIT = re.compile(r"(.*?)\s*[(\[]\s*(\S?V)\s*[)\]]")
_MARKS = re.compile(r"(marker|label|annotation|class|event|trigger)s?", re.IGNORECASE)


def read(path: Path, options: SourceOptions, guard: Guard) -> Contents:
    table = find_table(path)
    device = options.device or _device(table)
    sfreq = options.sfreq or _sfreq(table, device)
    description = _describe(table, sfreq, device)
    wiring = wire(description, options.model_copy(update={"device": device}))
    eeg = wiring.rows.tolist()

    def parse(rows: list[Row]) -> Array:
        values = np.zeros((table.width, len(rows)))
        values[eeg] = table.numbers(rows, eeg)
        for column in wiring.trigger_rows:
            coded = [i for i, (_, cells) in enumerate(rows) if is_number(cells[column])]
            values[column, coded] = table.numbers([rows[i] for i in coded], [column])
        return values

    # A first pass finds any bad line before the first prediction is made.
    n_samples, markers = 0, []
    counter = _Counter(table, description if device == "unicorn" else None)
    words = dict.fromkeys(wiring.trigger_rows, "")
    for rows in _batches(table):
        parse(rows)
        counter.follow(rows, n_samples)
        for column in words:
            for sample, (line, cells) in enumerate(rows, n_samples):
                if cells[column] != words[column] and not is_number(cells[column]):
                    markers.append(
                        Marker(float(counter(sample) / sfreq), _text(line, cells[column]))
                    )
                words[column] = cells[column]
        n_samples += len(rows)

    def blocks() -> Iterator[Array]:
        return map(parse, _batches(table))

    return Contents(description, n_samples, blocks, markers, lambda n: counter(n) / sfreq, wiring)


class _Counter:
    """Row numbers to sample numbers. They part where a Unicorn's counter shows lost samples."""

    def __init__(self, table: Table, description: Description | None) -> None:
        labels = description.labels if description else ()
        self._table = table
        self._columns = [i for i, label in enumerate(labels) if label.lower() == "counter"][:1]
        self._last: float | None = None
        self._rows, self._lost = [0], [0.0]

    def follow(self, rows: list[Row], first: int) -> None:
        for counts in self._table.numbers(rows, self._columns):
            lost = np.diff(counts, prepend=counts[0] - 1 if self._last is None else self._last) - 1
            self._last = counts[-1]
            for row in np.flatnonzero(lost > 0):
                self._rows.append(first + int(row))
                self._lost.append(self._lost[-1] + lost[row])

    def __call__(self, rows: Array | int) -> Array:
        return np.asarray(
            rows + np.take(self._lost, np.searchsorted(self._rows, rows, "right") - 1)
        )


def _text(line: int, cell: str) -> str:
    """Numbers read the same in any code page, but a marker's text does not."""
    if "\ufffd" in cell:
        raise ReadError(f"the marker on line {line} is not Unicode text. Save the file as UTF-8")
    return cell


def _batches(table: Table) -> Iterator[list[Row]]:
    rows = table.rows()
    return iter(lambda: list(islice(rows, BLOCK)), [])


def _device(table: Table) -> str | None:
    if "openbci" in table.title.lower():
        return "openbci"
    names = {name.lower() for name in table.header or ()}
    if {"eeg 8", "validation indicator"} <= names or table.path.name.startswith("UnicornR"):
        return "unicorn"
    return None


def _sfreq(table: Table, device: str | None) -> float:
    if stated := _RATE.search(table.title):
        return float(stated[1].replace(",", "."))
    if device == "unicorn":
        return _UNICORN_SFREQ
    raise ReadError(
        "it doesn't state its sampling rate. Give it with --sfreq, or pass --device unicorn "
        "if Unicorn Recorder wrote it"
    )


def _describe(table: Table, sfreq: float, device: str | None) -> Description:
    if table.header is None:
        return Description(table.path.name, sfreq, ("",) * table.width)
    _, first = next(table.rows())
    columns = []
    for name, cell in zip(table.header, first, strict=False):
        label, unit = found.groups() if (found := _UNIT.fullmatch(name)) else (name or "-", "")
        other = not is_number(cell) or (device == "openbci" and not name.startswith("EXG"))
        columns.append((label, "trigger" if _MARKS.fullmatch(name) else "misc" * other, unit))
    labels, types, units = zip(*columns, strict=True)
    return Description(table.path.name, sfreq, labels, types, units)
