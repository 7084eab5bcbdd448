"""BrainVision: a header that names a data file and a marker file."""

import re
from pathlib import Path

from bci_server.sources.base import SourceOptions
from bci_server.sources.files.paths import Guard
from bci_server.sources.files.raw import raw_contents
from bci_server.sources.files.recording import Contents, ReadError

_SAMPLE_BYTES = {"INT_16": 2, "INT_32": 4, "IEEE_FLOAT_32": 4}


def read(path: Path, options: SourceOptions, guard: Guard) -> Contents:
    from mne.io import read_raw_brainvision

    header = _header(path)
    if "datafile" not in header:
        raise ReadError("it names no DataFile, so it is truncated or not a BrainVision header")
    data, markers = (
        guard.companion(path.parent / name.replace("$b", path.stem)) if name else False
        for name in (header["datafile"], header.get("markerfile"))
    )
    # MNE is handed the vetted paths, so it can't read the header differently and open others.
    vetted = {"data_fname": data, "marker_fname": markers}
    raw = read_raw_brainvision(path, overrides=vetted, verbose="error")

    data = Path(raw.filenames[0])
    frame = _SAMPLE_BYTES.get(header.get("binaryformat", ""), 0) * int(header["numberofchannels"])
    ragged = frame and path.suffix.lower() == ".vhdr" and data.stat().st_size % frame
    expected = max(int(header.get("datapoints") or 0), _last_marker(markers) - raw.info["sfreq"])
    if ragged or raw.n_times < expected:
        raise ReadError(f"its data file '{data.name}' is truncated. Copy it again")
    # MNE calls a channel misc both when it is not in volts and when it merely has no coordinates.
    types = [
        kind if raw._orig_units[name].endswith("V") else "sensor"
        for name, kind in zip(raw.ch_names, raw.get_channel_types(), strict=True)
    ]
    return raw_contents(raw, path.name, types)


def _header(path: Path) -> dict[str, str]:
    content = path.read_bytes().partition(b"[Comment]")[0]
    try:
        text = content.decode()
    except UnicodeDecodeError:
        text = content.decode("cp1252", "replace")
    entries = re.findall(r"^(\w+)[ \t]*=(.*)$", text, re.MULTILINE)
    return {key.lower(): value.strip() for key, value in entries}


def _last_marker(markers: Path | bool) -> int:
    """The sample of the last marker: all that tells how long most recordings should be."""
    if isinstance(markers, bool):
        return 0
    samples = re.findall(rb"^Mk\d+=[^,\n]*,[^,\n]*,(\d+)", markers.read_bytes(), re.MULTILINE)
    return max(map(int, samples), default=0)
