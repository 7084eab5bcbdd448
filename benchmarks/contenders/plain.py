"""What a researcher might write instead, on a whole file in memory. Each does less than ours.

A function imports what it needs, and returns the work to be timed.
"""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from benchmarks.eeg import BAND, MOTOR, STEP, WINDOW

Work = Callable[[], object]


def riemann(path: str) -> Work:
    """One band, and no quality checks, alignment or commands. Fitting is to a few windows."""
    import scipy.signal  # noqa: F401 (MNE would import it on the clock.)
    from mne import make_fixed_length_epochs
    from mne.io import read_raw_edf
    from pyriemann.estimation import Covariances
    from pyriemann.tangentspace import TangentSpace
    from sklearn.linear_model import LogisticRegression
    from sklearn.pipeline import make_pipeline

    def work() -> object:
        raw = read_raw_edf(path, include=MOTOR, preload=True, verbose=False)
        raw.filter(*BAND, method="iir", phase="forward", verbose=False)
        epochs = make_fixed_length_epochs(raw, WINDOW, overlap=WINDOW - STEP, verbose=False)
        windows = epochs.get_data(verbose=False)
        decoder = make_pipeline(Covariances(), TangentSpace(), LogisticRegression())
        return decoder.fit(windows[:10], [0, 1] * 5).predict_proba(windows)

    return work


def read_csv(path: str) -> Work:
    import pandas

    return lambda: pandas.read_csv(path)


def load_xdf(path: str) -> Work:
    import pyxdf

    return lambda: pyxdf.load_xdf(path)


def find_blinks(path: str) -> Work:
    from mne.io import read_raw_edf
    from mne.preprocessing import find_eog_events

    return lambda: find_eog_events(read_raw_edf(path, preload=True), ch_name="Fp1")


def alpha_power(path: str) -> Work:
    from mne.io import read_raw_edf
    from scipy.signal import spectrogram

    def work() -> object:
        raw = read_raw_edf(path)
        size = round(raw.info["sfreq"] * WINDOW)
        power = spectrogram(raw.get_data(), nperseg=size, noverlap=size // 2)[2]
        return np.log(power[:, 8:13].sum(axis=(0, 1)))

    return work


def save_fif(path: str) -> Work:
    from mne.io import read_raw_edf

    return lambda: read_raw_edf(path).save(Path(path).with_name("plain_raw.fif"))
