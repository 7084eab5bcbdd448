"""Recordings whose labels are kept in other files: BIDS, and two BCI Competition data sets."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from bci_server.errors import BciError

# The files of data set 2a name five of these, and number the rest.
_CHANNELS_2A = (
    "Fz", "FC3", "FC1", "FCz", "FC2", "FC4", "C5", "C3", "C1", "Cz", "C2",
    "C4", "C6", "CP3", "CP1", "CPz", "CP2", "CP4", "P1", "Pz", "P2", "POz",
)  # fmt: skip
_CUES_2A = {"769": "left", "770": "right", "771": "feet", "772": "tongue"}
_HIDDEN_CUE_2A = "783"


def read_bids(path: Path) -> Any:
    import mne_bids

    try:
        return mne_bids.read_raw_bids(mne_bids.get_bids_path_from_fname(path), verbose="error")
    except (OSError, ValueError, KeyError, RuntimeError) as error:
        raise BciError(f"Can't read '{path}' as BIDS: {error}") from None


def read_iv_2a(path: Path) -> Any:
    """`A01T.gdf`, or `A01E.gdf` with its `A01E.mat` beside it or in `true_labels`."""
    import mne

    try:
        raw = mne.io.read_raw_gdf(path, verbose="error")
        raw.pick(range(len(_CHANNELS_2A)))
    except Exception as error:  # MNE's reader has no error type of its own.
        raise BciError(f"Can't read '{path}' as BCI Competition IV 2a: {error}") from None
    raw.rename_channels(dict(zip(raw.ch_names, _CHANNELS_2A, strict=True)))
    cues = [note for note in raw.annotations if note["description"] in (*_CUES_2A, _HIDDEN_CUE_2A)]
    names = [_CUES_2A.get(cue["description"]) for cue in cues]
    if None in names:
        classes = _true_labels(path, "classlabel", len(cues))
        if classes is None:
            raise BciError(
                f"'{path}' hides its labels. Put the competition's {path.stem}.mat beside it."
            )
        names = [list(_CUES_2A.values())[int(number) - 1] for number in classes]
    return raw.set_annotations(
        mne.Annotations([cue["onset"] for cue in cues], 4.0, names), verbose="error"
    )


def read_iii_iva(path: Path) -> Any:
    """`data_set_IVa_aa.mat`. Without `true_labels_aa.mat`, its test trials stay unlabelled."""
    import mne

    content = _read_mat(path)
    try:
        sfreq, names = float(content["nfo"]["fs"]), list(content["nfo"]["clab"])
        volts = content["cnt"].T * 1e-7
        onsets, classes = (content["mrk"]["pos"] - 1) / sfreq, content["mrk"]["y"]
    except KeyError as error:
        raise BciError(f"'{path}' has no {error}, so it isn't BCI Competition III IVa.") from None
    if (revealed := _true_labels(path, "true_y", len(onsets))) is not None:
        classes = revealed
    known = np.isfinite(classes)
    cues = mne.Annotations(onsets[known], 3.5, np.where(classes[known] == 1, "right", "foot"))
    raw = mne.io.RawArray(volts, mne.create_info(names, sfreq, "eeg"), verbose="error")
    return raw.set_annotations(cues, verbose="error")


def true_label_files(recording: Path) -> list[Path]:
    """The labels published after a competition, in the recording's folder or one near it."""
    names = f"{recording.stem}.mat", f"true_labels_{recording.stem.rpartition('_')[2]}.mat"
    folders = [near / inner for near in recording.parents[:3] for inner in ("", "true_labels")]
    paths = (folder / name for folder in folders for name in names)
    return [path for path in paths if path.is_file() and path.name != recording.name]


def _true_labels(recording: Path, variable: str, n_trials: int) -> Any:
    for path in true_label_files(recording):
        labels = np.ravel(_read_mat(path).get(variable, []))
        if len(labels) != n_trials:
            raise BciError(f"'{path}' has {len(labels)} labels for {n_trials} trials.")
        return labels
    return None


def _read_mat(path: Path) -> Any:
    from scipy.io import loadmat

    try:
        return loadmat(path, simplify_cells=True)
    except Exception as error:  # A damaged file raises anything from ValueError to zlib.error.
        raise BciError(f"Can't read '{path}' as a MATLAB file: {error}") from None


READERS: dict[str, Callable[[Path], Any]] = {
    "bids": read_bids,
    "bci-iv-2a": read_iv_2a,
    "bci-iii-iva": read_iii_iva,
}
