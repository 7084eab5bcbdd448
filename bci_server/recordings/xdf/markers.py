"""Chooses the marker streams of an XDF file, and reads them."""

from bisect import bisect
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bci_server.errors import some
from bci_server.pipeline.data import Array, Marker
from bci_server.recordings.recording import ReadError
from bci_server.recordings.xdf.clocks import marker_shift
from bci_server.recordings.xdf.streams import Stream, XdfFile
from bci_server.sources.channel_map import ChannelMap
from bci_server.sources.marker_streams import Amplifier

ECHO = 0.1  # Seconds within which one code on two streams is one event.


def candidates(
    file: XdfFile, eeg: Stream, channel_map: ChannelMap, names: Sequence[str]
) -> list[Stream]:
    """The streams that may give markers: the amplifier's own, and those named or likely."""
    others = [stream for stream in file.streams if stream is not eeg]
    if unknown := [name for name in names if not any(s.is_called(name) for s in others)]:
        raise ReadError(
            f"it has no marker stream '{unknown[0]}'. Give a name or number with `markers` "
            f"({'; '.join(map(str, others)) or 'it has no other stream'})"
        )
    filled = [stream for stream in others if stream.n_samples]
    wanted = [
        stream
        for stream in filled
        if (any(map(stream.is_called, names)) if names else stream.description.is_likely_markers)
    ]
    return wanted + [s for s in filled if s not in wanted and channel_map.is_beside(s.description)]


def read_markers(
    file: XdfFile,
    eeg: Stream,
    streams: list[Stream],
    times: dict[int, Array],
    channel_map: ChannelMap,
    named: bool,
) -> list[Marker]:
    """The markers of all of them: a stray trigger on the amplifier mustn't hide the task's."""
    streams = _without_twins(streams, times, channel_map.warnings)
    own = [stream for stream in streams if channel_map.is_beside(stream.description)]
    others = [stream for stream in streams if stream not in own]
    if len(others) > 1 and not named:
        channel_map.warnings.append(
            f"Markers are read from {_names(others)} together. Choose with `markers`."
        )
    readers = {stream.id: channel_map.listen(stream.description) for stream in streams}
    _hear(file, eeg, times[eeg.id], channel_map.amplifier)

    def read(stream: Stream) -> list[Marker]:
        reader, stamps = readers[stream.id], times[stream.id]
        markers = reader.read(file.samples(stream)[: len(stamps)], stamps) if reader else []
        shift = marker_shift(file, eeg, stream, times, channel_map.warnings) if markers else None
        return [] if shift is None else [replace(each, time=each.time + shift) for each in markers]

    wired = [marker for stream in own for marker in read(stream)]
    sent = [marker for stream in others for marker in read(stream)]
    return wired + _without_echoes(sent, wired)


def _without_echoes(sent: list[Marker], wired: list[Marker]) -> list[Marker]:
    """A task often sends each code both by wire and by LSL. The wire's time is the better one."""
    known = sorted((marker.text, marker.time) for marker in wired)
    return [
        marker
        for marker in sent
        if bisect(known, (marker.text, marker.time - ECHO))
        == bisect(known, (marker.text, marker.time + ECHO))
    ]


def _without_twins(
    streams: list[Stream], times: dict[int, Array], warnings: list[str]
) -> list[Stream]:
    """Of two that ran at once under one name, the first. One after another, it only restarted."""
    kept: list[Stream] = []
    for stream in streams:
        name, stamps = stream.description.name, times[stream.id]
        namesakes = (times[other.id] for other in kept if other.description.name == name)
        if any(stamps[0] <= other[-1] and other[0] <= stamps[-1] for other in namesakes):
            warnings.append(
                f"Two marker streams are called '{name}', so number {stream.id} is left out. "
                "To read that one, give its number with `markers`."
            )
        else:
            kept.append(stream)
    return kept


def _hear(file: XdfFile, eeg: Stream, stamps: Array, amplifier: Amplifier) -> None:
    """Show the amplifier its stamps, and its samples only if they number its markers."""
    if amplifier.index_row is None:
        return amplifier.hear(np.empty((0, len(stamps))), stamps)
    for values in file.numbers(eeg):
        size = min(values.shape[1], len(stamps))
        amplifier.hear(values[:, :size], stamps[:size])
        stamps = stamps[size:]


def _names(streams: list[Stream]) -> str:
    return some([f"'{stream.description.name}'" for stream in streams])
