"""BrainVision: a header that names a data file and a marker file."""

import re
from dataclasses import replace
from pathlib import Path, PureWindowsPath

import numpy as np

from bci_server.pipeline.stream import Marker
from bci_server.sources.base import SourceOptions
from bci_server.sources.files.paths import Guard
from bci_server.sources.files.raw import joined, raw_contents
from bci_server.sources.files.recording import MAX_HEADER, Contents, ReadError, read_small
from bci_server.sources.markers import marker_text
from bci_server.sources.units import microvolts
from bci_server.text import MAX_TEXT, decode_text

_SAMPLE_BYTES = {"INT_16": 2, "INT_32": 4, "IEEE_FLOAT_32": 4}


def read(path: Path, options: SourceOptions, guard: Guard) -> Contents:
    from mne.io import read_raw_brainvision

    header = _header(path)
    if not header.get("datafile"):
        raise ReadError("it names no DataFile, so it is truncated or not a BrainVision header")
    warnings: list[str] = []
    data = guard.companion(_find(path, header["datafile"], guard, warnings))
    markers = (
        _find(path, header["markerfile"], guard, warnings) if header.get("markerfile") else None
    )
    if markers and not markers.is_file():
        warnings.append(f"The marker file '{markers.name}' is missing, so there are no markers.")
        markers = None
    # MNE is handed the vetted path, so it can't read the header differently and open another.
    vetted = {"data_fname": data, "marker_fname": False}
    raw = read_raw_brainvision(path, overrides=vetted, verbose="error")
    sfreq = raw.info["sfreq"]
    notes = _notes(markers, sfreq) if markers else []

    frame = _SAMPLE_BYTES.get(header.get("binaryformat", ""), 0) * int(header["numberofchannels"])
    ragged = frame and path.suffix.lower() == ".vhdr" and data.stat().st_size % frame
    # The last marker is all that tells how long most recordings should be.
    last = max((note.time for note in notes), default=0)
    expected = max(int(header.get("datapoints") or 0), (last - 1) * sfreq)
    if ragged or raw.n_times < expected:
        raise ReadError(f"its data file '{data.name}' is truncated. Copy it again")

    # MNE takes a unit that it doesn't know for volts. Undo its scaling, and let wiring judge.
    gains = np.array([1 / channel["range"] for channel in raw.info["chs"]])
    units = [_unit(header.get(f"ch{row + 1}", "")) for row in range(len(gains))]
    # It calls a channel misc both when it is not in volts and when it merely has no coordinates.
    types = [
        "sensor" if microvolts(unit) is None else kind
        for unit, kind in zip(units, raw.get_channel_types(), strict=True)
    ]
    within = [note for note in notes if note.time * sfreq <= raw.n_times]
    found, clock = joined(within, sfreq, raw.n_times)
    contents = raw_contents(raw, path.name, types, units, gains)
    return replace(contents, markers=found, clock=clock, warnings=warnings)


def _header(path: Path) -> dict[str, str]:
    text = decode_text(read_small(path, MAX_HEADER).partition(b"[Comment]")[0])
    entries = re.findall(r"^(\w+)[ \t]*=([^\r\n]*)", text, re.MULTILINE)
    # The first of a name counts: Ch1 is a channel, and later its coordinates.
    return {key.lower(): value.strip() for key, value in reversed(entries)}


def _find(header: Path, name: str, guard: Guard, warnings: list[str]) -> Path:
    """The companion that the header names or, if the set was renamed, the header's namesake."""
    named = guard.companion(header.parent / name.replace("$b", header.stem), required=False)
    namesake = header.with_suffix(PureWindowsPath(name).suffix)
    if named.is_file() or not guard.companion(namesake, required=False).is_file():
        return named
    warnings.append(
        f"'{header.name}' names '{name}', which is missing, so '{namesake.name}' is read instead."
    )
    return namesake


def _unit(channel: str) -> str:
    """From `name,reference,resolution,unit`. The format's default is microvolts."""
    return "".join(channel.split(",")[3:4]).strip(" \0") or "uV"


def _notes(path: Path, sfreq: float) -> list[Marker]:
    """From `Mk1=type,description,sample,length`. MNE refuses text in an unexpected code page."""
    text = decode_text(read_small(path, MAX_TEXT))
    entries = re.findall(r"^Mk\d+\s*=([^,\n]*),([^,\n]*), *(\d+)[ ,]?(\d*)", text, re.MULTILINE)
    return [
        Marker(
            (int(sample) - 1) / sfreq,
            f"{kind.strip()}/{marker_text(description)}".replace("\\1", ","),
            int(length or 0) / sfreq,
        )
        for kind, description, sample, length in entries
    ]
