"""The markers in a table's columns."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import groupby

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
    _starts: list[int] = field(default_factory=list)
    _rows: list[Row] = field(default_factory=list)

    def follow(self, rows: list[Row], first: int) -> None:
        last = self._rows[-1][1][self.column] if self._rows else None
        # OpenViBE's events have their own dates, so one may repeat in the next row.
        dated = self._partner("event date") is not None
        for number, row in enumerate(rows, first):
            cell = row[1][self.column]
            if cell != last or (dated and cell):
                self._starts.append(number)
                self._rows.append(row)
            last = cell

    def markers(self, n_rows: int, sfreq: float) -> list[Marker]:
        if self._partner("event date") is not None:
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

    def _dated(self, sfreq: float) -> Iterator[Marker]:
        """OpenViBE's, which joins a row's events by colons. Its first column is the time."""
        columns = self.column, self._partner("event date"), self._partner("event duration")
        for start, (_, cells) in zip(self._starts, self._rows, strict=True):
            parts = (["0"] * 99 if at is None else cells[at].split(":") for at in columns)
            for code, date, duration in zip(*parts, strict=False):
                if code:
                    late = _number(date or cells[0]) - _number(cells[0])
                    yield Marker(start + late * sfreq, marker_text(code), _number(duration or "0"))

    def _partner(self, name: str) -> int | None:
        names = [each.lower() for each in self.table.header or ()]
        return names.index(name) if self.label.lower() == "event id" and name in names else None


def _number(cell: str) -> float:
    return float(cell.replace(",", "."))
