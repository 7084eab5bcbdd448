"""A table's sampling rate, and the time of each row, from its timestamps and packet counter."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bci_server.pipeline.clock.rate import usual_rate
from bci_server.pipeline.data import Array
from bci_server.recordings.recording import ReadError
from bci_server.recordings.stamps import measure_rate, missing_samples
from bci_server.recordings.tables.cells import Batch, Table
from bci_server.recordings.tables.exporters import Columns, stated_rate
from bci_server.sources.packet_counter import Rows, number_samples

# Excel saves a time that has a fraction as minutes and seconds alone: `59:58.3`.
_CLOCK = re.compile(r"(?:(\d\d?):|^(?=\d\d:\d\d[.,]))(\d\d):(\d\d)(?:[.,:](\d+))?")
_UNITS = (1.0, 1e-3, 1e-6, 1e-9)
_LARGEST = 1e19  # No clock reads more, even in nanoseconds.
_WRONG_RATE = 0.02
_SLOWEST = 25.0  # Rows a second. Slower ones are summaries or snapshots, and not a signal.


@dataclass(frozen=True)
class Timing:
    sfreq: float
    stamps: Array | None
    """The recorded timestamps, in seconds."""
    order: Rows | None
    """The row of each sample, if a counter shows that rows were doubled or swapped."""
    gaps: Rows
    """The samples that come after missing ones."""
    lost: Array
    """How many samples are missing before the first gap, which is 0, and up to each gap."""
    warnings: list[str]

    def clock(self, samples: Array) -> Array:
        """Sample numbers to seconds."""
        lost = self.lost[np.searchsorted(self.gaps, samples, "right")]
        return np.asarray((samples + lost) / self.sfreq)

    def time_of(self, row: float) -> float:
        if self.order is not None:  # A row that was left out has the time of the one before it.
            at = int(np.searchsorted(self.order, int(row), "right", sorter=self._by_row))
            row = self._by_row[max(at - 1, 0)]
        return float(self.clock(np.array(row)))

    def in_order(self, blocks: Iterator[Array]) -> Iterator[Array]:
        """Blocks of rows to blocks of samples."""
        if self.order is None:
            yield from blocks
            return
        order, held, first = self.order, None, 0
        for block in blocks:
            held = block if held is None else np.hstack([held, block])
            end = first + held.shape[1]
            # Give out samples up to the first whose row isn't read yet, and keep what others need.
            near = np.r_[order[: held.shape[1]], end]
            ready = int(np.argmax(near >= end))
            yield held[:, order[:ready] - first]
            order = order[ready:]
            keep = int(order[: held.shape[1]].min(initial=end))
            held, first = held[:, keep - first :], keep

    @cached_property
    def _by_row(self) -> Rows:
        return np.argsort(self.order if self.order is not None else [])


class TimeColumns:
    """Gathers a table's timestamps and counts, batch by batch."""

    def __init__(
        self, table: Table, columns: Columns, given: float | None, device_rates: tuple[float, ...]
    ) -> None:
        self._table, self._time, self._unit = table, columns.time, columns.time_unit
        self._counter, self._device = columns.counter, columns.device
        self._stated = stated_rate(table, columns.device)
        self._known, self._device_rates = given or self._stated, device_rates
        self.columns = [column for column in (self._time, self._counter) if column is not None]
        self._values = {column: [np.empty(0)] for column in self.columns}
        self._sums: list[Array] = []
        """Of each row's EEG, which tells a row that was sent twice."""

    def follow(self, batch: Batch) -> None:
        for column, values in self._values.items():
            values.append(np.array([_time(cell) for cell in batch.text[column]]))
        if self._counter is not None:
            self._sums.append(np.nan_to_num(batch.numbers, posinf=0, neginf=0).sum(axis=0))
        if self._time is None or self._known:
            return
        for at in np.flatnonzero(~np.isfinite(self._values[self._time][-1])):
            raise ReadError(
                f"line {batch.lines[at]}, column {self._time + 1} holds "
                f"'{batch.text[self._time][at][:40]}', which is not a time. "
                "Correct it, or give the sampling rate with `sfreq`"
            )

    def finish(self) -> Timing:
        stamps, order, numbers = self._whole(self._time), None, None
        if (counts := self._whole(self._counter)) is not None:
            # A Unicorn's counter doesn't wrap around. It falls only where runs were joined.
            cycle = 2**32 if self._device == "unicorn" and np.diff(counts).min() >= 0 else None
            rows, numbers = number_samples(counts, np.concatenate(self._sums)[None], cycle)
            if not np.array_equal(rows, np.arange(len(counts))):
                order, stamps = rows, None if stamps is None else stamps[rows]
        stamps, measured = self._in_seconds(stamps, numbers)
        sfreq = self._known or measured
        if not sfreq:
            source = "no timestamps that give one"
            if stamps is not None:
                source = "its timestamps are too few and too uneven to give one"
            raise ReadError(
                f"it has no sampling rate in its title, and {source}. Give it with `sfreq`, or "
                "set `device` to unicorn if Unicorn Recorder wrote it"
            )
        if stamps is not None:
            missing = missing_samples(stamps, numbers, sfreq)
        else:
            missing = np.empty(0) if numbers is None else np.diff(numbers) - 1
        gaps = np.flatnonzero(missing > 0)
        lost = np.r_[0, np.cumsum(missing[gaps])]
        return Timing(sfreq, stamps, order, gaps + 1, lost, self._warnings(sfreq, measured))

    def _whole(self, column: int | None) -> Array | None:
        """A column's values, unless one of them can't be read."""
        values = np.empty(0) if column is None else np.concatenate(self._values[column])
        return values if len(values) > 1 and np.isfinite(values).all() else None

    def _in_seconds(
        self, stamps: Array | None, numbers: Array | None
    ) -> tuple[Array | None, float | None]:
        """The timestamps in seconds, and the rate that they or the device give."""
        unit = None if stamps is None else self._absolute_unit(stamps[0])
        # Steps of 1 are milliseconds at 1 kHz, or a count of rows at any rate.
        if stamps is None or (not (unit or self._unit) and np.all(np.diff(stamps) == 1)):
            return None, measure_rate(np.empty(0), None, self._device_rates)
        for cycle in (3600, 86_400):  # A clock starts again at the hour or at midnight.
            stamps[1:] += cycle * np.cumsum(np.abs(np.diff(stamps) + cycle) < 2)
        is_absolute, guessed = bool(unit), not (unit or self._unit)
        unit = unit or self._unit or self._likely_unit(stamps)
        stamps *= unit
        rate = measure_rate(stamps, numbers, self._device_rates)
        if rate and rate < _SLOWEST and (is_absolute or not self._known):
            raise ReadError(
                f"its rows are {1 / rate:.2g} s apart, which is too slow for EEG. Record every "
                "sample: in Mind Monitor, set the recording interval to Constant"
            )
        # A row every second or two looks like 500 to 1000 Hz in milliseconds.
        if rate and guessed and unit == 1e-3 and not self._known and _may_be_seconds(rate):
            raise ReadError(
                f"its times have no unit. If they are seconds, its rows are {1000 / rate:.2g} s "
                f"apart, which is too slow for EEG. For milliseconds, set `sfreq` to {rate:g}"
            )
        return stamps, rate

    def _absolute_unit(self, first: float) -> float | None:
        """The unit of a time of day, or of Unix time."""
        if _CLOCK.search(self._table.head[0][self._time or 0]):
            return 1.0
        return next((unit for unit in _UNITS if 1e9 < first * unit < 4e9), None)

    def _likely_unit(self, stamps: Array) -> float:
        """Units are a thousand times apart, so only one gives a rate that EEG can have."""
        steps = np.diff(stamps)
        period = float(np.mean(np.clip(steps, 0, np.quantile(steps, 0.999)))) or 1.0
        return min(_UNITS, key=lambda unit: abs(np.log(abs(period) * unit * (self._known or 200))))

    def _warnings(self, sfreq: float, measured: float | None) -> list[str]:
        read = f"'{self._table.path.name}' is read at {sfreq:g} Hz"
        is_devices = measured in self._device_rates
        if not self._known:
            source = "its headset's rate" if is_devices else "as its timestamps show"
            return [f"{read}, {source}. If that is wrong, set `sfreq`."]
        source = "its headset usually runs at" if is_devices else "its timestamps show"
        return [
            f"{read}, but {source} {other:g} Hz. Check which is true, and give it with `sfreq`."
            for other, source in ((self._stated, "it states"), (measured, source))
            if other and abs(other / sfreq - 1) > _WRONG_RATE
        ]


def _may_be_seconds(rate: float) -> bool:
    return rate > 400 and usual_rate(rate, 0.002) in (None, 1000)


def _time(cell: str) -> float:
    """A number, or the seconds since midnight of a date and time."""
    try:
        number = float(cell.replace(",", "."))
    except ValueError:
        if not (found := _CLOCK.search(cell)):
            return np.nan
        hours, minutes, seconds, fraction = found.groups("0")
        return 3600 * int(hours) + 60 * int(minutes) + float(f"{seconds}.{fraction}")
    return number if abs(number) < _LARGEST else np.nan
