"""A recording with its events."""

from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property

from bci_server.diagnostics.checkup import MarkerCounts
from bci_server.diagnostics.outcome import Outcome, marker_counts
from bci_server.diagnostics.signal import SignalQuality, measure
from bci_server.pipeline.events import Event
from bci_server.pipeline.model.spec import Spec
from bci_server.pipeline.settings import Settings
from bci_server.recordings import Recording
from bci_server.scoring.run import Run


class DecodedRun(Run):
    def __init__(
        self,
        recording: Recording,
        spec: Spec | None,
        settings: Settings,
        events: list[Event],
        warnings: Iterable[str] = (),
    ) -> None:
        self.recording, self.warnings = recording, list(warnings)
        # A session's events keep its own stamps, where a file's markers count from its start.
        self._first_stamp = recording.origin if recording.settings else 0.0
        stamped = [replace(m, time=m.time + self._first_stamp) for m in recording.markers]
        task = recording.header.task if recording.header else None
        if task and spec and task.classes and set(task.classes) <= set(spec.classes):
            task = task.model_copy(update={"decoded": True})  # As by a model trained on it since.
        sfreq = recording.layout.sfreq
        super().__init__(spec, settings, sfreq, events, stamped, task, recording.frames)

    @cached_property
    def signal(self) -> SignalQuality:
        return measure(self.recording)

    @property
    def problem(self) -> str:
        return Outcome(self.recording, self.spec, self.events).problem

    @property
    def marker_counts(self) -> MarkerCounts:
        return marker_counts([self.recording], self.spec, [self.settings])

    @property
    def origin(self) -> float:
        """The `start` of the file's first sample: a session may begin to record at any time."""
        return float(self._shifts[:5].max()) + self._first_stamp if self.predictions else 0.0
