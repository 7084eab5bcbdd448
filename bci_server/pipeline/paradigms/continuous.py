"""For free-running models, such as motor imagery: commands, and a decision for each trial."""

import weakref
from collections.abc import Iterator, Sequence
from dataclasses import replace
from math import isfinite

import numpy as np

from bci_server.pipeline.adaptation.labels import ABORT
from bci_server.pipeline.data import Array, Decoded, Marker, Window
from bci_server.pipeline.decisions.commands import Commander
from bci_server.pipeline.decisions.effort import EffortCommander
from bci_server.pipeline.decisions.evidence import pool
from bci_server.pipeline.decisions.trials import OpenTrial, Trials
from bci_server.pipeline.events import Event, status
from bci_server.pipeline.paradigms.paradigm import Paradigm
from bci_server.pipeline.predictor import Predictor
from bci_server.pipeline.preprocessing.window_buffer import WindowBuffer


class Continuous(Paradigm):
    def __init__(self, predictor: Predictor, buffered: float = 0.0) -> None:
        """`buffered` is how many seconds of signal to keep from before the newest window."""
        super().__init__(predictor)
        spec, step = predictor.spec, predictor.step
        seconds = spec.preprocessing.window + (buffered or 2 * step)
        self.signal = WindowBuffer(spec.preprocessing, seconds)
        self._newest: Window | None = None
        confidence = predictor.settings.confidence or spec.commands.confidence
        self.commands = spec.commands.model_copy(update={"confidence": confidence})
        self.commander = Commander(self.commands, predictor.classes, step)
        if spec.effort:
            self.commander = EffortCommander(self.commands, predictor.classes, step, spec.effort)
        # Weak, since a cycle would keep an ended session's buffers until a full collection.
        self._trials = Trials(predictor, confidence, weakref.proxy(self))

    @property
    def undecided_since(self) -> float:
        return self._trials.undecided_since

    def score_trial(self, windows: Sequence[Decoded]) -> Array:
        """Logits (n_classes,) from a trial's usable windows."""
        return pool(windows, self.predictor.spec.decisions, self.predictor.step)

    def decide(self, start: float, within: float | None, among: Sequence[str] | None) -> OpenTrial:
        return self._trials.begin(start, within, among)

    def on_marker(self, marker: Marker) -> Iterator[Event]:
        if marker.text == ABORT:
            self._trials.abort(marker.time)
        elif self._opens_trial(marker):
            yield from self._trials.ask(marker, self.predictor.labels.class_of(marker.text))

    def on_expired(self, marker: Marker) -> Iterator[Event]:
        """Answer its trial at once, so that nothing waits for it."""
        if self._opens_trial(marker):
            window = self._newest
            time = marker.time + (window.end - window.lsl_time if window else 0)
            truth = self.predictor.labels.class_of(marker.text)
            yield self._trials.abstain(time if isfinite(time) else 0.0, truth)

    def on_prediction(self, decoded: Decoded, window: Window) -> Iterator[Event]:
        self.signal.add(window)
        self._newest = window
        calibration, commands = self.predictor.calibration, self.commander(decoded)
        if calibration.allows_commands:
            yield from commands
        yield from self._trials.hear(decoded)
        for news in calibration.news():
            yield status("warning", news, decoded.seq)
        if self.predictor.settings.evidence:
            yield self.commander.progress(decoded)
            yield from self._trials.progress(decoded)

    def interrupt(self) -> None:
        """Open trials keep what they have, and wait for their deadline."""
        self.signal.cut()
        self.commander.reset()

    def finish(self) -> Sequence[Event]:
        return self._trials.finish()

    def _opens_trial(self, marker: Marker) -> bool:
        asks = marker.text.partition("/")[0] == "decide"
        return asks or self.predictor.labels.class_of(marker.text) is not None

    def decode_from(self, start: float, decoded: Decoded) -> Decoded:
        """A trial's first window, decoded again from the very moment that its signal counts."""
        preprocessing = self.predictor.spec.preprocessing
        data = self.signal.take(start, start + preprocessing.window)
        whole = data is not None and data.shape == preprocessing.shape
        # Windows that each had their own baseline taken off don't join up.
        if not (whole and self._newest) or preprocessing.baseline:
            return decoded
        moved = self.predictor.peek(replace(self._newest, data=np.array(data)))
        return replace(moved, start=start, end=decoded.end, lsl_time=decoded.lsl_time, bad=False)
