"""CSV and text, with a row for each sample and a column for each channel."""

from collections.abc import Iterator
from dataclasses import replace
from math import inf
from pathlib import Path

import numpy as np

from bci_server.pipeline.data import Array
from bci_server.recordings.paths import PathGuard
from bci_server.recordings.recording import Contents
from bci_server.recordings.tables.cells import find_table
from bci_server.recordings.tables.exporters import counts_per_microvolt, describe, device_rates
from bci_server.recordings.tables.markers import MarkerColumn
from bci_server.recordings.tables.spool import Spool
from bci_server.recordings.tables.times import TimeColumns
from bci_server.sources.base import SourceOptions
from bci_server.sources.channel_map import map_channels
from bci_server.sources.description import Description


def read(path: Path, options: SourceOptions, guard: PathGuard, most: float = inf) -> Contents:
    table, columns = describe(find_table(path, most), options)
    # The rate may have to wait for the timestamps. Until then, any will do.
    description = Description(path.name, 1.0, columns.labels, columns.types, columns.units)
    channel_map = map_channels(description, options.model_copy(update={"device": columns.device}))
    channel_map.warnings += filter(None, [columns.note])
    eeg = channel_map.rows.tolist()
    labels = {row: columns.labels[row] for row in channel_map.trigger_rows}
    channel_map.trigger_rows = []
    if table.header and not labels and not any(table.head[0][table.width :]):
        # muse-lsl adds its column of markers when the first comes, and leaves the header as it is.
        table, labels = replace(table, has_spare=True), {table.width: "Marker"}
    marks = [MarkerColumn(table, row, label, columns.time) for row, label in labels.items()]
    times = TimeColumns(
        table, columns, options.sfreq, device_rates(columns, channel_map.layout.ch_names)
    )

    # One pass finds the markers, the rate and any bad line, before anything is decoded.
    n_rows, event_lines, spool = 0, [], Spool()
    text = times.columns + [index for column in marks for index in column.columns]
    for batch in table.batches(eeg, text):
        events = np.zeros_like(batch.blank)
        for column in marks:
            events |= column.is_event(batch)
        for column in marks:
            column.follow(batch, events, n_rows)
        samples = batch.without(events)
        times.follow(samples)
        spool.append(samples.numbers)
        event_lines += batch.lines[events].tolist()
        n_rows += int(np.sum(~events))

    timing = times.finish()
    channel_map.layout = replace(channel_map.layout, sfreq=timing.sfreq)
    channel_map.warnings += timing.warnings
    markers = [
        replace(marker, time=timing.time_of(marker.time))
        for column in marks
        for marker in column.markers(n_rows, timing.sfreq)
    ]
    if table.has_spare and markers:
        channel_map.warnings.append(
            f"'{path.name}' has a last column that its header doesn't name. It is read as markers."
        )
    scale, skipped = counts_per_microvolt(table) or 1.0, np.array(event_lines)

    def parse_again() -> Iterator[Array]:
        for batch in table.batches(eeg, []):
            yield batch.without(np.isin(batch.lines, skipped)).numbers

    def blocks() -> Iterator[Array]:
        for numbers in spool if spool.is_whole else parse_again():
            values = np.zeros((table.width, numbers.shape[1]))
            values[eeg] = numbers / scale
            yield values

    return Contents(
        description,
        n_rows if timing.order is None else len(timing.order),
        lambda: timing.in_order(blocks()),
        markers,
        timing.clock,
        channel_map,
        stamps=timing.stamps,
        is_whole=table.is_whole,
    )
