"""Writes a session to one XDF file, from a thread of its own."""

import json
import math
import os
import re
import struct
import threading
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from xml.sax.saxutils import escape

import numpy as np

from bci_server.pipeline.errors import BciError
from bci_server.pipeline.events import Event
from bci_server.pipeline.pipeline import Pipeline
from bci_server.pipeline.stream import Array, Chunk, Layout, Marker
from bci_server.sources.files.journal import HEADER_TAG, JOURNAL_TYPE, Action, Entry, Header, pack
from bci_server.sources.files.xdf_chunks import BOUNDARY, MAGIC, Tag, chunk, pack_numbers, pack_text

INTERVAL = 0.2
"""Seconds between writes: the most that a kill can take from the recorder."""
MAX_PENDING = 64 * 2**20
"""Bytes that may wait for the disk: two minutes of 64 channels at 1 kHz."""

_EEG, _MARKERS, _EVENTS, _JOURNAL = _STREAMS = (1, 2, 3, 4)
_NOT_XML = re.compile("[\0-\x1f\ud800-\udfff\ufffe\uffff]")


class Recorder:
    """Takes all that a pipeline takes and gives, in the same order, and never blocks its thread.

    `on_error` is called at most once, from either thread. The file then ends at a whole chunk.
    """

    def __init__(self, path: Path, pipeline: Pipeline, on_error: Callable[[str], None]) -> None:
        self.path, self._on_error = path, on_error
        self._layout = pipeline.layout
        self._rows = list(range(len(self._layout.ch_names)))
        self._n_samples, self._time = 0, 0.0
        self._first_start: float | None = None
        self._lock, self._done = threading.Lock(), threading.Event()
        self._pending: list[tuple[int, float, Chunk | str]] = []
        self._size, self._failed = 0, False
        self._spans: dict[int, tuple[float, float, int]] = {}
        self._whole = 0
        self._preamble = _preamble(pipeline)
        self.did("restore", snapshot=pipeline.snapshot())
        if pipeline.adaptation.paused:
            self.did("pause")
        try:
            self._file = path.open("xb", buffering=0)
        except FileExistsError:
            raise BciError(f"'{path.name}' already exists. Choose another name.") from None
        except OSError as error:
            raise BciError(f"Can't record to '{path.name}': {error.strerror}.") from None
        self._thread = threading.Thread(target=self._run, name="recorder", daemon=True)
        self._thread.start()

    def add(self, item: Chunk | Marker) -> None:
        if isinstance(item, Chunk):
            if len(item.times) and not self._done.is_set():
                copy = Chunk(item.data[self._rows], np.array(item.times))
                self._n_samples, self._time = self._n_samples + len(copy.times), copy.times[-1]
                self._put(_EEG, self._time, copy)
        elif math.isfinite(item.time + item.duration):
            self._put(_MARKERS, item.time, item.text)
            self._note("marker", time=item.time, text=item.text, duration=item.duration)

    def event(self, event: Event) -> None:
        if self._first_start is None and event["type"] == "prediction":
            self._first_start = event["start"]
        time = event.get("lsl_time")
        self._put(_EVENTS, time if isinstance(time, float) else self._time, json.dumps(event))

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
    ) -> None:
        """Note a call that the pipeline accepted, with that call's arguments."""
        if layout:
            self._follow(layout)
        start = self._first_start or 0.0
        text = label or symbol if snapshot is None else pack(snapshot)
        self._note(action, text=text, seq=seq, span=span and (span[0] - start, span[1] - start))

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
        self._put(_JOURNAL, self._time, json.dumps(entry.model_dump(exclude_defaults=True)))

    def _put(self, stream: int, time: float, item: Chunk | str) -> None:
        if self._done.is_set():
            return
        with self._lock:
            self._size += item.data.nbytes if isinstance(item, Chunk) else len(item)
            if fits := self._size <= MAX_PENDING:
                self._pending.append((stream, time, item))
        if not fits:
            self._fail("the disk can't keep up")

    def _fail(self, cause: str) -> None:
        with self._lock:
            reported, self._failed = self._failed, True
        self._done.set()
        if not reported:
            self._on_error(
                f"Recording to '{self.path.name}' stopped: {cause}. What was written is kept, "
                "and decoding goes on."
            )

    def _run(self) -> None:
        try:
            with self._file:
                self._write(self._preamble)
                while not self._done.wait(INTERVAL):
                    self._write(self._drain())
                self._write(self._drain())
                self._write(b"".join(map(self._footer, _STREAMS)))
                os.fsync(self._file.fileno())
        except OSError as error:
            self._fail(error.strerror or str(error))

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

    def _drain(self) -> bytes:
        with self._lock:
            if not self._n_samples and not self._done.is_set():
                return b""
            pending, self._pending, self._size = self._pending, [], 0
        parts: dict[int, list[bytes]] = {stream: [] for stream in _STREAMS}
        if chunks := [item for _, _, item in pending if isinstance(item, Chunk)]:
            times = np.concatenate([each.times for each in chunks])
            parts[_EEG].append(pack_numbers(np.hstack([each.data for each in chunks]), times))
            self._count(_EEG, times[0], times[-1], len(times))
        for stream, stamp, item in pending:
            if isinstance(item, str):
                # What came before the first sample has no time yet, and takes that sample's.
                time = stamp or self._spans.get(_EEG, (0.0,))[0]
                parts[stream].append(pack_text(item, time))
                self._count(stream, time, time, 1)
        # In this order, wherever a kill cuts the file, what is left decodes as the session did.
        order = (_JOURNAL, _MARKERS, _EEG, _EVENTS)
        content = b"".join(chunk(Tag.SAMPLES, part, n) for n in order for part in parts[n])
        return content and content + chunk(Tag.BOUNDARY, BOUNDARY)

    def _count(self, stream: int, first: float, last: float, count: int) -> None:
        first, _, before = self._spans.get(stream, (first, last, 0))
        self._spans[stream] = (first, last, before + count)

    def _footer(self, stream: int) -> bytes:
        first, last, count = self._spans.get(stream, (0, 0, 0))
        fields = _fields(first_timestamp=first, last_timestamp=last, sample_count=count)
        return chunk(Tag.STREAM_FOOTER, _info(fields), stream)


def _preamble(pipeline: Pipeline) -> bytes:
    layout, model = pipeline.layout, pipeline.model
    header = Header(
        model=model.spec.name,
        sha256=model.sha256,
        settings=pipeline.settings,
        jitter=layout.jitter,
        seq=pipeline.seq,
    )
    stored = _fields(version="1.0", **{HEADER_TAG: json.dumps(header.model_dump(mode="json"))})
    channels = "".join(
        f"<channel>{_fields(label=name, type='EEG', unit='microvolts')}</channel>"
        for name in layout.ch_names
    )
    eeg = _fields(
        name=layout.name,
        type="EEG",
        channel_count=len(layout.ch_names),
        nominal_srate=layout.sfreq,
        channel_format="double64",
    )
    text = _fields(channel_count=1, nominal_srate=0, channel_format="string")
    streams = {
        _EEG: f"{eeg}<desc><channels>{channels}</channels></desc>",
        _MARKERS: _fields(name=f"{layout.name}-markers", type="Markers") + text,
        _EVENTS: _fields(name=f"{layout.name}-predictions", type="Predictions") + text,
        _JOURNAL: _fields(name=f"{layout.name}-journal", type=JOURNAL_TYPE) + text,
    }
    parts = [MAGIC, chunk(Tag.FILE_HEADER, _info(stored))]
    for stream, fields in streams.items():
        parts.append(chunk(Tag.STREAM_HEADER, _info(fields), stream))
        # Stamps are already on the server's clock, and readers want to be told so.
        parts.append(chunk(Tag.CLOCK_OFFSET, struct.pack("<dd", 0, 0), stream))
    return b"".join(parts)


def _fields(**values: object) -> str:
    return "".join(
        f"<{name}>{escape(_NOT_XML.sub(' ', str(value)))}</{name}>"
        for name, value in values.items()
    )


def _info(fields: str) -> bytes:
    return f'<?xml version="1.0"?><info>{fields}</info>'.encode()
