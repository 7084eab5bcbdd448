"""What a free-running model's windows add up to: commands, and a decision for each trial."""

import weakref
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import cast

import numpy as np

from bci_server.pipeline.commands import Commander, LookingCommander
from bci_server.pipeline.events import Event, Status
from bci_server.pipeline.evidence import pool
from bci_server.pipeline.flicker import LONGEST, Flicker
from bci_server.pipeline.history import Decoded, History
from bci_server.pipeline.rates import RateCheck
from bci_server.pipeline.segment import LATE_MARKER
from bci_server.pipeline.settings import Settings
from bci_server.pipeline.spec import Spec
from bci_server.pipeline.stream import Array
from bci_server.pipeline.tape import Tape
from bci_server.pipeline.trials import Trials
from bci_server.pipeline.window import Window


class Control:
    def __init__(
        self,
        spec: Spec,
        settings: Settings,
        classes: tuple[str, ...],
        history: History,
        peek: Callable[[Window], Decoded],
    ) -> None:
        """`peek` decodes a window without publishing it or learning from it."""
        preprocessing, rates = spec.preprocessing, settings.frequencies or spec.frequencies
        self._preprocessing, self._peek, self._shows = preprocessing, peek, settings.evidence
        step = settings.step or preprocessing.step
        confidence = settings.confidence or spec.commands.confidence
        commands = spec.commands.model_copy(update={"confidence": confidence})
        held = max(LONGEST, LATE_MARKER) if rates else 2 * step
        self._tape = Tape(preprocessing, preprocessing.window + held)
        self._newest: Window | None = None
        self._rate_check = RateCheck(rates, preprocessing.sfreq, self._tape)

        self._flicker: Flicker | None = None
        self._commander = Commander(commands, classes, step, spec.effort)
        weigh: Callable[..., Array] = partial(pool, settings=spec.decisions, step=step)
        if len(classes) == len(rates) + 1 and len(preprocessing.bands) == 1:
            self._flicker = Flicker(preprocessing, rates, step, self._tape)
            weigh = self._flicker.weigh
            if spec.coherent_commands:
                self._commander = LookingCommander(commands, classes, step, weigh)
        this = cast(Control, weakref.proxy(self))  # Weak, to make no reference cycle.
        moved_to = partial(Control._moved_to, this)
        self.trials = Trials(spec, classes, step, confidence, history, weigh, moved_to)

    def __call__(self, window: Window, decoded: Decoded) -> Iterator[Event]:
        self._tape.add(window)
        self._newest = window
        yield from self._commander(decoded)
        yield from self.trials.hear(decoded)
        if self._shows:
            yield self._commander.progress(decoded)
            yield from self.trials.progress(decoded)
        for news in self._rate_check(window.end):
            yield Status(type="status", seq=decoded.seq, state="warning", message=news)
        if self._flicker:
            self._flicker.learn(decoded)

    def interrupt(self) -> None:
        """The signal broke. Open trials keep what they have, and wait for their deadline."""
        self._tape.cut()
        self._commander.reset()

    def snapshot(self) -> dict[str, Array]:
        return self._flicker.snapshot() if self._flicker else {}

    def restore(self, snapshot: dict[str, Array]) -> None:
        if self._flicker:
            self._flicker.restore(snapshot)

    def _moved_to(self, start: float, decoded: Decoded) -> Decoded:
        """A trial's first window, decoded again from the very moment that its signal counts."""
        preprocessing = self._preprocessing
        data = self._tape.take(start, start + preprocessing.window)
        whole = data is not None and data.shape == preprocessing.shape
        # Windows that each had their own baseline taken off don't join up.
        if not (whole and self._newest) or preprocessing.baseline:
            return decoded
        moved = self._peek(replace(self._newest, data=np.array(data)))
        return replace(moved, start=start, end=decoded.end, lsl_time=decoded.lsl_time, bad=False)
