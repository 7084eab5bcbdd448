"""The tables that BIDS keeps beside a recording: its events, and which channels are bad.

mne-bids reads them only together with the samples, through MNE, and only in a whole data set.
"""

import csv
import math
import re
from collections import defaultdict
from dataclasses import replace
from pathlib import Path

import numpy as np

from bci_server.pipeline.data import Marker
from bci_server.recordings.paths import PathGuard
from bci_server.recordings.raw import JOINS
from bci_server.recordings.recording import Contents, ReadError
from bci_server.sources.base import SourceOptions
from bci_server.sources.channel_map import map_channels
from bci_server.sources.markers import marker_text
from bci_server.text import read_text

_RECORDING = re.compile(r"(sub-.+)_i?eeg\.\w+", re.IGNORECASE)
_EEG_TYPES = ("", "EEG", "ECOG", "SEEG")
_MISSING = ("n/a", "nan")
_LEVELS = 4  # The recording's folder, and those of its session, its subject and the data set.

Row = defaultdict[str, str]


def with_sidecars(
    contents: Contents, path: Path, options: SourceOptions, guard: PathGuard
) -> Contents:
    """The contents, as corrected by the tables of a file that is named in the BIDS way."""
    if not _RECORDING.fullmatch(path.name) or not contents.n_samples:
        return contents
    channel_map = contents.channel_map or map_channels(contents.description, options)
    if table := _find(path, "channels.tsv", guard):
        channel_map.leave_out({
            row["name"]
            for row in _rows(table)
            if row["status"].lower() == "bad" or row["type"].upper() not in _EEG_TYPES
        })  # fmt: skip
        if not channel_map.layout.ch_names:
            raise ReadError(f"'{table.name}' marks every channel as bad, or as other than EEG")
    markers = contents.markers
    if (table := _find(path, "events.tsv", guard)) and (events := _events(table)):
        # They stand for the file's own, as in mne-bids. With both, each would come twice.
        markers, channel_map.trigger_rows = [_placed(event, contents) for event in events], []
    return replace(contents, markers=markers, channel_map=channel_map)


def _find(path: Path, kind: str, guard: PathGuard) -> Path | None:
    """The nearest table whose name fits. One in a folder above may serve many recordings."""
    entities = set(path.name.lower().split("_")[:-1])
    for folder in filter(guard.allows, path.parents[:_LEVELS]):
        fitting = [
            table
            for table in folder.glob(f"*_{kind}")
            if set(table.name.lower().split("_")[:-1]) <= entities
        ]
        if fitting:
            return guard.companion(max(fitting, key=lambda table: len(table.name)))
        if not (folder.name.lower().endswith("eeg") or folder.name.startswith(("ses-", "sub-"))):
            break
    return None


def _rows(path: Path) -> list[Row]:
    """Each row's cells by column. One that is absent or `n/a` is empty."""
    lines = [line for line in read_text(path).split("\n") if line.strip()]
    # A spreadsheet may have saved it with another separator.
    delimiter = max("\t;,", key="".join(lines[:1]).count)
    header, *rows = list(csv.reader(lines, delimiter=delimiter)) or [[]]
    names = ["_".join(name.lower().split()) for name in header]
    needed = "onset" if path.name.lower().endswith("events.tsv") else "name"
    if names and needed not in names:
        raise ReadError(
            f"'{path.name}' has no column '{needed}'. Name the columns in its first line"
        )
    cells = (zip(names, map(str.strip, row), strict=False) for row in rows)
    return [defaultdict(str, {k: v for k, v in row if v.lower() not in _MISSING}) for row in cells]


def _events(path: Path) -> list[Marker]:
    """Named as mne-bids does: by `trial_type`, with `/value` if one type has several values."""
    rows = [row for row in _rows(path) if row["onset"]]
    values = defaultdict(set)
    for row in rows:
        values[row["trial_type"]].add(marker_text(row["value"]))
    events = []
    for row in rows:
        kind, value = row["trial_type"], marker_text(row["value"])
        parts = [marker_text(kind), value if len(values[kind]) > 1 or not kind else ""]
        onset, duration = (_seconds(row[column], path) for column in ("onset", "duration"))
        if (text := "/".join(filter(None, parts))) and text not in JOINS:
            events.append(Marker(onset, text, max(duration, 0.0)))
    return events


def _seconds(text: str, path: Path) -> float:
    try:
        seconds = float(text.replace(",", ".") or 0)
    except ValueError:
        seconds = math.nan
    if not math.isfinite(seconds):
        raise ReadError(f"'{path.name}' has '{text[:40]}' where seconds belong. Give a number")
    return seconds


def _placed(event: Marker, contents: Contents) -> Marker:
    """On the recording's clock, which has pauses that an onset doesn't count."""
    sfreq = contents.description.sfreq
    sample = int(np.clip(np.round(event.time * sfreq), 0, contents.n_samples - 1))
    paused = contents.clock(np.array([sample])).item() - sample / sfreq if contents.clock else 0
    # An instant is often given the length of one sample.
    return Marker(event.time + paused, event.text, event.duration * (event.duration * sfreq > 1.5))
