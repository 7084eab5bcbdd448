"""One recording of one person, and how it is played."""

import hashlib
import re
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from bci_server.errors import BciError
from bci_server.pipeline.data import Chunk, Layout, Marker
from bci_server.pipeline.electrodes.channels import canonical, position
from bci_server.pipeline.model.spec import Spec
from bci_server.pipeline.settings import Settings
from bci_server.recordings import Recording, from_raw, open_recording
from bci_server.recordings.settings import cued_rates, with_rates
from bci_server.sources.base import SourceOptions
from bci_training.data import cache
from bci_training.data.readers import READERS, true_label_files

_CHUNK = 10.0  # Seconds. The pipeline's output doesn't depend on it, and long chunks cost less.
_OF_THE_MARKERS = {"marker_offset", "frequencies", "participant", "speller"}
_COMPANIONS = (".eeg", "_eeg.eeg", ".vmrk", "_eeg.vmrk", ".fdt", "_eeg.fdt", "_events.tsv")


@dataclass(frozen=True)
class Run:
    path: Path
    person: str = ""
    session: str = ""
    format: str = "auto"
    options: SourceOptions = field(default_factory=SourceOptions)
    labels: tuple[tuple[str, str], ...] = ()
    """Marker texts and their classes, in this file only."""
    label: str | None = None
    """The class of the whole file."""
    part: tuple[float, float] = (0.0, 1.0)
    """The stretch to play, as shares of the file's length."""
    data_set: str = ""
    """Its name, in a recipe of several."""
    cap: tuple[str, ...] = ()
    """The only channels to use, if not all."""
    mirrored: bool = False
    """Play it with the hemispheres exchanged."""

    @property
    def name(self) -> str:
        return self.path.name

    def open(self) -> Recording:
        if self.format == "auto":
            return open_recording(self.path, self.options)
        return from_raw(READERS[self.format](self.path), self.options)

    def identity(self) -> list[tuple[str, int, int]]:
        """Changes with the file, and with those beside it that may hold its samples or labels."""
        prefix = self.path.stem.removesuffix("_eeg")
        files = [path for path in self.path.parent.iterdir() if path.name.startswith(prefix)]
        if self.format.startswith("bci-"):
            files += true_label_files(self.path)
        return [cache.identity(path) for path in sorted(files)]

    def checksum(self) -> str:
        """A short digest of the recording's content, wherever it is kept."""
        stem = self.path.stem.removesuffix("_eeg")
        paths = [self.path, *(self.path.with_name(stem + end) for end in _COMPANIONS)]
        if self.format.startswith("bci-"):
            paths += true_label_files(self.path)
        digest = hashlib.sha256()
        for path in filter(Path.is_file, dict.fromkeys(paths)):
            with path.open("rb") as file:
                digest.update(hashlib.file_digest(file, "sha256").digest())
        return digest.hexdigest()[:10]

    def play(self, cap: Sequence[str] = ()) -> tuple[Layout, Iterator[Chunk | Marker]]:
        """The markers, each before its data, as a cap with only these channels would send them."""
        recording = self.open()
        layout = recording.layout
        rows = list(range(len(layout.ch_names)))
        for only in filter(None, (self.cap, cap)):
            worn = set(map(canonical, only))
            if not (rows := [row for row in rows if canonical(layout.ch_names[row]) in worn]):
                raise BciError(f"'{self.path}' has none of the cap's channels ({', '.join(only)}).")
        names = [layout.ch_names[row] for row in rows]
        layout = replace(layout, ch_names=tuple(map(_opposite, names) if self.mirrored else names))
        return layout, self._items(recording, rows)

    def _items(self, recording: Recording, rows: list[int]) -> Iterator[Chunk | Marker]:
        """Times count from the first sample that is played, as the pipeline's do."""
        first, last = (round(share * recording.n_samples) for share in self.part)
        classes = dict(self.labels)
        markers = deque(sorted(recording.markers, key=lambda marker: marker.time))
        origin, at = None, 0
        for chunk in recording.chunks(_CHUNK):
            inside = slice(max(first - at, 0), max(last - at, 0))
            at += len(chunk.times)
            if not len(times := chunk.times[inside]):
                continue
            if origin is None:
                origin = float(times[0])
                if self.label:
                    markers = deque([Marker(origin, self.label)])
            while markers and markers[0].time <= times[-1]:
                marker = markers.popleft()
                if marker.time >= origin or not first:
                    label = classes.get(marker.text) or classes.get(marker.text.partition("/")[0])
                    text = f"{label}/{marker.text}" if label else marker.text
                    yield Marker(marker.time - origin, text, marker.duration)
            yield Chunk(chunk.data[rows, inside], times - origin)


def _opposite(name: str) -> str:
    """The site across the midline: odd numbers are on the left."""
    if position(name) is None:
        return name
    return re.sub(r"\d+", lambda m: str(int(m[0]) + (1 if int(m[0]) % 2 else -1)), canonical(name))


def split_in_time(runs: Sequence[Run], share: float) -> tuple[list[Run], list[Run]]:
    """The first `share` of the runs, counting each file alike, and the rest.

    A trial that the cut crosses has its cue in the first part, so it labels nothing in the second.
    """
    whole, part = divmod(round(share * len(runs), 6), 1)
    before, after = list(runs[: int(whole)]), list(runs[int(whole) :])
    if part:
        before.append(replace(after[0], part=(0.0, part)))
        after[0] = replace(after[0], part=(part, 1.0))
    return before, after


def with_recorded(settings: Settings, runs: Sequence[Run], spec: Spec | None = None) -> Settings:
    """Where the server made the recordings, what its sessions said of their markers holds too.

    With a `spec`, only what means something to that model does, and a flicker model listens for
    the rates that the markers name.
    """
    merged: dict[str, Any] = {}
    labels: dict[str, str] = {}
    opened = [run.open() for run in runs]
    for recorded in filter(None, (each.settings for each in opened)):
        merged |= recorded.model_dump(include=_OF_THE_MARKERS, exclude_defaults=True)
        labels |= recorded.labels
    if spec and not spec.frequencies:
        merged.pop("frequencies", None)
        labels = {text: label for text, label in labels.items() if label in spec.classes}
    merged |= settings.model_dump(exclude_defaults=True)
    combined = Settings.model_validate(merged | {"labels": labels | settings.labels})
    if not spec or not spec.frequencies:
        return combined
    used = {frozenset(e.settings.frequencies or spec.frequencies) for e in opened if e.settings}
    if len(used) > 1 and not settings.frequencies:
        raise BciError(
            "These sessions used different flicker rates. Give those of one set of rates at a "
            "time, or all their rates with --frequencies."
        )
    cues = cued_rates(opened, spec, combined)
    return with_rates(combined, spec, cues, set(cues.values()))


def checksums(runs: Sequence[Run]) -> str:
    return " ".join(sorted(run.checksum() for run in runs))


def by_person(runs: Sequence[Run]) -> dict[str, list[Run]]:
    people: dict[str, list[Run]] = {}
    for run in runs:
        people.setdefault(run.person, []).append(run)
    return people
