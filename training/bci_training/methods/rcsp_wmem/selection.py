"""Each class's cortical sources, and the channels that lie over them."""

from functools import partial

import numpy as np

from bci_server.pipeline.data import Array
from bci_training.methods.rcsp_wmem.head import Head, distances
from bci_training.methods.rcsp_wmem.wmem import strongest, wavelet_boxes, whitening, wmem
from bci_training.windows import TrainingData, Windows

AVERAGE_BOXES = 64
TRIAL_BOXES = 6
REACH = 20.0  # Millimetres over which an electrode counts as being above a source.


def average_sources(data: TrainingData, head: Head) -> Array:
    """Source power (n_classes, n_sources) of each class's cue-locked average, as in the paper."""
    preprocessing, n_classes = data.spec.preprocessing, len(data.spec.classes)
    # Windows run free of the cues, so each trial's first is cut to the part that all hold.
    slack = 0 if preprocessing.trigger else round(preprocessing.step * preprocessing.sfreq)
    slack = min(slack, preprocessing.n_samples // 2)
    length = preprocessing.n_samples - slack
    sums, counts = np.zeros((n_classes, len(head.gain), length)), np.zeros(n_classes)
    noise = np.zeros((len(head.gain),) * 2)
    for session in data.sessions:
        first = session[_first_windows(session)]
        delays = np.round((first.since_cue - data.spec.trial.start) * preprocessing.sfreq)
        for trial, delay, label in zip(_scaled(first), delays, first.labels, strict=True):
            sums[label] += trial[:, int(np.clip(slack - delay, 0, slack)) :][:, :length]
            counts[label] += 1
            noise += trial @ trial.T / preprocessing.n_samples
    whitener = whitening(noise / counts.sum())
    # A sum of n trials has root n times the noise of one.
    signals = whitener @ sums / np.sqrt(np.maximum(counts, 1))[:, None, None]
    boxes = (strongest(wavelet_boxes(signal), AVERAGE_BOXES) for signal in signals)
    return np.array([(wmem(each, whitener @ head.gain, head) ** 2).sum(axis=0) for each in boxes])


def trial_sources(data: TrainingData, head: Head) -> Array:
    """Where each class has more than its share of source power, localised trial by trial.

    Rhythms that imagery modulates aren't in phase with the cue, so they cancel in an average.
    """
    rows = data.stack(partial(_power_shares, head=head), key=head)
    classes = range(len(data.spec.classes))
    totals = np.array([rows.data[rows.labels == label].sum(axis=0) for label in classes])
    maps = totals / (totals.sum(axis=1, keepdims=True) + 1e-20)
    return np.asarray((maps - maps.mean(axis=0)).clip(0))


def pick_channels(maps: Array, head: Head, n_per_class: int) -> Array:
    """The union of the channels that have the most of each class's source power beneath them."""
    beneath = maps @ np.exp(-0.5 * (distances(head.sources, head.electrodes) / REACH) ** 2)
    return np.unique(np.argsort(-beneath, axis=1)[:, :n_per_class])


def _power_shares(session: Windows, head: Head) -> Array:
    """Source power (n_windows, n_sources) of each trial's first window; zero for the others."""
    shares = np.zeros((len(session), len(head.sources)), np.float32)
    if not len(first := _first_windows(session)):
        return shares
    trials = _scaled(session[first])
    whitener = whitening(np.mean(trials @ trials.mT, axis=0) / trials.shape[-1])
    boxes = [strongest(wavelet_boxes(whitener @ trial), TRIAL_BOXES) for trial in trials]
    power = wmem(np.vstack(boxes), whitener @ head.gain, head) ** 2
    # Every box counts alike, or a few bursts of muscle would make the map.
    power /= power.sum(axis=1, keepdims=True)
    np.add.at(shares, np.repeat(first, [len(each) for each in boxes]), power)
    return shares


def _first_windows(session: Windows) -> Array:
    """One row a trial. A reduced cap's copy has none, as its channels are partly interpolated."""
    usable = (session.labels >= 0) & (session.quality != "bad") & (session.copies == "")
    rows = np.flatnonzero(usable)
    return rows[np.unique(session.trials[rows], return_index=True)[1]]


def _scaled(windows: Windows) -> Array:
    """Average-referenced and of unit norm, so that no person's amplitude weighs more."""
    trials = windows.data[:, 0].astype(float)
    trials -= trials.mean(axis=1, keepdims=True)
    return np.asarray(trials / (np.linalg.norm(trials, axis=(1, 2), keepdims=True) + 1e-20))
