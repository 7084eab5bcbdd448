"""Generated recordings with an effect that a decoder should find. They test plumbing only."""

import mne
import numpy as np
from scipy.signal import butter, lfilter, sosfilt

from bci_server.pipeline.electrodes.channels import position
from bci_training.recipe import load_recipe
from tests.toy import head_like

FILES = [{"pattern": r"p(?P<person>\d+)_s(?P<session>\d+)_raw\.fif$"}]
SMALL = {
    "data.files": FILES,
    "preprocessing.channels": ["C3", "Cz", "C4"],
    "preprocessing.bands": [[8, 30]],
    "method.c": 1,
    "commands.weight": 1,
}


def small_recipe(overrides=None):
    return load_recipe("tangent-space", SMALL | (overrides or {}))


def make_raw(ch_names, classes, effect, n_trials, seed, sfreq=128, shuffled=False, person=None):
    """With `shuffled`, the markers say nothing about the signal. A `person` has their own head."""
    rng = np.random.default_rng(seed)
    pace, length = (0.4, 0) if effect == "evoked" else (6, 4)
    onsets = 3 + pace * np.arange(n_trials)
    rounds = [rng.permutation(len(classes)) for _ in range(n_trials)]
    labels = np.concatenate(rounds)[:n_trials]
    times = np.arange(round((onsets[-1] + 5) * sfreq)) / sfreq
    signal = 3 * lfilter(
        [1], [1, -0.8], head_like(rng.standard_normal((len(ch_names), len(times))))
    )

    def scalp(site, width=0.5):
        distances = [np.linalg.norm(position(name) - position(site)) for name in ch_names]
        return np.exp(-((np.array(distances)[:, None] / width) ** 2))

    def during(label):
        since = times - onsets[labels == label, None]
        return ((since >= 0) & (since < length)).any(axis=0)

    if effect in ("rhythm", "bilateral"):
        for label, site in enumerate(("C4", "C3", "Cz")):
            rhythm = sum(
                size * sosfilt(butter(2, band, "band", fs=sfreq, output="sos"), noise)
                for size, band, noise in zip(
                    (60, 30), ((9, 12), (17, 25)), rng.standard_normal((2, len(times))), strict=True
                )
            )
            damped = during(label if effect == "rhythm" else 0)
            signal += scalp(site, 0.7) * rhythm * (1 - 0.8 * damped) / (1 + (site == "Cz"))
    elif effect == "evoked":
        waves = np.exp(-(((times - onsets[labels == 1, None] - 0.3) / 0.06) ** 2))
        signal += 15 * scalp("Pz", 0.9) * waves.sum(axis=0)
    else:
        for label, name in enumerate(classes):
            if name.endswith("Hz"):
                phase = 2 * np.pi * float(name[:-2]) * times
                signal += 4 * scalp("Oz") * (np.sin(phase) + np.sin(2 * phase) / 2) * during(label)
    if person is not None:
        signal = _head(len(ch_names), person) @ signal
    raw = mne.io.RawArray(signal * 1e-6, mne.create_info(list(ch_names), sfreq, "eeg"), verbose=0)
    told = rng.permutation(labels) if shuffled else labels
    return raw.set_annotations(mne.Annotations(onsets, length, np.array(classes)[told]))


def _head(n_channels, person):
    """Mixing and gains, which tell real people apart more than any class does."""
    rng = np.random.default_rng([person, 1])
    mixing = np.eye(n_channels) + rng.normal(0, 0.3 / n_channels**0.5, (n_channels, n_channels))
    return rng.lognormal(0, 0.3) * rng.lognormal(0, 0.25, (n_channels, 1)) * mixing


def write_people(folder, spec, effect, n_people, n_trials, n_sessions=1, shuffled=False):
    top = max(high for _, high in spec.preprocessing.bands)
    for person in range(1, n_people + 1):
        for session in range(1, n_sessions + 1):
            raw = make_raw(
                spec.preprocessing.channels, spec.classes, effect, n_trials,
                seed=(person, session), sfreq=128 if top < 55 else 256, shuffled=shuffled,
                person=person,
            )  # fmt: skip
            raw.save(folder / f"p{person}_s{session}_raw.fif", verbose=0)
