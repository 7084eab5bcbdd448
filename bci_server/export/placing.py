"""Puts samples and markers on an even grid, just where the decoder's clock put them."""

from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

import numpy as np

from bci_server.pipeline.clock.gaps import TimedSamples
from bci_server.pipeline.clock.sender import Sender
from bci_server.pipeline.clock.timing import Note
from bci_server.pipeline.data import Array, Chunk
from bci_server.recordings import Recording
from bci_server.recordings.journal import Entry, interleave


@dataclass
class Placed:
    sfreq: float
    data: Array
    """Microvolts, shape (n_channels, n_samples)."""
    times: Array
    """When each sample was measured, in seconds after the first one's stamp."""
    stamps: Array
    filled: list[range] = field(default_factory=list)
    """Lost samples, across which a straight line was drawn."""
    joins: list[int] = field(default_factory=list)
    """The first sample after each gap or restart."""
    entries: list[Entry] = field(default_factory=list)
    """The journal, with `at` counting these samples."""

    def locate(self, time: float, offset: float = 0.0) -> int:
        """The sample nearest a marker. A trigger bears its own sample's stamp, however late."""
        at = int(self.times.searchsorted(time + 1e-6))
        start = max(0, at - round(2 * self.sfreq))
        same = np.flatnonzero(np.abs(self.stamps[start:at] - time) < 1e-7)
        time = offset + (self.times[start + same[0]] if len(same) == 1 else time)
        after = min(int(self.times.searchsorted(time)), len(self.times) - 1)
        return after - bool(after and time - self.times[after - 1] < self.times[after] - time)

    @property
    def gaps(self) -> list[tuple[int, float]]:
        """Each join, with the whole samples that it lacks, in seconds."""
        missed = (round((self.times[n] - self.times[n - 1]) * self.sfreq) - 1 for n in self.joins)
        return [(n, max(0, m) / self.sfreq) for n, m in zip(self.joins, missed, strict=True)]


def place(recording: Recording) -> Placed:
    runs: list[TimedSamples] = []
    filled, joins, entries, count = [], set(), [], 0
    for item in _timed(recording):
        if isinstance(item, TimedSamples):
            filled += [range(count, count + len(item.times))] * item.filled
            runs.append(item)
            count += len(item.times)
        elif isinstance(item, Entry):
            entries.append(item.model_copy(update={"at": count}))
            if item.action == "restart":
                joins.add(count)
        else:
            sfreq = item
    return Placed(
        sfreq,
        np.hstack([run.data for run in runs]),
        np.maximum.accumulate(np.concatenate([run.times for run in runs])),
        np.concatenate([run.stamps for run in runs]),
        filled,
        sorted(joins - {0, count}),
        entries,
    )


def _timed(recording: Recording) -> Iterator[TimedSamples | Entry | float]:
    """Samples and journal entries in the order that the pipeline had them, and last the rate."""
    sender, recent = Sender(recording.layout), deque[Chunk]()
    entries = deque(recording.journal.entries if recording.journal else ())
    for item in interleave(recording.chunks(), entries):
        if isinstance(item, Entry):
            if item.action == "restart":
                yield from _held(sender, recent)
                sender = Sender(recording.layout, sender)
            yield item
            continue
        for output in sender.follow(item.data, item.times):
            if isinstance(output, TimedSamples):
                yield output
            elif not isinstance(output, Note):
                yield Entry(at=0, action="restart")
        recent.append(item)
        while (
            recent
            and sum(len(each.times) for each in recent) - len(recent[0].times) >= sender.n_held
        ):
            recent.popleft()
    yield from _held(sender, recent)
    yield sender.sfreq


def _held(sender: Sender, recent: Iterable[Chunk]) -> Iterator[TimedSamples]:
    """The last samples, whose place the clock hadn't settled, are kept as they came."""
    if size := sender.n_held:
        stamps = np.concatenate([chunk.times for chunk in recent])[-size:]
        yield TimedSamples(np.hstack([chunk.data for chunk in recent])[:, -size:], stamps, stamps)
