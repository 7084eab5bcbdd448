"""Opens recordings. Each format's library is imported only when such a file is opened."""

import os
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from math import inf
from pathlib import Path
from typing import Any

from bci_server.errors import BciError
from bci_server.recordings import (
    bci2000,
    bids,
    brainvision,
    exported,
    fif,
    gtec_hdf5,
    mne_formats,
    nihon_kohden,
)
from bci_server.recordings.edf import reader as edf
from bci_server.recordings.paths import PathGuard
from bci_server.recordings.raw import raw_contents
from bci_server.recordings.recording import Contents, ReadError, Recording, reading
from bci_server.recordings.tables import reader as table
from bci_server.recordings.xdf import reader as xdf
from bci_server.sources.base import SourceOptions

__all__ = [
    "ENOUGH", "SUFFIXES", "Recording", "from_raw", "is_path", "list_recordings",
    "open_beginning", "open_recording",
]  # fmt: skip

_READERS: dict[str, Callable[[Path, SourceOptions, PathGuard], Contents]] = {
    ".edf": edf.read,
    ".bdf": edf.read,
    ".gdf": mne_formats.read_gdf,
    ".dat": bci2000.read,
    ".vhdr": brainvision.read,
    ".ahdr": brainvision.read,
    ".eeg": nihon_kohden.read,
    ".set": mne_formats.read_eeglab,
    ".fif": fif.read,
    ".fif.gz": fif.read,
    ".xdf": xdf.read,
    ".xdfz": xdf.read,
    ".xdf.gz": xdf.read,
    ".hdf5": gtec_hdf5.read,
    ".h5": gtec_hdf5.read,
    ".csv": table.read,
    ".tsv": table.read,
    ".txt": table.read,
    ".m00": table.read,
}
SUFFIXES = tuple(_READERS)
ENOUGH = 15.0
"""Seconds that tell a file's layout, even if its rate must be measured from uneven stamps."""
_MAIN_FILES = {".vmrk": ".vhdr", ".fdt": ".set", ".21e": ".EEG", ".pnt": ".EEG", ".log": ".EEG"}
_ARRAYS = {".mat": "MATLAB", ".npy": "NumPy", ".npz": "NumPy"}
# The readers that have a use for each option.
_OPTIONS = {"sfreq": (table.read, xdf.read), "stream": (xdf.read,), "markers": (xdf.read,)}
# These formats have no index, so opening one takes as long as it is.
_SCANNED = (table.read, xdf.read)
_AMPLE = 2**26  # Bytes.
_BIDS_TABLES = ("events.tsv", "channels.tsv", "electrodes.tsv", "scans.tsv", "participants.tsv")


def open_recording(
    path: str | Path,
    options: SourceOptions | None = None,
    root: str | Path | None = None,
    most: float = inf,
) -> Recording:
    """Open a file, or raise BciError saying why not.

    With `root`, a relative path is taken from there, and nothing outside it is read.
    A table or an XDF file is read no further than about `most` bytes.
    """
    options = options or SourceOptions()
    guard = PathGuard(None if root is None else Path(root))
    found = guard.locate(path)
    reader = _READERS.get(_suffix(found))
    with reading(str(path)):
        if main := _MAIN_FILES.get(found.suffix.lower()):
            raise ReadError(f"it is a companion, not a recording. Give the {main} file")
        if found.is_file() and not found.stat().st_size:
            raise ReadError("it is empty")
        if program := _ARRAYS.get(found.suffix.lower()):
            raise ReadError(
                f"it holds {program} arrays, which don't say what they are. Export EDF or CSV"
            )
        kind = "a folder" if found.is_dir() else "not of a known format"
        unknown = ReadError(f"it is {kind}. Give a file ending in {', '.join(SUFFIXES)}")
        if not reader and guard.root:
            raise unknown
        reader = reader or mne_formats.read_other
        options, warnings = _without_idle(options, reader, found.name)
        if reader in _SCANNED:
            reader = partial(reader, most=most)
        try:
            contents = bids.with_sidecars(reader(found, options, guard), found, options, guard)
            contents = exported.with_session(contents, found, options, guard)
        except mne_formats.UnknownFormatError:
            raise unknown from None
        recording = Recording(str(path), contents, options)
        recording.warnings += warnings
        return recording


def open_beginning(
    path: str | Path,
    options: SourceOptions | None = None,
    root: str | Path | None = None,
    seconds: float = ENOUGH,
    size: float = 2**20,
) -> Recording:
    """At least the first `seconds` and the first `size` bytes, however long the file is."""
    while True:
        try:
            recording = open_recording(path, options, root, size)
        except BciError:
            # A table's rate may show in more rows, and an XDF stream may begin anywhere.
            is_table = _READERS.get(_suffix(Path(path))) is table.read
            if size >= (_AMPLE if is_table else inf):
                raise
            size = _AMPLE if size < _AMPLE else inf
            continue
        held = recording.n_samples / recording.layout.sfreq
        if recording.is_whole or held >= seconds:
            return recording
        size *= 1.2 * seconds / held


def from_raw(raw: Any, options: SourceOptions | None = None) -> Recording:
    """An `mne.io.Raw` as a recording, without the channels that it marks as bad."""
    name = Path(raw.filenames[0] or "Raw").name
    options, warnings = _without_idle(options or SourceOptions(), raw_contents, name)
    return Recording(name, replace(raw_contents(raw, name), warnings=warnings), options)


def is_path(name: str) -> bool:
    """Whether a user who gives this means a recording, and not a stream."""
    path = Path(name)
    if _suffix(path) or os.path.isfile(path):  # noqa: PTH113 (Path's raises on an overlong name)
        return True
    # A folder may happen to share a stream's name, but a recording's folder has a suffix.
    return os.path.isdir(path) and (bool(path.suffix) or os.sep in name)  # noqa: PTH112


def list_recordings(folder: str | Path) -> list[str]:
    """Paths for `open_recording(path, root=folder)`, without companions and hidden files."""
    guard, found = PathGuard(Path(folder)), []
    for parent, folders, names in os.walk(folder):
        folders[:] = [name for name in folders if not name.startswith(".")]
        for path in (Path(parent, name) for name in names if not name.startswith(".")):
            with suppress(OSError):
                if _suffix(path) and guard.allows(path) and _is_recording(path):
                    found.append(path.relative_to(folder).as_posix())
    return sorted(found)


def _without_idle(
    options: SourceOptions, reader: object, name: str
) -> tuple[SourceOptions, list[str]]:
    """The options without those that mean nothing to this reader, and a warning for each."""
    idle = [
        key for key, readers in _OPTIONS.items() if getattr(options, key) and reader not in readers
    ]
    defaults = {key: getattr(SourceOptions(), key) for key in idle}
    reasons = {"sfreq": "states its own rate"}
    return options.model_copy(update=defaults), [
        f"`{key}` is ignored: '{name}' {reasons.get(key, 'has no streams to choose from')}."
        for key in idle
    ]


def _suffix(path: Path) -> str:
    return next((suffix for suffix in SUFFIXES if path.name.lower().endswith(suffix)), "")


def _is_recording(path: Path) -> bool:
    if not path.is_file() or path.name.endswith(_BIDS_TABLES):
        return False
    # BrainVision's data files end in these too.
    is_main = {".eeg": nihon_kohden.is_nihon_kohden, ".dat": bci2000.is_bci2000}.get(_suffix(path))
    return not is_main or is_main(path)
