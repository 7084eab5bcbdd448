"""BrainVision: a header that names a data file and a marker file.

It is read here and not by MNE, which ignores the byte order, takes a unit that it doesn't know for
volts, and fails on duplicate names and on the layout of the header's free comment.
"""

import re
from collections.abc import Callable, Iterator
from itertools import islice
from pathlib import Path, PureWindowsPath

import numpy as np

from bci_server.pipeline.data import Array, Marker
from bci_server.recordings.paths import PathGuard
from bci_server.recordings.raw import distinct, joined
from bci_server.recordings.recording import (
    BLOCK,
    MAX_HEADER,
    Contents,
    ReadError,
    parse_date,
    read_small,
)
from bci_server.sources.base import SourceOptions
from bci_server.sources.description import Description
from bci_server.sources.markers import marker_text
from bci_server.sources.units import microvolts
from bci_server.text import MAX_TEXT, decode_text, open_text

_DTYPES = {"INT_16": "i2", "UINT_16": "u2", "INT_32": "i4", "IEEE_FLOAT_32": "f4"}

Section = dict[str, str]
Samples = tuple[int, Callable[[], Iterator[Array]]]
"""Their number, and what reads them as stored, in blocks of shape (n_channels, n_samples)."""


def read(path: Path, options: SourceOptions, guard: PathGuard) -> Contents:
    header, channels, coordinates = _header(path)
    if not header.get("datafile"):
        raise ReadError("it names no DataFile, so it is truncated or not a BrainVision header")
    if not header.get("datatype", "TIMEDOMAIN").upper().startswith("TIME"):
        raise ReadError("it holds spectra, and not a signal. Export the recording itself")
    warnings: list[str] = []
    data = guard.companion(_find(path, header["datafile"], guard, warnings))
    markers = (
        _find(path, header["markerfile"], guard, warnings) if header.get("markerfile") else None
    )
    if markers and not markers.is_file():
        warnings.append(f"The marker file '{markers.name}' is missing, so there are no markers.")
        markers = None
    description = _describe(path.name, header, channels, coordinates)
    sfreq, n_channels = description.sfreq, len(description.labels)
    text = decode_text(read_small(markers, MAX_TEXT)).replace("\r", "\n") if markers else ""
    notes, started = _notes(text, sfreq), re.search(r"New Segment(?:,[^,\n]*){4},(\d{14})", text)
    date = parse_date(started[1], "%Y%m%d%H%M%S") if started else None

    if header.get("dataformat", "").upper() == "ASCII":
        n_samples, blocks = _text_samples(data, header, n_channels)
    else:
        # The data file of an .ahdr has one more channel than the header lists.
        width = n_channels + (path.suffix.lower() == ".ahdr")
        n_samples, blocks = _binary_samples(data, header, width)
    # The last marker is all that tells how long most recordings should be.
    last = max((note.time for note in notes), default=0)
    if n_samples < max(int(header.get("datapoints") or 0), (last - 1) * sfreq):
        raise _truncated(data)

    within = [note for note in notes if note.time * sfreq <= n_samples]
    found, clock = joined(within, sfreq, n_samples)
    return Contents(description, n_samples, blocks, found, clock, warnings=warnings, date=date)


def _header(path: Path) -> tuple[Section, Section, Section]:
    """The settings, the channels and their coordinates. Keys are in lower case."""
    text = decode_text(read_small(path, MAX_HEADER).partition(b"[Comment]")[0])
    settings: Section = {}
    sections: dict[str, Section] = {"[channel infos]": {}, "[coordinates]": {}}
    section = settings
    for line in map(str.strip, re.split(r"[\r\n]", text)):
        if line.startswith("["):
            section = sections.get(line.lower(), settings)
        elif entry := re.fullmatch(r"(\w+)\s*=\s*(.*)", line):
            section.setdefault(entry[1].lower(), entry[2])
    return settings, sections["[channel infos]"], sections["[coordinates]"]


def _describe(name: str, header: Section, channels: Section, coordinates: Section) -> Description:
    """From `Ch1=name,reference,resolution,unit`. By default one count is one microvolt."""
    labels, types, units, gains = [], [], [], []
    for number in range(1, int(header["numberofchannels"]) + 1):
        if (key := f"ch{number}") not in channels:
            raise ReadError(f"it is truncated: it doesn't describe channel {number}")
        label, _, resolution, unit, *_ = (f.strip(" \0") for f in f"{channels[key]},,,".split(","))
        labels.append(label.replace("\\1", ","))
        units.append(unit or "uV")
        gains.append(float(resolution or 1))
        # Where electrodes have coordinates, other channels have a radius of zero.
        unplaced = re.match(r"0(\.0*)?\s*,", coordinates.get(key, ""))
        types.append("sensor" if microvolts(units[-1]) is None else "misc" if unplaced else "eeg")
    sfreq = 1e6 / float(header["samplinginterval"])
    return Description(
        name, sfreq, distinct(labels), tuple(types), tuple(units), gains=tuple(gains)
    )


def _is_vectorized(header: Section) -> bool:
    """Whether each channel's samples are stored together, one channel after another."""
    return header.get("dataorientation", "").upper() == "VECTORIZED"


def _binary_samples(path: Path, header: Section, width: int) -> Samples:
    if (kind := header.get("binaryformat", "INT_16").upper()) not in _DTYPES:
        raise ReadError(f"its samples are {kind}, and not one of {', '.join(_DTYPES)}")
    order = ">" if header.get("usebigendianorder", "").upper() == "YES" else "<"
    dtype, offset = np.dtype(order + _DTYPES[kind]), int(header.get("dataoffset") or 0)
    size = path.stat().st_size - offset - int(header.get("trailersize") or 0)
    n_samples, rest = divmod(size, width * dtype.itemsize)
    if rest:
        raise _truncated(path)

    def values(first: int, count: int) -> Array:
        return np.fromfile(path, dtype, count, offset=offset + first * dtype.itemsize)

    def blocks() -> Iterator[Array]:
        for at in range(0, n_samples, BLOCK):
            count = min(BLOCK, n_samples - at)
            if _is_vectorized(header):
                yield np.array([values(row * n_samples + at, count) for row in range(width)], float)
            else:
                yield values(at * width, count * width).reshape(count, width).T.astype(float)

    return n_samples, blocks


def _text_samples(path: Path, header: Section, width: int) -> Samples:
    skipped_lines, skipped = (int(header.get(key) or 0) for key in ("skiplines", "skipcolumns"))
    comma = "." if header.get("decimalsymbol") == "," else " "

    def rows() -> Iterator[list[str]]:
        with open_text(path) as file:
            for line in filter(str.strip, islice(file, skipped_lines, None)):
                yield line.replace(",", comma).split()[skipped:]

    if _is_vectorized(header):
        channels = [np.array(row, float) for row in rows()]
        if len(channels) != width or len(channels[-1]) < len(channels[0]):
            raise _truncated(path)
        return len(channels[0]), lambda: iter([np.array(channels)])

    def blocks() -> Iterator[Array]:
        remaining = rows()
        while batch := list(islice(remaining, BLOCK)):
            if len(batch[-1]) < width:
                raise _truncated(path)
            yield np.array(batch, float).T

    return sum(block.shape[1] for block in blocks()), blocks


def _truncated(data: Path) -> ReadError:
    return ReadError(f"its data file '{data.name}' is truncated. Copy it again")


def _find(header: Path, name: str, guard: PathGuard, warnings: list[str]) -> Path:
    """The companion that the header names or, if the set was renamed, the header's namesake."""
    named = guard.companion(header.parent / name.replace("$b", header.stem), required=False)
    if named.is_file():
        return named
    namesake = guard.companion(header.with_suffix(PureWindowsPath(name).suffix), required=False)
    if not namesake.is_file():
        return named
    warnings.append(
        f"'{header.name}' names '{name}', which is missing, so '{namesake.name}' is read instead."
    )
    return namesake


def _notes(text: str, sfreq: float) -> list[Marker]:
    """From `Mk1=type,description,sample,length`."""
    entries = re.findall(r"^Mk\d+\s*=([^,\n]*),([^,\n]*), *(\d+)[ ,]?(\d*)", text, re.MULTILINE)
    return [
        Marker(
            (int(sample) - 1) / sfreq,
            f"{kind.strip()}/{marker_text(description)}".replace("\\1", ","),
            int(length or 0) / sfreq,
        )
        for kind, description, sample, length in entries
    ]
