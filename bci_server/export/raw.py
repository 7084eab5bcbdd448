"""A recording as an `mne.io.Raw`, with all that is known about it."""

from collections.abc import Iterator
from dataclasses import replace
from datetime import UTC
from typing import Any

import mne
import numpy as np
from scipy.signal import welch

from bci_server.diagnostics.signal import measure
from bci_server.export.placing import Placed
from bci_server.pipeline.adaptation.labels import ABORT
from bci_server.pipeline.data import Marker
from bci_server.pipeline.electrodes.sites import unique_names
from bci_server.pipeline.settings import Settings
from bci_server.recordings import Recording
from bci_server.recordings.exported import SessionFile, gap_clock
from bci_server.report.table import as_text

HUM = 4.0  # Times the power beside it, for a peak at 50 or 60 Hz to be the mains.
Annotation = tuple[int, float, str]
"""A sample, seconds, and a text."""


def to_raw(recording: Recording, placed: Placed, participant: str, mains: float | None) -> Any:
    names = [as_text(name) for name in unique_names(recording.layout.ch_names)]
    info = mne.create_info(names, placed.sfreq, "eeg")
    info["line_freq"] = mains or mains_frequency(placed)
    info["bads"] = [name for name, bad in zip(names, _are_bad(recording), strict=True) if bad]
    if participant:
        info["subject_info"] = {"his_id": participant}
    if amplifier := recording.layout.amplifier:
        info["device_info"] = {"type": "EEG amplifier", "model": amplifier}
    raw = mne.io.RawArray(placed.data * 1e-6, info, verbose="error")
    if recording.date:
        raw.set_meas_date(recording.date.astimezone(UTC))
    notes = list(_annotations(recording, placed))
    annotations = mne.Annotations(
        [at / placed.sfreq for at, _, _ in notes],
        [min(seconds, (raw.n_times - at) / placed.sfreq) for at, seconds, _ in notes],
        [as_text(text) for _, _, text in notes],
    )
    return raw.set_annotations(annotations, verbose="error")


def session_file(
    recording: Recording, placed: Placed, participant: str, sha256: dict[str, str]
) -> SessionFile:
    """The journal in the export's own time, which has the marker offset in it already."""
    if not (header := recording.header):
        return SessionFile(sha256=sha256, participant=participant)
    offset, gaps, entries = header.settings.marker_offset, placed.gaps, []
    timed = [entry for entry in placed.entries if entry.action in ("marker", "decide")]
    samples = np.array([placed.locate(e.time - recording.origin, offset) for e in timed], int)
    times = iter(gap_clock(samples, placed.sfreq, gaps).tolist())
    for entry in placed.entries:
        moved = {"time": next(times)} if entry.action in ("marker", "decide") else {}
        moved |= {"delay": entry.delay + offset} if entry.action == "decide" else {}
        entries.append(entry.model_copy(update=moved))
    settings = header.settings.model_copy(update={"marker_offset": 0.0})
    header = header.model_copy(update={"settings": settings})
    return SessionFile(
        sha256=sha256, participant=participant, header=header, entries=entries, gaps=gaps
    )


def mains_frequency(placed: Placed) -> float | None:
    """50 or 60 Hz, if the first minutes show a clear hum."""
    data = np.nan_to_num(placed.data[:, : round(120 * placed.sfreq)], posinf=0, neginf=0)
    hz, power = welch(data, placed.sfreq, nperseg=min(round(2 * placed.sfreq), data.shape[1]))
    peaks = {}
    for mains in (50.0, 60.0):
        away = np.abs(hz - mains)
        if mains + 3 < placed.sfreq / 2 and (away < 0.6).any():
            beside = np.median(power[:, (away > 1.5) & (away < 5)], axis=1) + 1e-12
            peaks[mains] = float(np.median(power[:, away < 0.6].max(axis=1) / beside))
    return max((each for each in peaks if peaks[each] > HUM), key=peaks.__getitem__, default=None)


def _are_bad(recording: Recording) -> list[bool]:
    """For each channel, whether it was unusable for most of the time that the cap was worn."""
    signal = measure(recording)
    worn = {time for time, state in signal.worn if state == "good"}
    return [
        2 * sum(state == "bad" for time, state in signal.channels.get(name, ()) if time in worn)
        > len(worn)
        for name in unique_names(recording.layout.ch_names)
    ]


def _as_shown(markers: list[Marker]) -> list[Marker]:
    """An abort ends the newest marker that has a duration: its cue, and not the block around it."""
    shown, newest = markers.copy(), None
    for index, marker in enumerate(markers):
        if marker.duration:
            newest = index
        elif marker.text == ABORT and newest is not None:
            cue = shown[newest]
            shown[newest] = replace(cue, duration=min(cue.duration, marker.time - cue.time))
    return shown


def _annotations(recording: Recording, placed: Placed) -> Iterator[Annotation]:
    offset = (recording.settings or Settings()).marker_offset
    for marker in _as_shown(recording.markers):
        yield placed.locate(marker.time, offset), marker.duration, marker.text
    # MNE's own words for where recordings were joined: its filters and epochs respect them.
    yield from ((at, 0, f"{kind} boundary") for at in placed.joins for kind in ("BAD", "EDGE"))
    yield from ((hole.start, len(hole) / placed.sfreq, "BAD_lost") for hole in placed.filled)
    last = 0
    for event in recording.published():
        if isinstance(stamp := event.get("lsl_time"), float):
            last = placed.locate(stamp - recording.origin)
        if event["type"] == "decision":
            # As an instant when it was made, so that no epoch around a cue gets a twin.
            answer = event["label"] or f"unsure/{event['best'] or 'no signal'}"
            yield last, 0, f"decision/{answer}"
        elif event["type"] == "command":
            yield last, 0, f"command/{event['label']}"
        elif event["type"] == "selection" or event["type"] == "revision":
            yield last, 0, f"{event['type']}/{event['symbol']}"
        elif event["type"] == "switch":
            yield last, 0, f"switch/{event['name']}"
