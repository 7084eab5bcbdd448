"""CSV and text, with a row for each sample and a column for each channel."""

import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import islice
from pathlib import Path

import numpy as np

from bci_server.pipeline.stream import Array
from bci_server.sources.base import SourceOptions
from bci_server.sources.files.cells import Row, Table, find_table, is_number
from bci_server.sources.files.exporters import Columns, describe, stated_rate
from bci_server.sources.files.paths import Guard
from bci_server.sources.files.recording import BLOCK, Contents, ReadError
from bci_server.sources.files.stamps import measure_rate, missing_samples
from bci_server.sources.files.table_markers import MarkerColumn
from bci_server.sources.wiring import Description, wire

_CLOCK = re.compile(r"(\d\d?):(\d\d):(\d\d(?:[.,]\d+)?)")
_WRONG_RATE = 0.02


def read(path: Path, options: SourceOptions, guard: Guard) -> Contents:
    table = find_table(path)
    columns = describe(table, options)
    device = columns.device
    stated = stated_rate(table, device)
    # The rate may have to wait for the timestamps. Until then, any will do.
    description = Description(path.name, 1.0, columns.labels, columns.types, columns.units)
    wiring = wire(description, options.model_copy(update={"device": device}))
    eeg = wiring.rows.tolist()
    marks = [
        MarkerColumn(table, row, columns.labels[row], columns.time) for row in wiring.trigger_rows
    ]
    wiring.trigger_rows = []
    counter = table.find("counter") if device == "unicorn" else None

    # A first pass finds any bad line before the first prediction is made.
    n_rows, stamps, counts = 0, [np.empty(0)], [np.empty(0)]
    for rows in _batches(table):
        table.numbers(rows, eeg)
        for column in marks:
            column.follow(rows, n_rows)
        if columns.time is not None:
            stamps.append(np.array([_time(cells[columns.time]) for _, cells in rows]))
            if not (options.sfreq or stated):
                _check_times(rows, columns.time, stamps[-1])
        if counter is not None:
            counts.append(table.numbers(rows, [counter])[0])
        n_rows += len(rows)

    times = _seconds(np.concatenate(stamps), columns, options.sfreq or stated)
    sfreq = _rate(path.name, options.sfreq, stated, measure_rate(times), wiring.warnings)
    wiring.layout = replace(wiring.layout, sfreq=sfreq)
    missing = missing_samples(times) if counter is None else np.diff(np.concatenate(counts)) - 1
    clock = _clock(missing, sfreq)
    markers = [
        replace(marker, time=float(clock(np.array(marker.time))))
        for column in marks
        for marker in column.markers(n_rows, sfreq)
    ]

    def blocks() -> Iterator[Array]:
        for rows in _batches(table):
            values = np.zeros((table.width, len(rows)))
            values[eeg] = table.numbers(rows, eeg)
            yield values

    stamped = times if len(times) else None
    return Contents(description, n_rows, blocks, markers, clock, wiring, stamps=stamped)


def _batches(table: Table) -> Iterator[list[Row]]:
    elements = table.find("elements")
    rows = table.rows() if elements is None else _without_elements(table, elements)
    return iter(lambda: list(islice(rows, BLOCK)), [])


def _without_elements(table: Table, column: int) -> Iterator[Row]:
    """Mind Monitor gives each event a row of its own. Only its marker buttons are markers."""
    pressed = ""
    for line, cells in table.rows():
        element = cells[column]
        if element.startswith("/Marker/"):
            pressed = element.removeprefix("/Marker/")
        if not element or sum(bool(cell) and is_number(cell) for cell in cells) > 1:
            cells[column], pressed = pressed, ""
            yield line, cells


def _time(cell: str) -> float:
    """A number, or the seconds since midnight of a date and time."""
    try:
        return float(cell.replace(",", "."))
    except ValueError:
        if not (found := _CLOCK.search(cell)):
            return np.nan
        return 3600 * int(found[1]) + 60 * int(found[2]) + float(found[3].replace(",", "."))


def _check_times(rows: list[Row], column: int, stamps: Array) -> None:
    for at in np.flatnonzero(~np.isfinite(stamps)):
        line, cells = rows[at]
        raise ReadError(
            f"line {line}, column {column + 1} holds '{cells[column][:40]}', which is not a time. "
            "Correct it, or give the sampling rate with --sfreq"
        )


def _seconds(stamps: Array, columns: Columns, sfreq: float | None) -> Array:
    """A time column in seconds, or nothing if it can't be trusted."""
    if len(stamps) < 2 or not np.isfinite(stamps).all():
        return np.empty(0)
    steps = np.diff(stamps)
    steps[np.abs(steps + 86_400) < 2] += 86_400  # Midnight.
    stamps = np.cumsum(np.r_[stamps[0], steps])
    if columns.time_unit:
        return stamps * columns.time_unit
    units = (1.0, 1e-3, 1e-6, 1e-9)
    for unit in units:
        if 1e9 < stamps[0] * unit < 4e9:  # Unix time
            return stamps * unit
    if np.all(steps == 1):  # Milliseconds at 1 kHz, or a count of rows at any rate.
        return np.empty(0)
    # Units are a thousand times apart, so only one gives a rate that EEG can have.
    period = float(np.mean(np.clip(steps, 0, np.quantile(steps, 0.999)))) or 1.0
    unit = min(units, key=lambda unit: abs(np.log(abs(period) * unit * (sfreq or 200))))
    return stamps * unit


def _rate(
    name: str,
    given: float | None,
    stated: float | None,
    measured: float | None,
    warnings: list[str],
) -> float:
    sfreq = given or stated or measured
    if not sfreq:
        raise ReadError(
            "it has no sampling rate in its title, and no timestamps that give one. Give it with "
            "--sfreq, or pass --device unicorn if Unicorn Recorder wrote it"
        )
    if not (given or stated):
        warnings.append(
            f"'{name}' is read at {sfreq:g} Hz, as its timestamps show. If that is wrong, pass "
            "--sfreq."
        )
    for other, source in ((stated, "it states"), (measured, "its timestamps show")):
        if other and abs(other / sfreq - 1) > _WRONG_RATE:
            warnings.append(
                f"'{name}' is read at {sfreq:g} Hz, but {source} {other:g} Hz. "
                "Check which is true, and give it with --sfreq."
            )
    return sfreq


def _clock(missing: Array, sfreq: float) -> Callable[[Array], Array]:
    """Row numbers to seconds, given the samples that are missing before each row but the first."""
    gaps = np.flatnonzero(missing > 0)
    lost = np.r_[0, np.cumsum(missing[gaps])]
    return lambda rows: np.asarray((rows + lost[np.searchsorted(gaps + 1, rows, "right")]) / sfreq)
