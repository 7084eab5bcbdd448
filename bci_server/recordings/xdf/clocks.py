"""Reconciles the clocks of an XDF file's streams.

A live session judges a sender's clock by when its samples arrive. A file keeps no such times, but
a recorder writes its streams in turns, so the order of the chunks stands in for them.
"""

import numpy as np

from bci_server.pipeline.data import Array
from bci_server.recordings.xdf.chunks import read_size
from bci_server.recordings.xdf.streams import Stream, XdfFile

FOREIGN = 600.0  # Seconds from the EEG beyond which markers can't be on the same clock.
STEP = 1.0  # The least jump in seconds that the order of chunks can tell from a pause.
BURSTS = 10.0  # Jumps that are usually fewer seconds apart are a sender's long chunks.
_REMEDY = "Have every sender stamp with local_clock()."


def marker_shift(
    file: XdfFile, eeg: Stream, markers: Stream, times: dict[int, Array], warnings: list[str]
) -> float | None:
    """Seconds from a marker stream's clock to the EEG's, or None if there is no telling."""
    signal, stamps = times[eeg.id], times[markers.id]
    distance = max(signal[0] - stamps.max(), stamps.min() - signal[-1])
    if not distance > FOREIGN:
        return 0.0
    news = (
        f"The markers of '{markers.description.name}' are stamped {distance:,.0f} s from the EEG, "
        "on another clock"
    )
    _, lags = _lags(file, eeg, [markers], times)
    if not len(lags):
        warnings.append(f"{news}, so they are left out. {_REMEDY}")
        return None
    warnings.append(
        f"{news}. They are timed by their arrival, and may be half a second out. {_REMEDY}"
    )
    return float(np.median(lags))


def without_clock_steps(
    file: XdfFile, eeg: Stream, markers: list[Stream], times: dict[int, Array], warnings: list[str]
) -> Array:
    """The EEG's stamps, less any jump that the markers' clock didn't make too."""
    signal = times[eeg.id]
    steps = np.diff(signal)
    jumps = np.flatnonzero(np.abs(steps) > STEP) + 1
    if not len(jumps) or (len(jumps) > 2 and np.median(np.diff(signal[jumps])) < BURSTS):
        return signal
    samples, lags = _lags(file, eeg, markers, times)
    # Markers that came while the EEG paused seem late, which says nothing of its clock.
    during = np.isin(samples + 1, jumps)
    samples, lags = samples[~during], lags[~during]
    stretch = np.searchsorted(jumps, samples, side="right")
    period, before = float(np.median(steps)), 0.0
    spliced = signal.copy()
    sizes: list[float] = []
    for number, at in enumerate(jumps):
        if np.any(stretch == number):
            before = float(np.median(lags[stretch == number])) - sum(sizes)
        size, after = steps[at - 1] - period, lags[stretch == number + 1] - sum(sizes)
        # With no marker to judge by, a jump forwards is a pause, and one backwards can't be.
        if abs(np.median(after) - before - size) < abs(size) / 2 if len(after) else size < 0:
            spliced[at:] -= size
            sizes.append(size)
    if sizes:
        warnings.append(
            f"The clock of '{eeg.description.name}' stepped by "
            f"{', '.join(f'{size:+.1f} s' for size in sizes[:5])}. That is taken out, to keep the "
            f"markers on their samples. {_REMEDY}"
        )
    return spliced


def _lags(
    file: XdfFile, eeg: Stream, markers: list[Stream], times: dict[int, Array]
) -> tuple[Array, Array]:
    """For each chunk of markers, the EEG sample written last, and its lead over the marker."""
    signal, samples, lags = times[eeg.id], [], []
    written = {stream.id: 0 for stream in (eeg, *markers)}
    for number, content, _ in file.chunks():
        if number in written and (count := read_size(content)):
            written[number] += count
            if number != eeg.id and 0 < written[eeg.id] < len(signal):
                samples.append(written[eeg.id] - 1)
                lags.append(signal[samples[-1]] - times[number][: written[number]][-1])
    return np.array(samples), np.array(lags)
