"""The other formats that MNE reads."""

import struct
from pathlib import Path

from bci_server.sources.base import SourceOptions
from bci_server.sources.files.hdf5 import refuse_external_data
from bci_server.sources.files.paths import Guard
from bci_server.sources.files.raw import raw_contents
from bci_server.sources.files.recording import Contents, ReadError


def read_nihon_kohden(path: Path, options: SourceOptions, guard: Guard) -> Contents:
    from mne.io import read_raw_nihon

    if not is_nihon_kohden(path):
        raise ReadError("it is not from Nihon Kohden. If it is BrainVision's, give the .vhdr file")
    for suffix in (".21E", ".LOG", ".PNT", ".pnt"):
        guard.companion(path.with_suffix(suffix), required=False)
    raw = read_raw_nihon(path, verbose="error")
    return raw_contents(raw, path.name)


def is_nihon_kohden(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(4).startswith((b"EEG-", b"QI-", b"DAE-"))


def read_eeglab(path: Path, options: SourceOptions, guard: Guard) -> Contents:
    from mne.io import read_raw_eeglab

    if guard.root:
        refuse_external_data(path)  # MATLAB's newer files are HDF5.
    try:
        raw = read_raw_eeglab(path, verbose="error")
    except FileNotFoundError:
        raise ReadError("its .fdt companion is missing. Put it in the same folder") from None
    # Only the .set file names its data file, which is not read until samples are wanted.
    guard.companion(Path(raw.filenames[0]))
    return raw_contents(raw, path.name)


def read_fif(path: Path, options: SourceOptions, guard: Guard) -> Contents:
    from mne._fiff.open import _get_next_fname, fiff_open
    from mne.io import read_raw_fif

    # MNE opens every part of a split file at once, so the chain is followed here first.
    parts: list[Path] = []
    part: Path | None = path
    while part:
        if guard.companion(part).resolve() in parts:
            raise ReadError("its parts refer to each other in a circle")
        parts.append(part.resolve())
        _check_fif_ends(part)
        file, tree, _ = fiff_open(part, verbose="error")
        with file:
            part = _get_next_fname(file, part, tree)
    return raw_contents(read_raw_fif(path, verbose="error"), path.name)


def _check_fif_ends(path: Path) -> None:
    """MNE reads a cut file without complaint. A whole one's chain of tags ends with -1."""
    if path.suffix.lower() == ".gz":
        return
    with path.open("rb") as file:
        if file.read(4) != struct.pack(">i", 100):
            raise ReadError("it doesn't begin as a FIF file does")
        at = 0
        while file.seek(at) == at and len(tag := file.read(16)) == 16:
            size, following = struct.unpack(">8xii", tag)
            if following == -1:
                return
            previous, at = at, following or at + 16 + size
            if at <= previous:
                break
    raise ReadError(f"'{path.name}' is truncated or damaged. Copy it again")


def read_other(path: Path, options: SourceOptions, guard: Guard) -> Contents:
    from mne.io import read_raw

    return raw_contents(read_raw(path, verbose="error"), path.name)


def is_mne_format(path: Path) -> bool:
    from mne.io._read_raw import _get_supported

    return path.name.lower().endswith(tuple(_get_supported()))
