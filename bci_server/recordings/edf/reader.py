"""EDF and BDF.

They are read here and not by MNE, which truncates scaled trigger codes, resamples every signal to
the fastest one's rate, and takes a unit that it doesn't know for volts.
"""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from bci_server.pipeline.data import Array, Marker
from bci_server.pipeline.electrodes.channels import position
from bci_server.pipeline.electrodes.sites import read_sites
from bci_server.recordings.edf.header import Header, Signal, read_header
from bci_server.recordings.paths import PathGuard
from bci_server.recordings.raw import distinct, joined
from bci_server.recordings.recording import BLOCK, Contents, ReadError
from bci_server.sources.base import SourceOptions
from bci_server.sources.channel_map import is_trigger, map_channels
from bci_server.sources.description import Description
from bci_server.sources.markers import Triggers, marker_text

_ANNOTATIONS = ("EDF Annotations", "BDF Annotations")
_ONSET = re.compile(rb"([+-]\d+(?:\.\d*)?)(?:\x15([\d.]*))?")


def read(path: Path, options: SourceOptions, guard: PathGuard) -> Contents:
    header = read_header(path)
    signals, per_record = _choose(header)
    sfreq = per_record / header.duration
    labels = distinct([signal.label for signal in signals])
    units = tuple(signal.unit for signal in signals)
    description = Description(path.name, sfreq, labels, units=units)
    channel_map = map_channels(description, options)
    triggers, channel_map.trigger_rows = [signals[row] for row in channel_map.trigger_rows], []
    eeg = {row: signals[row] for row in channel_map.rows.tolist()}

    def records() -> Iterator[Array]:
        # Channels at different rates are resampled, which takes the whole recording at once.
        even = all(signal.samples == per_record for signal in eeg.values())
        return _records(path, header, max(1, BLOCK // per_record) if even else header.n_records)

    def blocks() -> Iterator[Array]:
        for batch in records():
            values = np.zeros((len(signals), len(batch) * per_record))
            for row, signal in eeg.items():
                physical = header.digital(batch, signal) * signal.gain + signal.offset
                values[row] = _resample(physical, values.shape[1])
            yield values

    n_samples = header.n_records * per_record
    if not n_samples:
        return Contents(description, 0, blocks)
    onsets, notes = _annotations(path, header)
    if channel_map.device == "unicorn" and "CNT" in labels:
        onsets = onsets + _lost(path, header, signals[labels.index("CNT")]) / sfreq

    def clock(samples: Array) -> Array:
        return np.asarray(onsets[samples // per_record] + samples % per_record / sfreq)

    for signal in triggers:
        notes += _triggered(path, header, signal, onsets)
    if np.any(np.abs(np.diff(onsets) - header.duration) > 0.5 / sfreq):
        return Contents(description, n_samples, blocks, notes, clock, channel_map, date=header.date)
    markers, paused = joined(notes, sfreq, n_samples)
    return Contents(description, n_samples, blocks, markers, paused, channel_map, date=header.date)


def _choose(header: Header) -> tuple[list[Signal], int]:
    """The signals that aren't faster than the EEG, or are triggers, and the EEG's record length."""
    signals = [s for s in header.signals if s.label not in _ANNOTATIONS and s.samples]
    if not signals:
        raise ReadError("it holds only annotations. Give the file with the signals")
    sites = read_sites([signal.label for signal in signals]).names
    scalp = [s for s, site in zip(signals, sites, strict=True) if position(site) is not None]
    others = [signal for signal in signals if not is_trigger(signal.label)]
    per_record = max(signal.samples for signal in scalp or others or signals)
    return [s for s in signals if s.samples <= per_record or is_trigger(s.label)], per_record


def _records(path: Path, header: Header, count: int) -> Iterator[Array]:
    """Bytes, in batches of shape (count, record_size)."""
    with path.open("rb") as file:
        file.seek(header.size)
        for first in range(0, header.n_records, count):
            content = file.read(min(count, header.n_records - first) * header.record_size)
            yield np.frombuffer(content, np.uint8).reshape(-1, header.record_size)


def _batches(path: Path, header: Header) -> Iterator[Array]:
    return _records(path, header, max(1, 2**18 // header.record_size))


def _resample(values: Array, n_samples: int) -> Array:
    if len(values) == n_samples:
        return values
    from mne.filter import resample

    return np.asarray(resample(values, n_samples, len(values), npad=0, verbose="error"))


def _lost(path: Path, header: Header, counter: Signal) -> Array:
    """The samples that were lost before each record, by a channel that counts them."""
    digital = np.concatenate([header.digital(batch, counter) for batch in _batches(path, header)])
    steps = np.rint(np.diff(digital) * counter.gain)
    # A count that stands still, jumps about or starts again tells of no loss.
    lost = np.maximum(steps - 1, 0) * (2 * np.sum(steps == 1) > len(steps))
    return np.asarray(np.cumsum(np.r_[0, lost])[:: counter.samples])


def _triggered(path: Path, header: Header, signal: Signal, onsets: Array) -> Iterator[Marker]:
    """A trigger channel's markers, read at its own rate."""
    triggers, first = Triggers([signal.label], signal.samples / header.duration), 0
    within = np.arange(signal.samples) * header.duration / signal.samples
    # A BDF's Status is a field of bits, whatever physical range the header gives it.
    bits = header.width == 3 and signal.label.lower() == "status" and signal.gain > 0.01
    for batch in _batches(path, header):
        levels = header.digital(batch, signal)
        codes = levels if bits else np.rint(levels * signal.gain + signal.offset)
        times = onsets[first : first + len(batch), None] + within
        yield from triggers.read(codes[None], times.ravel())
        first += len(batch)
    yield from triggers.finish()


def _annotations(path: Path, header: Header) -> tuple[Array, list[Marker]]:
    """When each record began, and the annotations, in seconds after the first sample."""
    signals = [signal for signal in header.signals if signal.label in _ANNOTATIONS]
    onsets = np.arange(header.n_records) * header.duration
    if not signals:
        return onsets, []
    markers: list[Marker] = []
    origin = 0.0
    records = (
        b"\0".join(content.tobytes() for content in contents)
        for batch in _batches(path, header)
        for contents in zip(*(header.content(batch, signal) for signal in signals), strict=True)
    )
    for number, content in enumerate(records):
        notes = list(_notes(content))
        # A record's first note has no text, and tells its time.
        if not number and notes and not notes[0].text:
            origin = notes[0].time
        if header.discontinuous:
            if not notes:
                raise ReadError(f"it is discontinuous, and record {number + 1} has no time")
            onsets[number] = notes[0].time - origin
        markers += [Marker(n.time - origin, n.text, n.duration) for n in notes if n.text]
    return onsets, markers


def _notes(content: bytes) -> Iterator[Marker]:
    """A record's lists of annotations: each is an onset, some texts and a NUL."""
    for entry in filter(None, content.split(b"\0")):
        onset, duration, previous = None, 0.0, b""
        fields = entry.split(b"\x14")[:-1]
        for at, field in enumerate(fields):
            # Nihon Kohden leaves out the NULs. So an onset is one wherever a text follows it.
            starts = at == 0 or (at + 1 < len(fields) and not _ONSET.fullmatch(previous))
            if starts and (found := _ONSET.fullmatch(field)):
                onset, duration = float(found[1]), float(found[2] or 0)
            elif onset is not None:
                # MNE writes the channels that a note is about after its text.
                yield Marker(onset, marker_text(field.partition(b"@@")[0]), duration)
            previous = field
