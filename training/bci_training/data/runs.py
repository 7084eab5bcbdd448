"""One recording of one person, and how it is played."""

from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from bci_server.pipeline.channels import canonical
from bci_server.pipeline.errors import BciError
from bci_server.pipeline.stream import Chunk, Layout, Marker
from bci_server.sources.base import SourceOptions
from bci_server.sources.files import Recording, from_raw, open_recording
from bci_training.data import cache
from bci_training.data.readers import READERS, true_label_files

_CHUNK = 10.0  # Seconds. The pipeline's output doesn't depend on it, and long chunks cost less.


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

    def play(self, cap: Sequence[str] = ()) -> tuple[Layout, Iterator[Chunk | Marker]]:
        """The markers, each before its data, as a cap with only these channels would send them."""
        recording = self.open()
        layout = recording.layout
        worn = {canonical(name) for name in cap or layout.ch_names}
        rows = [row for row, name in enumerate(layout.ch_names) if canonical(name) in worn]
        if not rows:
            raise BciError(f"'{self.path}' has none of the cap's channels ({', '.join(cap)}).")
        layout = replace(layout, ch_names=tuple(layout.ch_names[row] for row in rows))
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
                    prefix = f"{classes[marker.text]}/" if marker.text in classes else ""
                    yield Marker(marker.time - origin, prefix + marker.text, marker.duration)
            yield Chunk(chunk.data[rows, inside], times - origin)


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


def by_person(runs: Sequence[Run]) -> dict[str, list[Run]]:
    people: dict[str, list[Run]] = {}
    for run in runs:
        people.setdefault(run.person, []).append(run)
    return people
