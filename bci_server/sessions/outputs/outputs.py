"""Everywhere that a session's signal and events go. Nothing here waits for them."""

import logging
from typing import Any

from bci_server.pipeline.data import Chunk, Marker
from bci_server.pipeline.events import Event
from bci_server.recordings.journal import Action
from bci_server.scoring.totals import RunningTotals
from bci_server.sessions.outputs.feed import Feed
from bci_server.sessions.outputs.monitor import Monitor
from bci_server.sessions.outputs.outlets import Outlets
from bci_server.sessions.requests import DecideRequest
from bci_server.sessions.services import Services
from bci_server.sessions.storage.recorder import Recorder
from bci_server.sessions.tasks.task import Task
from bci_server.sources.lsl.library import local_clock

log = logging.getLogger(__name__)
_LEVELS = {
    "failed": logging.ERROR,
    **dict.fromkeys(
        ("stalled", "clock", "loss", "warning", "behind", "overloaded"), logging.WARNING
    ),
    **dict.fromkeys(("waiting", "running", "finished", "closed", "recording"), logging.INFO),
}


class Outputs:
    def __init__(self, session_id: str, feed: Feed, services: Services) -> None:
        self.recorder: Recorder | None = None
        self.task: Task | None = None
        """The one that is running."""
        self.totals = RunningTotals()
        self.outlets: Outlets | None = None
        self.monitors: tuple[Monitor, ...] = ()
        """Replaced whole, so that the event loop needs no lock to change it."""
        self.latency: float | None = None
        self._id, self._feed, self._metrics = session_id, feed, services.metrics
        self._config = services.config

    @property
    def recorders(self) -> list[Recorder]:
        """The session's own and its task's."""
        return [each for each in (self.recorder, self.task and self.task.recorder) if each]

    def signal(self, item: Chunk | Marker) -> None:
        if isinstance(item, Chunk):
            self._metrics.samples.inc(len(item.times))
            self.totals.n_samples += len(item.times)
        else:
            self._score(item)
        for monitor in self.monitors:
            monitor.add(item)
        for recorder in self.recorders:
            recorder.add(item)

    def did(self, action: Action, **arguments: Any) -> None:
        """Note a call on the pipeline, so that the recording decodes the same."""
        for recorder in self.recorders:
            recorder.did(action, **arguments)

    def asked(self, marker: Marker, question: DecideRequest, delay: float) -> None:
        """Note a trial that a client opened. Watchers and other programs see it as a marker."""
        for monitor in self.monitors:
            monitor.add(marker)
        self._score(marker)
        for recorder in self.recorders:
            recorder.asked(marker, question, delay)

    def publish(self, event: Event, *, last: bool = False) -> None:
        if self._feed.ended:
            return
        if event["type"] == "status":
            state, message = event["state"], event["message"]
            self._metrics.statuses.labels(state).inc()
            # %r, since a stream's name could hold line breaks or terminal escapes.
            log.log(
                _LEVELS.get(state, logging.DEBUG), "Session %s: %s: %r", self._id, state, message
            )
            event["message"] = self._config.without_paths(message)
        self._feed.publish(event, last=last)
        if self.outlets:
            self.outlets.publish(event)
        self._score(event)
        for recorder in self.recorders:
            recorder.event(event)
        if event["type"] == "prediction":
            self.latency = max(0.0, local_clock() - event["lsl_time"])
            self._metrics.latency.observe(self.latency)
            self._metrics.predictions.labels(event["quality"]).inc()

    def _score(self, item: Event | Marker) -> None:
        self.totals.add(item)
        if self.task:
            self.task.add(item)
