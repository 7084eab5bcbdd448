"""The other formats that MNE reads."""

import struct
from pathlib import Path

from bci_server.sources.base import SourceOptions
from bci_server.sources.files.hdf5 import refuse_external_data
from bci_server.sources.files.paths import Guard
from bci_server.sources.files.raw import JOINS, raw_contents
from bci_server.sources.files.recording import Contents, ReadError, brief, missing_package
from bci_server.sources.markers import marker_text

_GDF_VOLTS = {4256: "V", 4274: "mV", 4275: "uV", 4276: "nV"}
_EPOCHS = "it holds epochs or averages, and continuous data is needed. Give the uncut recording"


def read_gdf(path: Path, options: SourceOptions, guard: Guard) -> Contents:
    from mne.io import read_raw_gdf

    raw = read_raw_gdf(path, verbose="error")
    # MNE takes a unit that it doesn't know for volts. Undo its scaling, and let wiring judge.
    gains = raw._raw_extras[0]["units"]
    # It calls every signal EEG, which would hide what a label such as `ECG II` says.
    types = ["" if kind == "eeg" else kind for kind in raw.get_channel_types()]
    return raw_contents(raw, path.name, types, _gdf_units(path, len(gains)), 1 / gains)


def _gdf_units(path: Path, n: int) -> list[str]:
    """Version 1 spells them. Version 2 has shorter texts, and then codes, which overrule them."""
    with path.open("rb") as file:
        coded = float(file.read(8)[4:]) >= 1.9
        file.seek(256 + 96 * n)
        texts = [marker_text(file.read(6 if coded else 8)) for _ in range(n)]
        codes = struct.unpack(f"<{n}H", file.read(2 * n)) if coded else [0] * n
    return [_GDF_VOLTS.get(code, text) for code, text in zip(codes, texts, strict=True)]


def read_eeglab(path: Path, options: SourceOptions, guard: Guard) -> Contents:
    from mne.io import read_raw_eeglab

    if guard.root:
        refuse_external_data(path)  # MATLAB's newer files are HDF5.
    try:
        raw = read_raw_eeglab(path, verbose="error")
    except FileNotFoundError:
        raise ReadError("its .fdt companion is missing. Put it in the same folder") from None
    except TypeError as error:
        if "trials" in str(error):
            raise ReadError(_EPOCHS) from None
        raise
    # Only the .set file names its data file, which is not read until samples are wanted.
    guard.companion(Path(raw.filenames[0]))
    # Where events are numbers, a boundary is -99.
    return raw_contents(raw, path.name, joins=(*JOINS, "-99"))


def read_fif(path: Path, options: SourceOptions, guard: Guard) -> Contents:
    from mne._fiff.constants import FIFF
    from mne._fiff.open import _get_next_fname, fiff_open
    from mne._fiff.tree import dir_tree_find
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
            if any(
                dir_tree_find(tree, kind) for kind in (FIFF.FIFFB_MNE_EPOCHS, FIFF.FIFFB_EVOKED)
            ):
                raise ReadError(_EPOCHS)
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
    """Any other format that MNE knows. Several may share one suffix."""
    from mne.io._read_raw import _get_supported

    if guard.root:
        # Their companions aren't known here, and so can't be vetted.
        raise ReadError("a server doesn't read its format. Export it as EDF")
    known = _get_supported()
    suffix = max((each for each in known if path.name.lower().endswith(each)), key=len)
    errors = {}
    for kind, reader in known[suffix].items():
        try:
            return raw_contents(reader(path, verbose="error"), path.name)
        except Exception as error:
            errors[kind] = error
    if lacking := next(filter(missing_package, errors.values()), None):
        raise lacking
    causes = "; ".join(f"as {kind}, {brief(error)}" for kind, error in errors.items())
    raise ReadError(f"MNE's reader refuses it ({causes}). Export it as EDF")


def is_mne_format(path: Path) -> bool:
    from mne.io._read_raw import _get_supported

    return path.name.lower().endswith(tuple(_get_supported()))
