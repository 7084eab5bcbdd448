"""Which windows a marker labels."""

import re
from bisect import bisect_right, insort
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from math import inf
from typing import Protocol

from bci_server.errors import BciError
from bci_server.pipeline.data import Marker
from bci_server.pipeline.model.spec import Trial

SLACK = 0.005  # Seconds: a cue and a window's edge are both rounded to a sample.
MAX_CUES = 10_000
ABORT = "abort/trial"
"""The marker that ends a trial early, because its cue has left the screen."""


class Span(Protocol):
    @property
    def start(self) -> float: ...
    @property
    def end(self) -> float: ...
    @property
    def marker(self) -> str | None: ...


@dataclass(frozen=True)
class Cue:
    label: str
    time: float
    end: float = field(compare=False)
    """It is the same cue if it is cut short."""


class Labels:
    """A marker labels its own window, or the free-running windows wholly within its trial."""

    def __init__(self, classes: Sequence[str], mapping: Mapping[str, str], trial: Trial) -> None:
        if strangers := sorted(set(mapping.values()) - set(classes)):
            raise BciError(
                f"Labels map to {', '.join(strangers)}, but the classes are {', '.join(classes)}."
            )
        self._mapping = {name: name for name in classes} | dict(mapping)
        self._loose = {_loosely(text): name for text, name in self._mapping.items()}
        # A class's name is a word, in any case. Codes such as `R` and `r` may differ.
        self._words = {name.casefold(): name for name in classes}
        self._trial = trial
        self._cues: list[Cue] = []

    def class_of(self, text: str) -> str | None:
        exact = self._mapping.get(text) or self._mapping.get(text.partition("/")[0])
        return exact or self._loose.get(_loosely(text)) or self._words.get(text.casefold())

    def add(self, marker: Marker) -> Cue | None:
        """Note a marker whose time is in the seconds of `Window.start`."""
        if marker.text == ABORT and self._cues and self._cues[-1].time < marker.time:
            self._cues[-1] = replace(self._cues[-1], end=min(self._cues[-1].end, marker.time))
        label = self.class_of(marker.text)
        if label is None:
            return None
        length = min(marker.duration or inf, self._trial.end or inf)
        cue = Cue(label, marker.time, marker.time + length)
        insort(self._cues, cue, key=lambda cue: cue.time)
        del self._cues[:-MAX_CUES]
        return cue

    def of(self, window: Span) -> Cue | None:
        if window.marker is not None:
            label = self.class_of(window.marker)
            return None if label is None else Cue(label, window.start, window.end)
        # The newest cue before the window's end: an older one's trial is over.
        index = bisect_right(self._cues, window.end - SLACK, key=lambda cue: cue.time)
        if not index:
            return None
        cue = self._cues[index - 1]
        inside = cue.time + self._trial.start <= window.start + SLACK
        return cue if inside and window.end <= cue.end + SLACK else None

    def forget(self, time: float) -> None:
        """Drop the cues that no window from this time on can have."""
        del self._cues[: max(0, bisect_right(self._cues, time, key=lambda cue: cue.time) - 1)]

    def clear(self) -> None:
        self._cues.clear()


@lru_cache(maxsize=256)
def _loosely(text: str) -> str:
    """The same for a code however a format spells it: `Stimulus/S  1` and `S 1`, `2.0` and `2`."""
    text = re.sub(r"^(Stimulus|Response|Comment)/", "", " ".join(text.split()))
    return re.sub(r"^(-?\d+)\.0*$", r"\1", text)
