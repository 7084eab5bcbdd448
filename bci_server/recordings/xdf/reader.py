"""XDF, as LabRecorder and this server write it."""

import json
from collections.abc import Iterator
from dataclasses import replace
from math import inf
from pathlib import Path

import numpy as np

from bci_server.pipeline.data import Array
from bci_server.pipeline.events import Event
from bci_server.recordings.journal import (
    FORMAT_VERSION,
    HEADER_TAG,
    JOURNAL_TYPE,
    STAMPS_TYPE,
    Journal,
)
from bci_server.recordings.paths import PathGuard
from bci_server.recordings.recording import Contents, ReadError, brief, parse_date
from bci_server.recordings.stamps import exact_rate, measure_rate
from bci_server.recordings.xdf.clocks import without_clock_steps
from bci_server.recordings.xdf.markers import candidates, read_markers
from bci_server.recordings.xdf.streams import Stream, XdfFile, scan
from bci_server.sources.base import SourceOptions
from bci_server.sources.channel_map import map_channels

_WRONG_RATE = 0.01  # The share by which exact stamps must miss the declared rate to overrule it.


def read(path: Path, options: SourceOptions, guard: PathGuard, most: float = inf) -> Contents:
    file = scan(path, most)
    stored = file.header.findtext(HEADER_TAG)
    if file.cut and not any(stream.n_samples for stream in file.streams):
        raise ReadError(f"it is truncated or damaged at byte {file.end}, before any samples")
    eeg = _choose(file.streams, options.stream)
    contents = _session(file, eeg, stored, options) if stored else _lab(file, eeg, options)
    if file.cut:
        contents.warnings.append(
            f"'{path.name}' breaks off at byte {file.end:,} of {file.size:,}, and is read to its "
            f"last whole chunk: {contents.n_samples:,} samples. If the recorder didn't crash, "
            "copy the file again."
        )
    date = parse_date(file.header.findtext("datetime", ""), "%Y-%m-%dT%H:%M:%S%z")
    return replace(contents, is_whole=file.is_whole, date=date)


def _lab(file: XdfFile, eeg: Stream, options: SourceOptions) -> Contents:
    name, declared = eeg.description.name, eeg.description.sfreq
    if not (declared > 0 or options.sfreq):
        measured = measure_rate(file.times([eeg])[eeg.id])
        hint = f": its timestamps suggest {measured:g}" if measured else ""
        raise ReadError(f"'{name}' declares no sampling rate. Give it with `sfreq`{hint}")
    channel_map = map_channels(eeg.description, options)
    streams = candidates(file, eeg, channel_map, options.markers)
    times = file.times([eeg, *streams])
    # Stamps that jitter are left to the pipeline, which can tell a slow clock from lost samples.
    exact, given = exact_rate(times[eeg.id]), channel_map.layout.sfreq
    if exact and abs(exact / given - 1) > _WRONG_RATE and not options.sfreq:
        channel_map.layout = replace(channel_map.layout, sfreq=exact)
        channel_map.warnings.append(
            f"'{name}' declares {declared:g} Hz, but its timestamps show {exact:g} Hz, which is "
            "used. If that is wrong, set `sfreq`."
        )
    if streams:
        times[eeg.id] = without_clock_steps(file, eeg, streams, times, channel_map.warnings)
    markers = read_markers(file, eeg, streams, times, channel_map, named=bool(options.markers))
    return replace(_signal(file, eeg, times[eeg.id]), markers=markers, channel_map=channel_map)


def _session(file: XdfFile, eeg: Stream, stored: str, options: SourceOptions) -> Contents:
    """A recording that this server made."""
    if (version := json.loads(stored)["format_version"]) > FORMAT_VERSION:
        raise ReadError(
            f"it is a recording of format {version}, newer than {FORMAT_VERSION}. "
            "Upgrade bci-server"
        )

    def texts(kind: str) -> Iterator[bytes]:
        streams = (stream for stream in file.streams if stream.description.type == kind)
        return (text for stream in streams for (text,) in file.samples(stream))

    def published() -> list[Event]:
        return [json.loads(text) for text in texts("Predictions")]

    try:
        journal = Journal.parse(stored, texts(JOURNAL_TYPE))
    except Exception as error:  # Damaged snapshots raise errors of many kinds.
        raise ReadError(f"its journal is damaged ({brief(error)}). Copy it again") from error
    return replace(
        _signal(file, eeg, _arrived(file, eeg)),
        markers=journal.markers,
        # Its channels were wired before they were recorded, so no device's rules apply again.
        channel_map=map_channels(eeg.description, options.model_copy(update={"device": "generic"})),
        journal=journal,
        published=published,
        warnings=["`markers` is ignored: a session's recording has only the markers that it used."]
        * bool(options.markers),
    )


def _arrived(file: XdfFile, eeg: Stream) -> Array:
    """The timestamps that the session decoded. Before format 3, the EEG's own were these."""
    for stream in file.streams:
        if stream.description.type == STAMPS_TYPE:
            return np.hstack([np.empty((1, 0)), *file.numbers(stream)])[0, : eeg.n_samples]
    return file.times([eeg])[eeg.id]


def _signal(file: XdfFile, eeg: Stream, times: Array) -> Contents:
    def blocks() -> Iterator[Array]:
        left = len(times)
        for values in file.numbers(eeg):
            if left > 0:
                yield values[:, :left]
            left -= values.shape[1]

    return Contents(eeg.description, len(times), blocks, clock=times.__getitem__, stamps=times)


def _choose(streams: list[Stream], name: str | None) -> Stream:
    numeric = [s for s in streams if s.n_samples and not s.description.text]
    typed = [stream for stream in numeric if stream.description.type.lower() == "eeg"]
    signals = typed or [stream for stream in numeric if not stream.description.is_markers]
    found = [stream for stream in numeric if stream.is_called(name)] if name else signals
    if len(found) > 1:  # An amplifier's marker stream may share its name, or its type.
        found = [stream for stream in found if not stream.description.is_markers] or found
    if len(found) == 1:
        return found[0]
    seen = "; ".join(map(str, streams))
    if not numeric or not (signals or name):
        raise ReadError(f"no stream in it holds EEG samples ({seen or 'it has none'})")
    problem = "more than one stream could be the EEG" if found else f"it has no signal '{name}'"
    raise ReadError(f"{problem}. Give a name or number with `stream` ({seen})")
