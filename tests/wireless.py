"""What a radio link does to samples: packets that come late, in bursts, or never."""

from dataclasses import replace

import numpy as np
from scipy.signal import resample_poly
from scipy.spatial import ConvexHull

from bci_server.recordings import open_recording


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


def drain(n_samples, sfreq=125, seed=0):
    """Stamps like the OpenBCI GUI's: bursts queue up, and leave in small chunks at a frame rate.

    Now and then the frames slow down for three seconds, and the queue grows. Nothing is lost.
    """
    random, stamps, now = np.random.default_rng(seed), [], 0.0
    while len(stamps) < n_samples:
        now += random.uniform(0.015, 0.03) * (1.7 if now % 25 > 22 else 1)
        waiting = int(now // 0.48 * 0.48 * sfreq) - len(stamps)
        if size := min(waiting, 4):
            stamps += list(now - np.arange(size)[::-1] / sfreq)
    return np.array(stamps[:n_samples])


def real_stamps(path):
    """A user's rate, timestamps, and true times: those on the straight line under the stamps."""
    sfreq, stamps = float(path.stem.split("_")[1][:-2]), np.load(path)["microseconds"] / 1e6
    count = np.arange(len(stamps)) / sfreq
    corners = ConvexHull(np.c_[count, stamps - count]).vertices
    corners = np.roll(corners, -corners.argmin())  # Anticlockwise, so the lower ones come first.
    after = np.argmax(corners > len(stamps) / 2)
    touching = corners[after - 1 : after + 1]
    return sfreq, stamps, np.polyval(np.polyfit(count[touching], stamps[touching], 1), count)


def at_125_hz(path):
    """A recording as an OpenBCI Daisy would have sampled it: layout, samples and markers."""
    layout, signal, markers = read_whole(path)
    signal = resample_poly(signal, 125, round(layout.sfreq), axis=1, padtype="line")
    return replace(layout, sfreq=125), signal, markers
