"""Turns chunks and markers into windows, in training as in serving.

One clock feeds two branches: the model's channels, and every channel for the detectors.
"""

from collections.abc import Callable, Iterator
from math import floor

import numpy as np

from bci_server.errors import BciError
from bci_server.pipeline.clock.gaps import Break, TimedSamples
from bci_server.pipeline.clock.sender import Retuned, Sender
from bci_server.pipeline.clock.timing import Note, Timing
from bci_server.pipeline.data import Array, Chunk, Layout, Marker
from bci_server.pipeline.model.spec import Preprocessing
from bci_server.pipeline.preprocessing.presence import Presence, PresenceChange
from bci_server.pipeline.preprocessing.segment import MAX_BLOCK
from bci_server.pipeline.preprocessing.windowing import RAW_STEP, Cut, RawWindower, Windower

SFREQ_RANGE = (100, 40_000)
LATEST = 1e12  # Seconds. No clock reads more.


class Frontend:
    def __init__(
        self,
        preprocessing: Preprocessing | None,
        layout: Layout,
        step: float | None = None,
        marker_offset: float = 0.0,
        raw: bool = False,
        blocks: bool = False,
    ) -> None:
        """It gives a `Window` as the preprocessing says, and with `raw` a `RawWindow` each step.

        `blocks` adds a `RawBlock` ten times a second.
        """
        self.step = step = self.step_for(preprocessing, step)
        self._model = Windower(preprocessing, step, marker_offset) if preprocessing else None
        self._raw = RawWindower(step, marker_offset, blocks) if raw or not preprocessing else None
        self._branches = [branch for branch in (self._model, self._raw) if branch]
        self.aligner = self._branches[0].aligner
        self.presence = Presence()
        self.rewind(layout)

    @staticmethod
    def step_for(preprocessing: Preprocessing | None, chosen: float | None) -> float:
        """Seconds between the windows that no marker sets off."""
        runs_freely = preprocessing and preprocessing.trigger is None
        return chosen or (preprocessing.step if preprocessing and runs_freely else RAW_STEP)

    def rewind(self, layout: Layout) -> None:
        """Begin another recording of the same person: time counts from 0 again."""
        self._adopt(layout)
        self._sender = Sender(layout)
        for branch in self._branches:
            branch.rewind(self.sfreq)
        self.presence.rewind()
        self.presence.interrupt(len(layout.ch_names), self.sfreq)

    def restart(self, layout: Layout | None = None) -> None:
        """Treat the next sample as following a gap, whatever its timestamp."""
        self._adopt(layout or self.layout)
        # Its clock is learnt afresh, as it will be when a recording from here on is decoded.
        self._sender = Sender(self.layout, self._sender)
        self._interrupt()

    def cut_interims(self, next_interim: Callable[[float], float]) -> None:
        """Also give an `Interim` at each start that this names, given the last window's."""
        self._branches[0].next_interim = next_interim

    def restore(self, snapshot: dict[str, Array]) -> None:
        """Take up a profile's alignment."""
        if self.aligner:
            self.aligner.restore(snapshot)
            self._branches[0].checkpoints.clear()

    @property
    def now(self) -> float:
        """The end of the newest sample, in the seconds of `Window.start`."""
        return self._branches[0].segment.end

    @property
    def newest(self) -> float:
        """When the newest sample was measured, on the chunks' clock; -inf after a restart."""
        return self._branches[0].segment.newest

    @property
    def sfreq(self) -> float:
        """The input rate in use: the layout's, unless the timestamps clearly show another."""
        return self._sender.sfreq

    @property
    def timing(self) -> Timing:
        return self._sender.timing

    @property
    def ch_names(self) -> tuple[str, ...]:
        """The channels that the model uses; with no model, all."""
        return self._branches[0].ch_names

    @property
    def absent(self) -> tuple[str, ...]:
        """The model's channels that the cap lacks."""
        return self._branches[0].montage.absent

    @property
    def channel_faults(self) -> dict[str, list[str]]:
        """Each channel that is judged, with its faults in the newest window."""
        used, measured = self._branches[0].channel_faults, self._branches[-1].channel_faults
        # A marker-locked model has no window before the first marker, and may have an old one.
        return measured if self._branches[0].is_marker_locked else measured | used

    @property
    def samples_needed(self) -> int:
        """Input samples until the next window can be complete."""
        return min(branch.samples_needed(self._sender.n_held) for branch in self._branches)

    def stream(self, item: Chunk | Marker) -> Iterator[Cut | PresenceChange | Break | Note]:
        """Whatever this item completes, in the order of time."""
        if isinstance(item, Marker):
            yield from self._branches[0].mark(item)
            return
        for output in self._sender.follow(*self._check(item)):
            if isinstance(output, TimedSamples):
                yield from self._append(output)
                continue
            if not isinstance(output, Note):
                self._interrupt()
            if not isinstance(output, Retuned):
                yield output

    def _append(self, run: TimedSamples) -> Iterator[Cut | PresenceChange]:
        """Presence reads ahead, and the branches catch up with each change before it applies."""
        at = 0
        for stop, change in self.presence.follow(run.data):
            yield from self._cut(run, at, stop)
            for branch in self._branches:
                branch.on_presence(change)
            yield change
            at = stop
        yield from self._cut(run, at, len(run.times))

    def _cut(self, run: TimedSamples, at: int, stop: int) -> Iterator[Cut]:
        while at < stop:
            most = min(stop - at, floor(MAX_BLOCK * self.sfreq))
            # The branches go in step, so that their windows' order doesn't depend on the chunks.
            size = min(most, self._raw.samples_needed()) if self._raw else most
            for branch in self._branches:
                yield from branch.append(run, slice(at, at + size))
            at += size

    def _interrupt(self) -> None:
        for branch in self._branches:
            branch.interrupt(self.sfreq)
        self.presence.interrupt(len(self.layout.ch_names), self.sfreq)

    def _adopt(self, layout: Layout) -> None:
        if not SFREQ_RANGE[0] <= layout.sfreq <= SFREQ_RANGE[1]:
            raise BciError(
                f"'{layout.name}' runs at {layout.sfreq:g} Hz.",
                f"Set the amplifier to a rate from {SFREQ_RANGE[0]} to {SFREQ_RANGE[1]} Hz.",
            )
        for branch in self._branches:
            branch.adopt(layout)
        self.layout = layout

    def _check(self, chunk: Chunk) -> tuple[Array, Array]:
        data, stamps = np.asarray(chunk.data), np.asarray(chunk.times, dtype=float)
        if stamps.ndim != 1 or data.shape != (len(self.layout.ch_names), len(stamps)):
            raise BciError(
                f"A chunk has data of shape {data.shape} and {stamps.size} times. Give "
                f"({len(self.layout.ch_names)}, n_samples) with one time for each sample."
            )
        if np.vdot(stamps, stamps) < LATEST**2:
            return data, stamps
        # A sample with no time can't be placed; leaving it out shows as a gap.
        timed = np.abs(stamps) < LATEST
        return data[:, timed], stamps[timed]
