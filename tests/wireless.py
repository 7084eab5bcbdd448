"""What a radio link does to samples: packets that come late, in bursts, or never."""

import numpy as np

from bci_server.sources.files import open_recording


def read_whole(path):
    """A recording's layout, samples and markers."""
    recording = open_recording(path)
    data = np.hstack([chunk.data for chunk in recording.chunks()])
    return recording.layout, data, recording.markers


def transmit(
    n_samples, sfreq, packet=8, loss=0.0, delay=0.008, stamps="packet", declared=None, seed=0
):
    """The samples that arrive, and their stamps. Sample i is measured at i / sfreq.

    Packets are late by up to `delay` seconds, and now and then by four times that. `stamps` is
    `packet` for all of a packet stamped on arrival, `backdated` as LSL counts back from a chunk's
    arrival at the declared rate, and `exact` for the true times.
    """
    random = np.random.default_rng(seed)
    index = np.arange(n_samples // packet * packet).reshape(-1, packet)
    delays = random.uniform(0, delay, len(index)) * np.where(random.random(len(index)) < 0.03, 4, 1)
    arrivals = np.maximum.accumulate(index[:, -1] / sfreq + delays)[:, None]
    times = {
        "packet": arrivals + np.arange(packet) * 2e-5,
        "backdated": arrivals - np.arange(packet)[::-1] / (declared or sfreq),
        "exact": index / sfreq,
    }[stamps]
    kept = random.random(len(index)) >= loss
    kept[0] = True
    return index[kept].ravel(), times[kept].ravel()
