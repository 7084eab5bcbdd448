"""The markers in a table's columns."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import groupby, zip_longest

import numpy as np

from bci_server.pipeline.stream import Marker
from bci_server.sources.files.cells import Row, Table, is_number
from bci_server.sources.markers import Triggers, marker_text

_CLASSES = re.compile(r"(label|class|condition)s?", re.IGNORECASE)
_PULSE = 0.25  # Seconds. A code that is usually held for longer names a state, not a moment.


@dataclass
class MarkerColumn:
    """Gathers a column's runs of one value. Its markers are timed in rows."""

    table: Table
    column: int
    label: str
    time: int | None
    """The column of timestamps."""
    _starts: list[int] = field(default_factory=list)
    _rows: list[Row] = field(default_factory=list)

    def follow(self, rows: list[Row], first: int) -> None:
        last = self._rows[-1][1][self.column] if self._rows else None
        dated = self._is_dated
        for number, row in enumerate(rows, first):
            cell = row[1][self.column]
            if cell != last or (dated and cell):
                self._starts.append(number)
                self._rows.append(row)
            last = cell

    def markers(self, n_rows: int, sfreq: float) -> list[Marker]:
        if self._is_dated:
            return list(self._dated(sfreq))
        cells = [row[1][self.column] for row in self._rows]
        words = [
            Marker(start, marker_text(cell))
            for start, cell in zip(self._starts, cells, strict=True)
            if not is_number(cell)
        ]
        coded = [at for at, cell in enumerate(cells) if is_number(cell)]
        codes = np.full(len(cells), np.nan)
        codes[coded] = self.table.numbers([self._rows[at] for at in coded], [self.column]).ravel()
        held = np.diff(self._starts, append=n_rows)[np.nan_to_num(codes) != 0]
        if _CLASSES.fullmatch(self.label) and len(held) and np.median(held) > _PULSE * sfreq:
            # Every row has a class, and 0 is one of them.
            runs = groupby(zip(self._starts, map(marker_text, codes), strict=True), lambda r: r[1])
            return words + [Marker(next(run)[0], text) for text, run in runs if text]
        starts = np.array(self._starts)
        if not np.all(
            np.nan_to_num(codes)
        ):  # It rests at zero, so a code in the first row is news.
            codes, starts = np.r_[0, codes], np.r_[0, starts]
        return words + Triggers([self.label]).read(codes[None], starts)

    @property
    def _is_dated(self) -> bool:
        """OpenViBE's events have dates of their own, so one may repeat in the next row."""
        return self.label.lower() == "event id" and self.table.find("event date") is not None

    def _dated(self, sfreq: float) -> Iterator[Marker]:
        """A row's events are joined by colons, and so are their dates and durations."""
        columns = self.column, self.table.find("event date"), self.table.find("event duration")
        for start, (_, cells) in zip(self._starts, self._rows, strict=True):
            parts = (cells[column].split(":") for column in columns if column is not None)
            for code, date, *duration in zip_longest(*parts, fillvalue=""):
                timed = date and self.time is not None
                late = _number(date) - _number(cells[self.time or 0]) if timed else 0
                if code:
                    yield Marker(start + late * sfreq, marker_text(code), _number(*duration))


def _number(cell: str = "") -> float:
    return float(cell.replace(",", ".") or 0)
