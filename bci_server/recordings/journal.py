"""What a session's recording holds beyond its signal, so that decoding it gives the same events.

The journal lists everything that reached the pipeline other than samples, each entry with the
number of samples that came before it.
"""

from base64 import b64decode
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from itertools import pairwise
from typing import TYPE_CHECKING, Literal, Self

from pydantic import Field, TypeAdapter

from bci_server.errors import BciError
from bci_server.models import heir
from bci_server.pipeline.data import Chunk, Marker
from bci_server.pipeline.events import Event
from bci_server.pipeline.keyboard.display import Prompt
from bci_server.pipeline.model.spec import Frozen, Spec
from bci_server.pipeline.settings import Settings
from bci_server.pipeline.snapshot import detector_part, unpack
from bci_server.recordings.task import Frames, TaskPlan

if TYPE_CHECKING:
    from bci_server.pipeline.pipeline import Pipeline

FORMAT_VERSION = 4
"""2 added trials, the model's metadata, the participant's code, and sessions with no model.
3 removed the jitter from the EEG's timestamps, and keeps those that arrived in a stream.
4 added the date, the amplifier, the task and its frames, abandoned trials, skipped signal,
and more settings."""
HEADER_TAG = "bci_server"
JOURNAL_TYPE = "Journal"
STAMPS_TYPE = "Timestamps"

Action = Literal[
    "marker", "restart", "decide", "abandon", "finish", "restore", "key", "prompt",  # Any model.
    "feedback", "confirm", "pause", "resume", "reset",  # Only the one that was recorded.
    "behind", "skipped",  # The same. It didn't decode the samples between these two.
    "frames",  # For the report alone.
]  # fmt: skip
_FOR_ANY_MODEL = ("marker", "restart", "decide", "abandon", "finish", "restore", "key", "prompt")

_PROMPT = TypeAdapter(Prompt)


class Header(Frozen):
    """Stored as JSON in the XDF file's header."""

    format_version: int = FORMAT_VERSION
    model: str = ""
    """Empty if the session had none."""
    sha256: str = ""
    spec: Spec | None = None
    settings: Settings
    jitter: float
    sfreq_is_fixed: bool = False
    seq: int = 0
    """The session's last prediction before the recording began."""
    participant_code: str | None = None
    date: datetime | None = None
    """When the recording began, in the server's time zone."""
    amplifier: str = ""
    task: TaskPlan | None = None


class Entry(Frozen):
    """Stored as JSON, one for each sample of the journal stream."""

    at: int = Field(ge=0)
    action: Action
    time: float = 0.0
    text: str = ""
    """A marker's text, a label, a symbol, a key, a prompt as JSON, or a packed snapshot."""
    duration: float = 0.0
    seq: int | None = None
    span: tuple[float, float] | None = None
    """In seconds after the start of the first recorded prediction."""
    among: tuple[str, ...] | None = None
    within: float | None = None
    truth: str | None = None
    delay: float = 0.0
    """From the newest sample to the start of the trial."""
    frames: Frames | None = None


@dataclass(frozen=True)
class Journal:
    header: Header
    entries: list[Entry]

    @classmethod
    def parse(cls, header: str, texts: Iterable[bytes]) -> Self:
        """Snapshots are checked too, so that damage shows now and not partway through a replay."""
        entries = [Entry.model_validate_json(text) for text in texts]
        if any(entry.at > later.at for entry, later in pairwise(entries)):
            raise ValueError("its entries are out of order")
        for entry in entries:
            if entry.action == "restore":
                unpack(b64decode(entry.text))
            elif entry.action == "prompt":
                _PROMPT.validate_json(entry.text)
        return cls(Header.model_validate_json(header), entries)

    @property
    def markers(self) -> list[Marker]:
        """With each trial that a client opened, as the marker that would open it."""
        return [_marker(entry) for entry in self.entries if entry.action in ("marker", "decide")]

    @property
    def frames(self) -> Frames:
        return next((entry.frames for entry in reversed(self.entries) if entry.frames), Frames())

    def replay(self, chunks: Iterator[Chunk], pipeline: "Pipeline") -> Iterator[Event]:
        # Feedback and most of a snapshot speak of one model's windows, and mean nothing to another.
        model = pipeline.model
        same = model is not None and heir(self.header.sha256, model) is model
        same &= pipeline.settings.step == self.header.settings.step
        entries = [e for e in self.entries if same or e.action in _FOR_ANY_MODEL]
        if pipeline.seq:  # A later file of one session carries on from the earlier ones.
            entries = [e for e in entries if e.at or e.action != "restore"]
        seq, start, is_behind = pipeline.seq, None, False
        for given in interleave(chunks, deque(entries)):
            item = (
                _marker(given) if isinstance(given, Entry) and given.action == "marker" else given
            )
            if isinstance(item, Entry):
                # As in the session, a refused label changes nothing.
                with suppress(BciError):
                    if item.action == "restore":
                        learnt = unpack(b64decode(item.text))
                        pipeline.restore(learnt if same else detector_part(learnt))
                    elif item.action in ("behind", "skipped"):
                        is_behind = item.action == "behind"
                    else:
                        yield from self._apply(item, pipeline, seq, start or 0.0)
                continue
            if is_behind and isinstance(item, Chunk):
                continue
            for event in pipeline.stream(item):
                if start is None and event["type"] == "prediction":
                    start = event["start"]
                yield event

    def _apply(self, entry: Entry, pipeline: "Pipeline", base: int, start: float) -> list[Event]:
        if entry.seq is not None and entry.seq <= self.header.seq:
            return []
        seq = None if entry.seq is None else entry.seq - self.header.seq + base
        match entry.action:
            case "feedback":
                span = entry.span and (entry.span[0] + start, entry.span[1] + start)
                return pipeline.feedback(entry.text, seq, span)
            case "confirm":
                return pipeline.confirm(entry.text, seq)
            case "decide":
                pipeline.decide(entry.among, entry.within, entry.truth, entry.delay)
            case "abandon":
                pipeline.abandon(entry.duration)
            case "key":
                return [pipeline.press(entry.text)]
            case "prompt":
                pipeline.keyboard.expect(_PROMPT.validate_json(entry.text))
            case "finish":
                return pipeline.finish()
            case "restart":
                pipeline.restart()
            case "frames":
                pass
            case _:
                getattr(pipeline.adaptation, entry.action)()
        return []


def _marker(entry: Entry) -> Marker:
    return Marker(entry.time, entry.text, entry.duration)


def interleave(chunks: Iterator[Chunk], entries: deque[Entry]) -> Iterator[Chunk | Entry]:
    """Each entry comes after as many samples as it did live."""

    def due(at: int) -> Iterator[Entry]:
        while entries and entries[0].at <= at:
            yield entries.popleft()

    at = 0
    for chunk in chunks:
        first, stop = at, at + len(chunk.times)
        while at < stop:
            yield from due(at)
            until = min(entries[0].at, stop) if entries else stop
            part = slice(at - first, until - first)
            yield Chunk(chunk.data[:, part], chunk.times[part])
            at = until
    yield from due(at)
