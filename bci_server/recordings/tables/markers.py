"""The markers in a table's columns."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import groupby, zip_longest

import numpy as np
from numpy.typing import NDArray

from bci_server.pipeline.data import Marker
from bci_server.recordings.tables.cells import Batch, Table, is_number
from bci_server.sources.markers import Triggers, marker_text

_CLASSES = re.compile(r"(label|class|condition)s?", re.IGNORECASE)
_IDLE = ("", "0")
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
    _rows: list[tuple[int, dict[int, str]]] = field(default_factory=list)
    """The line and the cells of each run's first row."""
    _events: list[Marker] = field(default_factory=list)

    @property
    def columns(self) -> list[int]:
        """The columns that it reads."""
        dates = map(self.table.find, ("event date", "event duration") if self._is_dated else ())
        return [self.column, *(column for column in dates if column is not None)]

    def is_event(self, batch: Batch) -> NDArray[np.bool_]:
        """Which of the rows that have no EEG were written just for a marker.

        One that only repeats the marker of the sample before it is a sample that went missing.
        """
        blank, cells = batch.blank, np.append(self._last, batch.text[self.column])
        sample_before = np.maximum.accumulate(np.where(blank, 0, np.arange(1, len(cells))))
        return np.asarray(blank & (cells[1:] != cells[sample_before]) & ~np.isin(cells[1:], _IDLE))

    def follow(self, batch: Batch, events: NDArray[np.bool_], first: int) -> None:
        """`first` is the number of the batch's first sample. An event marks the next sample."""
        numbers = first + np.cumsum(~events)[events]
        for number, cell in zip(numbers, batch.text[self.column][events], strict=True):
            if cell not in _IDLE:
                self._events.append(Marker(float(number), self._text(cell)))
        samples = batch.without(events)
        cells = np.append(self._last, samples.text[self.column])
        for at in np.flatnonzero((cells[1:] != cells[:-1]) | ((cells[1:] != "") & self._is_dated)):
            self._starts.append(first + int(at))
            row = {column: text[at] for column, text in samples.text.items()}
            self._rows.append((int(samples.lines[at]), row))

    def markers(self, n_rows: int, sfreq: float) -> list[Marker]:
        found = self._dated(sfreq) if self._is_dated else self._runs(n_rows, sfreq)
        return [marker for marker in (*self._events, *found) if marker.text]

    @property
    def _last(self) -> NDArray[np.object_]:
        return np.array([self._rows[-1][1][self.column] if self._rows else None], object)

    def _text(self, cell: str) -> str:
        """Mind Monitor logs blinks among its elements. Only its buttons are markers."""
        if self.label.lower() == "elements" or cell.startswith(("/Marker/", "/muse/")):
            cell = cell.partition("/Marker/")[2]
        return marker_text(cell)

    def _runs(self, n_rows: int, sfreq: float) -> list[Marker]:
        cells = [row[1][self.column] for row in self._rows]
        words = [
            Marker(start, self._text(cell))
            for start, cell in zip(self._starts, cells, strict=True)
            if not is_number(cell)
        ]
        codes = np.full(len(cells), np.nan)
        for at, cell in enumerate(cells):
            if is_number(cell):
                codes[at] = self.table.number(cell, self._rows[at][0], self.column)
        held = np.diff(self._starts, append=n_rows)[np.nan_to_num(codes) != 0]
        if _CLASSES.fullmatch(self.label) and len(held) and np.median(held) > _PULSE * sfreq:
            # Every row has a class, and 0 is one of them.
            runs = groupby(zip(self._starts, map(marker_text, codes), strict=True), lambda r: r[1])
            return words + [Marker(next(run)[0], text) for text, run in runs if text]
        starts = np.array(self._starts)
        # If it ever rests at zero, a code in the first row is a marker too.
        if not np.all(np.nan_to_num(codes)):
            codes, starts = np.r_[0, codes], np.r_[0, starts]
        triggers = Triggers([self.label], sfreq)
        return words + triggers.read(codes[None], starts, numbers=starts) + triggers.finish()

    @property
    def _is_dated(self) -> bool:
        """OpenViBE's events have dates of their own, so one may repeat in the next row."""
        return self.label.lower() == "event id" and self.table.find("event date") is not None

    def _dated(self, sfreq: float) -> Iterator[Marker]:
        """A row's events are joined by colons, and so are their dates and durations."""
        for start, (_, cells) in zip(self._starts, self._rows, strict=True):
            parts = (cells[column].split(":") for column in self.columns)
            for code, date, *duration in zip_longest(*parts, fillvalue=""):
                timed = date and self.time is not None
                late = _number(date) - _number(cells[self.time or 0]) if timed else 0
                if code:
                    yield Marker(start + late * sfreq, marker_text(code), _number(*duration))


def _number(cell: str = "") -> float:
    return float(cell.replace(",", ".") or 0)
