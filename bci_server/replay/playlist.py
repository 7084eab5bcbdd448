"""Several recordings as one, with a pause at each join."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import accumulate
from pathlib import Path

from bci_server.errors import BciError, some
from bci_server.pipeline.data import Chunk, Marker
from bci_server.pipeline.electrodes.channels import canonical
from bci_server.recordings import Recording, list_recordings
from bci_server.recordings.recognise import FOLDER_FORMATS, may_be_recording
from bci_server.recordings.recording import PAUSE

_REMEDY = "One stream has one rate and one set of channels, so replay them separately"


class Playlist:
    def __init__(self, recordings: Sequence[Recording], name: str) -> None:
        self._recordings = recordings
        self._rows = [_rows(each, recordings[0]) for each in recordings]
        self._starts = [0.0, *accumulate(each.duration + PAUSE for each in recordings[:-1])]
        self.layout = replace(recordings[0].layout, name=name)
        self.markers = [marker for each in recordings for marker in each.markers]
        """Each at its time in its own recording."""
        self.warnings = list(dict.fromkeys(text for each in recordings for text in each.warnings))
        self.seconds = sum(each.n_samples for each in recordings) / self.layout.sfreq
        """Of signal, without gaps and pauses."""

    def play(self) -> Iterator[Chunk | Marker]:
        for recording, rows, start in zip(self._recordings, self._rows, self._starts, strict=True):
            for item in recording.play():
                if isinstance(item, Chunk):
                    yield Chunk(item.data[rows], item.times + start)
                elif item.time < recording.duration:  # A later one would mark the next recording.
                    yield replace(item, time=item.time + start)


def recordings_in(paths: Iterable[Path]) -> Iterator[Path]:
    """Each file, and each folder's recordings by name, with `run2` before `run10`."""
    for path in paths:
        if not path.is_dir() or path.suffix.lower() in FOLDER_FORMATS:
            yield path
            continue
        names = sorted(list_recordings(path), key=_with_numbers_padded)
        if not (found := [path / name for name in names if may_be_recording(path / name)]):
            raise BciError(f"'{path}' holds no recording. Give a file, or a folder of them.")
        yield from found


def _with_numbers_padded(name: str) -> str:
    return re.sub(r"\d+", lambda number: number[0].zfill(20), name.lower())


def _rows(recording: Recording, first: Recording) -> list[int]:
    """Where the recording has each of the first one's channels."""
    sfreq, ours, wanted = recording.layout.sfreq, _sites(recording), _sites(first)
    if abs(sfreq / first.layout.sfreq - 1) > 1e-3:  # A table's rate is measured, and so inexact.
        raise BciError(
            f"'{recording.name}' is at {sfreq:g} Hz, and '{first.name}' at "
            f"{first.layout.sfreq:g} Hz. {_REMEDY}."
        )
    if ours == wanted:
        return list(range(len(ours)))
    if sorted(ours) != sorted(wanted):
        raise BciError(
            f"'{recording.name}' and '{first.name}' differ in their channels: only one has "
            f"{some(sorted({*ours} ^ {*wanted}))}. {_REMEDY}, or name those that all have "
            "with `channels`."
        )
    return [ours.index(site) for site in wanted]


def _sites(recording: Recording) -> list[str]:
    return [canonical(name) for name in recording.layout.ch_names]
