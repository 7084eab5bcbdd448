"""Writes a session to one XDF file, from a thread of its own."""

import json
import math
import os
import threading
from base64 import b64encode
from bisect import bisect_right
from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict
from datetime import datetime
from io import FileIO
from operator import attrgetter
from pathlib import Path
from time import monotonic
from typing import NamedTuple

import numpy as np

from bci_server.errors import BciError
from bci_server.pipeline.data import Array, Chunk, Layout, Marker
from bci_server.pipeline.events import Event
from bci_server.pipeline.pipeline import Pipeline
from bci_server.pipeline.snapshot import pack
from bci_server.recordings.journal import Action, Entry, Header
from bci_server.recordings.task import Frames, TaskPlan
from bci_server.recordings.xdf.chunks import BOUNDARY, Tag, chunk, pack_numbers, pack_text
from bci_server.sessions.requests import DecideRequest
from bci_server.sessions.storage.sample_times import measured_times
from bci_server.sessions.storage.xdf_headers import (
    EEG,
    EVENTS,
    JOURNAL,
    MARKERS,
    STAMPS,
    STREAMS,
    footer,
    preamble,
)

INTERVAL = 0.2
"""Seconds between writes."""
HOLD = 0.3
"""Seconds for which samples wait for later ones to show how late they came. With `INTERVAL`, the
most that a kill can take from the recorder."""
MAX_PENDING = 64 * 2**20
"""Bytes that may wait for the disk: two minutes of 64 channels at 1 kHz."""


class _Pending(NamedTuple):
    since: float
    stream: int
    time: float
    item: Chunk | str


def create_file(path: Path) -> FileIO:
    """A new file that only its owner can read."""
    try:
        return FileIO(path, "xb", opener=lambda name, flags: os.open(name, flags, 0o600))
    except FileExistsError:
        raise BciError(f"'{path.name}' already exists. Choose another name.") from None
    except OSError as error:
        raise BciError(f"Can't record to '{path.name}': {error.strerror}.") from None


class Recorder:
    """Takes all that a pipeline takes and gives, in the same order, and never blocks its thread.

    `on_error` is called at most once, from either thread. The file then ends at a whole chunk.
    """

    def __init__(
        self,
        file: Path | FileIO,
        pipeline: Pipeline,
        on_error: Callable[[str], None],
        participant_code: str | None = None,
        task: TaskPlan | None = None,
    ) -> None:
        """Given a file from `create_file`, it never touches the disk from the caller's thread."""
        self._file = create_file(file) if isinstance(file, Path) else file
        self.path, self._on_error = Path(self._file.name), on_error
        self._pipeline, self._layout = pipeline, pipeline.layout
        self._rows = list(range(len(self._layout.ch_names)))
        self._n_samples, self._time = 0, 0.0
        self._first_start: float | None = None
        self._lock, self._done = threading.Lock(), threading.Event()
        self._pending: list[_Pending] = []
        self._size, self._failed = 0, False
        self._spans: dict[int, tuple[float, float, int]] = {}
        self._whole = 0
        self._preamble = preamble(self._layout, _header(pipeline, participant_code, task))
        if snapshot := pipeline.snapshot():
            self.did("restore", snapshot=snapshot)
        if pipeline.model and pipeline.adaptation.paused:
            self.did("pause")
        self._thread = threading.Thread(target=self._run, name="recorder", daemon=True)
        self._thread.start()

    @property
    def seconds(self) -> float:
        """Of signal so far."""
        return self._n_samples / self._layout.sfreq

    @property
    def is_open(self) -> bool:
        return not self._done.is_set()

    def add(self, item: Chunk | Marker) -> None:
        if isinstance(item, Chunk):
            if len(item.times) and not self._done.is_set():
                copy = Chunk(item.data[self._rows], np.array(item.times))
                self._n_samples, self._time = self._n_samples + len(copy.times), copy.times[-1]
                self._put(EEG, self._time, copy)
        elif math.isfinite(item.time + item.duration):
            self._put(MARKERS, item.time, item.text)
            self._note("marker", time=item.time, text=item.text, duration=item.duration)

    def asked(self, marker: Marker, question: DecideRequest, delay: float) -> None:
        self._put(MARKERS, marker.time, marker.text)
        self._note("decide", **asdict(marker), **question.model_dump(), delay=delay)

    def showed(self, frames: Frames) -> None:
        self._note("frames", frames=frames)

    def event(self, event: Event) -> None:
        if self._first_start is None and event["type"] == "prediction":
            self._first_start = event["start"]
        time = event.get("lsl_time")
        self._put(EVENTS, time if isinstance(time, float) else self._time, json.dumps(event))

    def did(
        self,
        action: Action,
        *,
        layout: Layout | None = None,
        label: str = "",
        symbol: str = "",
        seq: int | None = None,
        span: tuple[float, float] | None = None,
        snapshot: dict[str, Array] | None = None,
        duration: float = 0.0,
    ) -> None:
        """Note a call that the pipeline accepted, with that call's arguments."""
        if layout:
            self._follow(layout)
        start = self._first_start or 0.0
        text = label or symbol if snapshot is None else b64encode(pack(snapshot)).decode()
        span = span and (span[0] - start, span[1] - start)
        self._note(action, text=text, seq=seq, span=span, duration=duration)

    def close(self) -> None:
        """Write what is left, and wait until it is on disk."""
        self._done.set()
        if threading.current_thread() is not self._thread:
            self._thread.join()

    def _follow(self, layout: Layout) -> None:
        """An XDF stream has one layout, but a sender may come back with its channels reordered."""
        old, new = self._layout.ch_names, layout.ch_names
        if layout.sfreq != self._layout.sfreq or sorted(old) != sorted(new):
            self._fail("the source came back with other channels or another rate")
        else:
            order = np.argsort(new, kind="stable")[np.argsort(np.argsort(old, kind="stable"))]
            self._rows = order.tolist()

    def _note(self, action: Action, **details: object) -> None:
        entry = Entry.model_validate({"at": self._n_samples, "action": action, **details})
        self._put(JOURNAL, self._time, json.dumps(entry.model_dump(exclude_defaults=True)))

    def _put(self, stream: int, time: float, item: Chunk | str) -> None:
        if self._done.is_set():
            return
        with self._lock:
            self._size += _size(item)
            if fits := self._size <= MAX_PENDING:
                self._pending.append(_Pending(monotonic(), stream, time, item))
        if not fits:
            self._fail("the disk can't keep up")

    def _fail(self, cause: str) -> None:
        with self._lock:
            reported, self._failed = self._failed, True
        self._done.set()
        if not reported:
            self._on_error(
                f"Recording to '{self.path.name}' stopped: {cause}. What was written is kept."
            )

    def _run(self) -> None:
        try:
            with self._file:
                self._write(self._preamble)
                while not self._done.wait(INTERVAL):
                    self._write(self._drain(HOLD))
                self._write(self._drain())
                self._write(b"".join(footer(n, *self._spans.get(n, (0, 0, 0))) for n in STREAMS))
                os.fsync(self._file.fileno())
        except OSError as error:
            self._fail(error.strerror or str(error))
        except Exception as error:
            self._fail(f"internal error {error!r}")
            raise

    def _write(self, content: bytes) -> None:
        try:
            rest = memoryview(content)
            while rest:
                rest = rest[self._file.write(rest) :]
        except OSError:
            with suppress(OSError):
                self._file.truncate(self._whole)
            raise
        self._whole += len(content)

    def _drain(self, hold: float = 0.0) -> bytes:
        """The chunks of the file for all that has waited for `hold` seconds."""
        with self._lock:
            if not self._n_samples and hold:
                return b""
            pending, ripe_at = self._pending, monotonic() - hold
            n_ripe = bisect_right(pending, ripe_at, key=attrgetter("since"))
            ripe, self._pending = pending[:n_ripe], pending[n_ripe:]
            self._size -= sum(_size(each.item) for each in ripe)
        parts: dict[int, list[bytes]] = {stream: [] for stream in STREAMS}
        stamps = np.concatenate([[], *(chunk.times for chunk in _chunks(pending))])
        period = 1 / (self._pipeline.frontend.timing.sfreq or self._layout.sfreq)
        times = measured_times(stamps, period, self._spans.get(EEG, (0, -math.inf))[1])
        if chunks := _chunks(ripe):
            data = np.hstack([each.data for each in chunks])
            count = data.shape[1]
            for stream, values in ((EEG, data), (STAMPS, stamps[None, :count])):
                parts[stream].append(pack_numbers(values, times[:count]))
                self._count(stream, times[0], times[count - 1], count)
        for _, stream, stamp, item in ripe:
            if isinstance(item, str):
                # What came before the first sample has no time yet, and takes that sample's.
                time = stamp or (times[0] if len(times) else 0.0)
                # A trigger has the timestamp of its sample, and must stay on that sample.
                if stream == MARKERS and len(same := np.flatnonzero(stamps == stamp)):
                    time = times[same[0]]
                parts[stream].append(pack_text(item, time))
                self._count(stream, time, time, 1)
        # In this order, wherever a kill cuts the file, what is left decodes as the session did.
        order = (JOURNAL, MARKERS, STAMPS, EEG, EVENTS)
        content = b"".join(chunk(Tag.SAMPLES, part, n) for n in order for part in parts[n])
        return content and content + chunk(Tag.BOUNDARY, BOUNDARY)

    def _count(self, stream: int, first: float, last: float, count: int) -> None:
        first, _, before = self._spans.get(stream, (first, last, 0))
        self._spans[stream] = (first, last, before + count)


def _size(item: Chunk | str) -> int:
    return item.data.nbytes if isinstance(item, Chunk) else len(item)


def _chunks(pending: list[_Pending]) -> list[Chunk]:
    return [each.item for each in pending if isinstance(each.item, Chunk)]


def _header(pipeline: Pipeline, code: str | None, task: TaskPlan | None) -> Header:
    model = pipeline.model
    return Header(
        model=model.spec.name if model else "",
        sha256=model.sha256 if model else "",
        spec=model.spec if model else None,
        settings=pipeline.settings,
        jitter=pipeline.layout.jitter,
        sfreq_is_fixed=pipeline.layout.sfreq_is_fixed,
        seq=pipeline.seq,
        participant_code=code,
        date=datetime.now().astimezone(),
        amplifier=pipeline.layout.amplifier,
        task=task,
    )
