"""The other formats that MNE reads."""

import struct
from pathlib import Path

from bci_server.recordings.gtec_hdf5 import refuse_external_data
from bci_server.recordings.paths import PathGuard
from bci_server.recordings.raw import JOINS, raw_contents
from bci_server.recordings.recording import Contents, ReadError, brief, missing_package
from bci_server.sources.base import SourceOptions
from bci_server.sources.markers import marker_text

_GDF_CODES = {4256: "V", 4274: "V", 4275: "V", 4276: "nV"}  # Stored as V, mV, uV and nV.
EPOCHS = "it holds epochs or averages, and continuous data is needed. Give the uncut recording"


class UnknownFormatError(ReadError):
    """MNE has no reader for the file's suffix."""


def read_gdf(path: Path, options: SourceOptions, guard: PathGuard) -> Contents:
    from mne.io import read_raw_gdf

    raw = read_raw_gdf(path, verbose="error")
    # It calls every signal EEG, which would hide what a label such as `ECG II` says.
    types = ["" if kind == "eeg" else kind for kind in raw.get_channel_types()]
    return raw_contents(raw, path.name, types, _gdf_units(path, len(types)))


def _gdf_units(path: Path, n: int) -> list[str]:
    """The units of MNE's values. It turns a few units into volts, and leaves others as stored.

    Version 1 spells them. Version 2 has shorter texts, and then codes, which overrule them.
    """
    with path.open("rb") as file:
        coded = float(file.read(8)[4:]) >= 1.9
        file.seek(256 + 96 * n)
        texts = [marker_text(file.read(6 if coded else 8)) for _ in range(n)]
        codes = struct.unpack(f"<{n}H", file.read(2 * n)) if coded else [0] * n
    if coded:
        return [_GDF_CODES.get(code, text) for code, text in zip(codes, texts, strict=True)]
    return ["V" if text.startswith("uV") else text for text in texts]


def read_eeglab(path: Path, options: SourceOptions, guard: PathGuard) -> Contents:
    from mne.io import read_raw_eeglab

    if guard.root:
        refuse_external_data(path)  # MATLAB's newer files are HDF5.
    try:
        raw = read_raw_eeglab(path, verbose="error")
    except FileNotFoundError:
        raise ReadError("its .fdt companion is missing. Put it in the same folder") from None
    except TypeError as error:
        if "trials" in str(error):
            raise ReadError(EPOCHS) from None
        raise
    # Only the .set file names its data file, which is not read until samples are wanted.
    guard.companion(Path(raw.filenames[0]))
    # Where events are numbers, a boundary is -99.
    return raw_contents(raw, path.name, joins=(*JOINS, "-99"))


def read_other(path: Path, options: SourceOptions, guard: PathGuard) -> Contents:
    """Any other format that MNE knows."""
    from mne.io import read_raw

    if guard.root:
        # Their companions aren't known here, and so can't be vetted.
        raise ReadError("a server doesn't read its format. Export it as EDF")
    try:
        return raw_contents(read_raw(path, verbose="error"), path.name)
    except Exception as error:
        if missing_package(error):
            raise
        if "Unsupported file type" in str(error):
            raise UnknownFormatError from None
        raise ReadError(f"MNE's reader refuses it ({brief(error)}). Export it as EDF") from error
