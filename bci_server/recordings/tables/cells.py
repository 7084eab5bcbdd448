"""Finds the table in a text file, however it was saved, and reads its numbers."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import dropwhile, islice, pairwise, takewhile
from math import inf
from pathlib import Path
from typing import TextIO

import numpy as np
from numpy.typing import NDArray

from bci_server.pipeline.data import Array
from bci_server.pipeline.electrodes.channels import position
from bci_server.recordings.recording import BLOCK, ReadError
from bci_server.sources.units import microvolts
from bci_server.text import open_text

Row = tuple[int, list[str]]
"""A line's number and its cells."""

_DELIMITERS = "\t;|, "
_NUMBER = re.compile(r"[-+\u2212]?(\d[\d.,]*|[.,]\d+)([eE][-+]?\d+)?")
_SETTING = re.compile(r"[a-z ]{3,}[:=].")  # As in a title: `sampling:128`.
_FRACTION = re.compile(r".*\d[.,]\d*[1-9].*")
_MISSING = {"", "na", "n/a", "#n/a", "nan", "null"}
_LOOKAHEAD = 500
_BATCH_CELLS = 2**17
_LONGEST_LINE = 2**20
_PADDING = " \t\r\n\0\xa0\u202f"
# Last columns that are mostly empty, so that some programs leave them out of a row.
_OPTIONAL = re.compile(r"(element|marker|event|annotation|sampling rate).*", re.IGNORECASE)
_TRANSPOSED = "its channels seem to be in rows. Transpose the table, so that each has a column"


@dataclass(frozen=True)
class Batch:
    """Some rows of a table."""

    lines: NDArray[np.int64]
    """Each row's line in the file."""
    numbers: Array
    """Shape (n_columns, n_rows), for the columns that were asked for. A missing value is NaN."""
    blank: NDArray[np.bool_]
    """The rows in which all of those cells are empty."""
    text: dict[int, NDArray[np.object_]]
    """The cells of each column that was asked for as text."""

    def without(self, rows: NDArray[np.bool_]) -> "Batch":
        if not rows.any():
            return self
        text = {column: cells[~rows] for column, cells in self.text.items()}
        return Batch(self.lines[~rows], self.numbers[:, ~rows], self.blank[~rows], text)


@dataclass(frozen=True)
class Table:
    path: Path
    delimiter: str
    decimal: str
    title: str
    """Everything above the table."""
    header: list[str] | None
    first_line: int
    width: int
    head: list[list[str]]
    """The first few hundred rows, to tell the columns by."""
    units: list[str] | None = None
    """A row of units under the header."""
    required: int | None = None
    """The columns that every row fills, if the rest may come and go."""
    has_spare: bool = False
    """Whether rows may end in a marker that the header doesn't name."""
    most: float = inf
    """Rows are read until they have taken this many bytes."""

    @property
    def is_whole(self) -> bool:
        return self.path.stat().st_size <= self.most

    def find(self, name: str) -> int | None:
        """The column with this name, in any case."""
        names = [each.lower() for each in self.header or ()]
        return names.index(name) if name in names else None

    def batches(self, numeric: list[int], text: list[int]) -> Iterator[Batch]:
        """Every row, with some columns as numbers and others as text."""
        size = min(BLOCK, _BATCH_CELLS // self.width + 1)
        with open_text(self.path, self.most) as file:
            lines, first = islice(_lines(file), self.first_line - 1, None), self.first_line
            left = inf if self.is_whole else self.most
            while left > 0 and (batch := list(islice(lines, size))):
                tidy = self._parse_tidy(batch, first, numeric, text)
                yield tidy or self._parse_untidy(batch, first, numeric, text)
                first, left = first + len(batch), left - sum(map(len, batch))

    def _parse_tidy(
        self, lines: list[str], first: int, numeric: list[int], text: list[int]
    ) -> Batch | None:
        """Nearly every batch is rows of one length with plain numbers, which NumPy reads fast."""
        separator = None if self.delimiter == " " else self.delimiter
        width = len(lines[0].split(separator))
        is_plain = self.decimal == "." and not any('"' in line for line in lines)
        if not (is_plain and max(self._fewest, numeric[-1] + 1) <= width <= self.width):
            return None
        kinds = ["f8" if i in numeric else "O" if i in text else "U1" for i in range(width)]
        try:
            rows = np.loadtxt(lines, ",".join(kinds), comments=None, delimiter=separator, ndmin=1)
        except ValueError:
            return None
        if len(rows) != len(lines):  # Blank lines were skipped, so the rows' lines are unknown.
            return None
        cells = {i: rows[f"f{i}"] if i < width else [""] * len(rows) for i in text}
        return Batch(
            first + np.arange(len(rows)),
            np.array([rows[f"f{i}"] for i in numeric]),
            np.zeros(len(rows), bool),
            {i: np.array([str(cell).strip(_PADDING) for cell in cells[i]], object) for i in text},
        )

    def _parse_untidy(
        self, lines: list[str], first: int, numeric: list[int], text: list[int]
    ) -> Batch:
        """Cell by cell, which knows more spellings and can name a cell that is wrong."""
        rows = [
            (line, self._fit(line, cells))
            for line, cells in _split(lines, self.delimiter, first)
            # A spreadsheet's errors, such as #DIV/0!, begin as comments do.
            if not cells[0].startswith(("#", "%")) or _is_data(cells)
        ]
        return Batch(
            np.array([line for line, _ in rows], np.int64),
            np.array([[self.number(cells[i], line, i) for line, cells in rows] for i in numeric]),
            np.array([not any(cells[i] for i in numeric) for _, cells in rows], bool),
            {i: np.array([cells[i] for _, cells in rows], object) for i in text},
        )

    def _fit(self, line: int, cells: list[str]) -> list[str]:
        """A row's cells, with one for each column and one for the spare."""
        extra = cells[self.width :]
        if self.has_spare and extra and not _FRACTION.fullmatch(extra[0]):
            extra = extra[1:]
        if len(cells) < self._fewest:
            remedy = "If the file was cut short, copy it again or delete that line"
        elif any(extra) and self.required is None:
            remedy = (
                "If the last is a marker, name it Marker in the header. "
                "If decimals are commas, save it with semicolons between columns"
            )
        else:
            return (cells + [""] * (self.width + 1))[: self.width + 1]
        raise ReadError(f"line {line} fills {len(cells)} of {self.width} columns. {remedy}")

    @cached_property
    def _fewest(self) -> int:
        optional = takewhile(_OPTIONAL.fullmatch, reversed(self.header or ()))
        return self.required or self.width - len(list(optional))

    def number(self, cell: str, line: int, column: int) -> float:
        # 1.234 may be a thousand where decimals are commas, so the two marks never mix.
        if ("," if self.decimal == "." else ".") not in cell:
            try:
                return float(cell.replace(",", ".").replace("\u2212", "-"))
            except ValueError:
                if cell.lower() in _MISSING:
                    return np.nan
        where = f"line {line}, column {column + 1} holds '{cell[:40]}'"
        if _NUMBER.fullmatch(cell):
            raise ReadError(f"{where}. Use one decimal mark throughout, and no thousands separator")
        raise ReadError(f"{where}, which is not a number. Correct or delete it")


def find_table(path: Path, most: float = inf) -> Table:
    with open_text(path, most) as file:
        lines = list(islice(_lines(file), _LOOKAHEAD))
    # Commas and spaces come last: they also turn up inside the cells of other tables.
    for delimiter in _DELIMITERS:
        rows = list(_split(lines, delimiter))
        data = [row for row in rows if _is_data(row[1])]
        if data and 2 * len(data) >= sum(row[0] >= data[0][0] for row in rows):
            break
    else:
        raise ReadError(
            "it holds no table of numbers with a column for each channel. If it should, save it "
            "as CSV in UTF-8"
        )

    # A title may hold a few numbers too, but not as many cells as the table's rows.
    usual = Counter(_filled(cells) for _, cells in data).most_common(1)[0][0]
    data = list(dropwhile(lambda row: 2 * _filled(row[1]) <= usual, data))
    width = max(_extent(cells) for _, cells in data[: len(data) // 2 + 1])
    above = [row for row in rows if row[0] < data[0][0]]
    units = above.pop() if len(above) > 1 and _is_units(above[-1][1]) else None
    named = [row for row in above if _may_be_header(row[1], usual)]
    sites = sum(position(cells[0]) is not None for _, cells in data)
    if 2 * sites > len(data) or (not named and usual > max(300, len(data))):
        raise ReadError(_TRANSPOSED)
    top, header = data[0][0] - 1, None
    if named:
        # Whatever lies between the header and the first good row is reported as a bad row.
        top, header = next((row for row in reversed(named) if _is_names(row[1])), named[-1])
        bare_sign = delimiter == " " and header[0] in ("#", "%") and len(header) > width
        header = header[1:] if bare_sign else [header[0].lstrip("#% "), *header[1:]]
        if len(header) == width - 1 == _extent(data[0][1]) - 1 and _has_row_names(data):
            header = ["", *header]
        width = min(len(header), max(_extent(header), width))

    numbers = [cell for _, cells in data for cell in cells if _NUMBER.fullmatch(cell)]
    commas, points = (sum(mark in cell for cell in numbers) for mark in ",.")
    return Table(
        path=path,
        delimiter=delimiter,
        decimal="," if commas > points else ".",
        title="".join(lines[:top]),
        header=header and header[:width],
        first_line=(units[0] if units else top) + 1,
        width=width,
        head=[cells + [""] * (width - len(cells)) for _, cells in data],
        units=units and [cell.strip("()[]") for cell in units[1]] + [""] * width,
        most=most,
    )


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell)) or cell.lower() in _MISSING


def _lines(file: TextIO) -> Iterator[str]:
    while line := file.readline(_LONGEST_LINE):
        if len(line) == _LONGEST_LINE:
            numeric = len(_NUMBER.findall(line[:1000])) > 20
            raise ReadError(
                _TRANSPOSED if numeric else "it has a line of over 1 MB, as no table does"
            )
        yield line


def _split(lines: Iterable[str], delimiter: str, first_line: int = 1) -> Iterator[Row]:
    """The rows that aren't blank. One line is one row, so a stray quote can't swallow others."""
    for number, line in enumerate(lines, first_line):
        if '"' in line:
            text = line.strip() if delimiter == " " else line
            cells = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True))
        else:
            cells = line.split(None if delimiter == " " else delimiter)
        cells = [cell.strip(_PADDING) for cell in cells]
        if any(cells):
            yield number, cells


def _is_data(cells: list[str]) -> bool:
    numbers = sum(bool(_NUMBER.fullmatch(cell)) for cell in cells)
    words = sum(not is_number(cell) for cell in cells)
    return numbers >= 2 and numbers >= words


def _is_names(cells: list[str]) -> bool:
    """Neither a row of data with a fault in it, nor a row of units under the names."""
    names = [cell for cell in cells if cell]
    return not any(map(_NUMBER.fullmatch, names)) and len(set(names)) > len(names) / 2


def _is_units(cells: list[str]) -> bool:
    voltages = [cell for cell in cells if not is_number(cell) and microvolts(cell.strip("()[]"))]
    return len(voltages) > 1


def _has_row_names(data: list[Row]) -> bool:
    """R numbers the rows, and gives that column no name."""
    names = [cells[0] for _, cells in data]
    if len(names) < 2 or not all(name.isdecimal() for name in names):
        return False
    return all(int(name) < int(following) for name, following in pairwise(names))


def _may_be_header(cells: list[str], width: int) -> bool:
    if cells[0] in ("#", "%"):  # Split at spaces, any comment looks like a row of names.
        return _filled(cells) in (width, width + 1)
    if cells[0].startswith(("#", "%")):
        return _filled(cells) >= width and "=" not in cells[0] and " " not in cells[0][2:]
    if sum(bool(_SETTING.match(cell)) for cell in cells) > len(cells) / 2:
        return False
    # Half as many names as cells is what decimal commas between commas look like.
    return _filled(cells) >= width or (_is_names(cells) and _filled(cells) >= max(2, width / 2))


def _filled(cells: list[str]) -> int:
    return sum(map(bool, cells))


def _extent(cells: list[str]) -> int:
    """Columns up to the last that holds anything: spreadsheets add empty ones."""
    return max((i + 1 for i, cell in enumerate(cells) if cell), default=0)
