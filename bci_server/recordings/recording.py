"""A recording of any format, as chunks and markers."""

import re
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from bci_server.errors import BciError
from bci_server.pipeline.data import Array, Chunk, Marker
from bci_server.pipeline.events import Event
from bci_server.pipeline.preprocessing.windowing import RAW_WINDOW
from bci_server.pipeline.settings import Settings
from bci_server.recordings.journal import Journal
from bci_server.recordings.task import Frames
from bci_server.sources.base import SourceOptions
from bci_server.sources.channel_map import ChannelMap, map_channels
from bci_server.sources.description import Description

if TYPE_CHECKING:
    from bci_server.pipeline.pipeline import Pipeline

BLOCK = 4096
"""Samples that a reader holds at a time."""
PAUSE = 1.0
"""Seconds put in where runs were joined, so that no window spans the join."""
MAX_HEADER = 2**24
_CHUNK_VALUES = 2**17
_MISSING_MODULE = re.compile(r"No module named '(\w+)|the (?:module )?(\w+) (?:module )?is needed")


@dataclass(frozen=True)
class Contents:
    """What a format's reader finds in a file."""

    description: Description
    n_samples: int
    blocks: Callable[[], Iterator[Array]]
    """Reads the samples afresh, in blocks of shape (every channel, any length)."""
    markers: list[Marker] = field(default_factory=list)
    clock: Callable[[Array], Array] | None = None
    """Sample numbers to the markers' seconds, where the rate alone doesn't tell."""
    channel_map: ChannelMap | None = None
    """Given by a reader that needed it first."""
    journal: Journal | None = None
    published: Callable[[], list[Event]] | None = None
    """Reads the events of the session that made the recording."""
    stamps: Array | None = None
    """The timestamps that were recorded with the samples, if any were, in seconds."""
    warnings: list[str] = field(default_factory=list)
    is_whole: bool = True
    """False if only the beginning was asked for, and the file goes on."""
    date: datetime | None = None
    """When the recording began, if the file says."""


class Recording:
    """EEG read from disk as it is needed. Times count from the first sample."""

    def __init__(self, name: str, contents: Contents, options: SourceOptions) -> None:
        if not contents.n_samples:
            raise BciError(f"'{name}' holds no samples.")
        self.name, self._contents = name, contents
        self._channel_map = contents.channel_map or map_channels(contents.description, options)
        self.layout = self._channel_map.layout
        self.n_samples, self.is_whole = contents.n_samples, contents.is_whole
        self.stamps = contents.stamps
        self.device = self._channel_map.device
        self.warnings = [*self._channel_map.warnings, *contents.warnings]
        """What had to be assumed, for the user to read."""
        self.journal = contents.journal
        self.header = contents.journal.header if contents.journal else None
        """What the session said of itself, if this server made the recording."""
        self.participant_code = self.header.participant_code if self.header else None
        # Other years come from an unset clock or from anonymising, and FIF can't hold them all.
        stated = contents.date if contents.date and 1970 < contents.date.year < 2038 else None
        self.date = self.header.date if self.header else stated
        self.frames = contents.journal.frames if contents.journal else Frames()
        self.settings: Settings | None = self.header.settings if self.header else None
        if header := self.header:
            fixed = header.sfreq_is_fixed or self.layout.sfreq_is_fixed
            self.layout = replace(
                self.layout, jitter=header.jitter, sfreq_is_fixed=fixed, amplifier=header.amplifier
            )
        self._clock = contents.clock or (lambda samples: samples / self.layout.sfreq)
        first, last = self._clock(np.array([0, self.n_samples - 1])).tolist()
        self.origin: float = first
        """The first sample's own timestamp."""
        self.duration: float = max(last - first, 0) + 1 / self.layout.sfreq
        """Seconds, gaps included."""

    @cached_property
    def markers(self) -> list[Marker]:
        """Annotations, marker streams and trigger channels together, in time order."""
        found = list(self._contents.markers)
        if self._channel_map.trigger_rows:
            for values, times in self._read(BLOCK):
                found += self._channel_map.triggers(values, times)
            found += self._channel_map.last_triggers()
        found.sort(key=lambda marker: marker.time)
        # A code is often stored twice, as an annotation and on a channel. It is still one marker.
        last: dict[str, float] = {}
        markers = []
        for marker in found:
            if (marker.time - last.get(marker.text, -np.inf)) * self.layout.sfreq > 0.75:
                markers.append(replace(marker, time=marker.time - self.origin))
            last[marker.text] = marker.time
        return markers

    def published(self) -> list[Event]:
        """The events that the session published, if this server made the recording."""
        with reading(self.name):
            return self._contents.published() if self._contents.published else []

    def chunks(self, seconds: float = 1.0) -> Iterator[Chunk]:
        for values, times in self._read(max(1, round(seconds * self.layout.sfreq))):
            yield self._channel_map.chunk(values, times - self.origin)

    def play(self, seconds: float = 1.0) -> Iterator[Chunk | Marker]:
        """Chunks, each after the markers that fall within it."""
        waiting = deque(self.markers)
        for chunk in self.chunks(seconds):
            while waiting and waiting[0].time < chunk.times[-1] + 1 / self.layout.sfreq:
                yield waiting.popleft()
            yield chunk
        yield from waiting

    def check_holds(self, window: float) -> None:
        if (seconds := self.n_samples / self.layout.sfreq) < window:
            raise BciError(
                f"'{self.name}' lasts {seconds:.3g} s, which is shorter than the model's "
                f"{window:g} s window. Give a longer recording."
            )

    def feed(self, pipeline: "Pipeline") -> Iterator[Event]:
        """Decode it all. A session's own recording is fed exactly as the session was."""
        model = pipeline.model
        self.check_holds(model.spec.preprocessing.window if model else RAW_WINDOW)
        if journal := self.journal:
            chunks = (self._channel_map.chunk(*block) for block in self._read(BLOCK))
            return journal.replay(chunks, pipeline)
        # Longer chunks cost less, and give the same events.
        seconds = max(1, int(_CHUNK_VALUES / (len(self.layout.ch_names) * self.layout.sfreq)))
        return (event for item in self.play(min(seconds, 30)) for event in pipeline.stream(item))

    def _read(self, size: int) -> Iterator[tuple[Array, Array]]:
        start = 0
        with reading(self.name):
            for values in _regroup(self._contents.blocks(), size):
                stop = start + values.shape[1]
                yield values, self._clock(np.arange(start, stop))
                start = stop
            if start != self.n_samples:
                raise ReadError("it changed while it was being read. Open it again")


def parse_date(text: str, form: str) -> datetime | None:
    """A time of day with no zone counts as UTC, as in MNE, so that it reads the same anywhere."""
    with suppress(ValueError):
        date = datetime.strptime(text, form)
        return date.replace(tzinfo=date.tzinfo or UTC)
    return None


class ReadError(BciError):
    """What is wrong with a file, to follow "Can't read 'name': "."""


@contextmanager
def reading(name: str) -> Iterator[None]:
    """Blame the file for whatever a reader raises: on damaged input, they raise anything."""
    try:
        yield
    except ReadError as error:
        raise BciError(f"Can't read '{name}': {error}.") from None
    except BciError:
        raise
    except Exception as error:
        cause = brief(error)
        if isinstance(error, OSError) and error.errno and error.strerror:
            cause = error.strerror
        elif package := missing_package(error):
            cause = f"its format needs another package. Install it with `pip install {package}`"
        elif not isinstance(error, NotImplementedError | ImportError):
            cause = f"it is truncated, damaged or in another format ({cause})"
        raise BciError(f"Can't read '{name}': {cause}.") from error


def brief(error: Exception) -> str:
    return " ".join(str(error).split())[:300].rstrip(".") or type(error).__name__


def missing_package(error: Exception) -> str | None:
    """The package whose absence caused an error, in Python's words or in MNE's."""
    found = _MISSING_MODULE.search(str(error))
    return found and (found[1] or found[2])


def read_small(path: Path, most: int) -> bytes:
    """A header or a list of markers, unless it is far too large to be one."""
    if (size := path.stat().st_size) > most:
        raise ReadError(f"'{path.name}' is too large for its kind, at {size:,} bytes")
    return path.read_bytes()


def _regroup(blocks: Iterator[Array], size: int) -> Iterator[Array]:
    held: list[Array] = []
    count = 0
    for block in blocks:
        held.append(block)
        count += block.shape[1]
        if count >= size:
            values = np.hstack(held) if len(held) > 1 else block
            whole = count - count % size
            yield from (values[:, at : at + size] for at in range(0, whole, size))
            count -= whole
            held = [values[:, whole:]] if count else []
    if count:
        yield np.hstack(held)
