"""Finds the table in a text file, however it was saved, and reads its numbers."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import dropwhile, islice, pairwise, takewhile
from pathlib import Path
from typing import TextIO

import numpy as np

from bci_server.pipeline.channels import position
from bci_server.pipeline.stream import Array
from bci_server.sources.files.recording import ReadError
from bci_server.sources.units import microvolts
from bci_server.text import open_text

Row = tuple[int, list[str]]
"""A line's number and its cells."""

_DELIMITERS = "\t;|, "
_NUMBER = re.compile(r"[-+\u2212]?(\d[\d.,]*|[.,]\d+)([eE][-+]?\d+)?")
_MISSING = {"", "na", "n/a", "#n/a", "nan", "null"}
_LOOKAHEAD = 500
_LONGEST_LINE = 2**20
_PADDING = " \t\r\n\0\xa0\u202f"
# Last columns that are mostly empty, so that some programs leave them out of a row.
_OPTIONAL = re.compile(r"(element|marker|event|annotation|sampling rate).*", re.IGNORECASE)
_TRANSPOSED = "its channels seem to be in rows. Transpose the table, so that each has a column"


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
    units: list[str] | None = None
    """A row of units under the header."""

    def find(self, name: str) -> int | None:
        """The column with this name, in any case."""
        names = [each.lower() for each in self.header or ()]
        return names.index(name) if name in names else None

    def rows(self) -> Iterator[Row]:
        optional = takewhile(_OPTIONAL.fullmatch, reversed(self.header or ()))
        required = self.width - len(list(optional))
        with open_text(self.path) as file:
            for line, cells in _split(_lines(file), self.delimiter, self.first_line):
                # A spreadsheet's errors, such as #DIV/0!, begin as comments do.
                if cells[0].startswith(("#", "%")) and not _is_data(cells):
                    continue
                if any(cells[self.width :]) or len(cells) < required:
                    raise ReadError(
                        f"line {line} fills {len(cells)} of {self.width} columns. "
                        + (
                            "If the file was cut short, copy it again or delete that line"
                            if len(cells) < self.width
                            else "If decimals are commas, save it with semicolons between columns"
                        )
                    )
                yield line, (cells + [""] * (self.width - required))[: self.width]

    def numbers(self, rows: list[Row], columns: list[int]) -> Array:
        """Shape (n_columns, n_rows). A missing value is NaN."""
        if self.decimal == ".":
            try:
                return np.array([[float(cells[i]) for i in columns] for _, cells in rows]).T
            except ValueError:
                pass  # The slow way knows more spellings, and names the cell.
        return np.array([[self._number(row, i) for i in columns] for row in rows]).T

    def _number(self, row: Row, column: int) -> float:
        line, cells = row
        cell = cells[column]
        if cell.lower() in _MISSING:
            return np.nan
        where = f"line {line}, column {column + 1} holds '{cell[:40]}'"
        # 1.234 may be a thousand where decimals are commas, so the two marks never mix.
        if _NUMBER.fullmatch(cell) and ("," if self.decimal == "." else ".") in cell:
            raise ReadError(f"{where}. Use one decimal mark throughout, and no thousands separator")
        try:
            return float(cell.replace(",", ".").replace("\u2212", "-"))
        except ValueError:
            raise ReadError(f"{where}, which is not a number. Correct or delete it") from None


def find_table(path: Path) -> Table:
    with open_text(path) as file:
        lines = list(islice(_lines(file), _LOOKAHEAD))
    # Commas and spaces come last: they also turn up inside the cells of other tables.
    for delimiter in _DELIMITERS:
        rows = list(_split(lines, delimiter))
        data = [row for row in rows if _is_data(row[1])]
        if data and 2 * len(data) >= sum(row[0] >= data[0][0] for row in rows):
            break
    else:
        raise ReadError("it holds no table of numbers with a column for each channel")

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
        if len(header) == width - 1 and _has_row_names(data):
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
        units=units and [cell.strip("()[]") for cell in units[1]] + [""] * width,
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
    for number, line in islice(enumerate(lines, 1), first_line - 1, None):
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
    # Half as many names as cells is what decimal commas between commas look like.
    return _filled(cells) >= width or (_is_names(cells) and _filled(cells) >= max(2, width / 2))


def _filled(cells: list[str]) -> int:
    return sum(map(bool, cells))


def _extent(cells: list[str]) -> int:
    """Columns up to the last that holds anything: spreadsheets add empty ones."""
    return max((i + 1 for i, cell in enumerate(cells) if cell), default=0)
