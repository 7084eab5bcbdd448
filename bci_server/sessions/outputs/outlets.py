"""Publishes a session's results as LSL streams."""

from collections import deque
from collections.abc import Sequence
from typing import Any

from bci_server.pipeline.events import Event
from bci_server.sources.lsl.library import pylsl

_BUFFER = 60  # A minute's for each reader, rather than liblsl's six.
_REVISABLE = 1000  # Selections.


class Outlets:
    """`NAME-predictions` has one channel a class, and the others are marker streams.

    Samples are stamped with their event's `lsl_time`, so they line up with the EEG in LabRecorder.
    A revision has the stamp of the selection that it corrects.
    """

    def __init__(self, name: str, classes: Sequence[str], spells: bool) -> None:
        predictions = _info(f"{name}-predictions", "Probabilities", len(classes), "float32")
        predictions.set_channel_labels(list(classes))
        self._predictions = pylsl().StreamOutlet(predictions, max_buffered=_BUFFER)
        self._markers = {
            kind: pylsl().StreamOutlet(
                _info(f"{name}-{kind}", "Markers", 1, "string"), max_buffered=_BUFFER
            )
            for kind in ("commands", "revisions" if spells else "decisions")
        }
        self._selections: deque[tuple[int, float]] = deque(maxlen=_REVISABLE)

    def publish(self, event: Event) -> None:
        if event["type"] == "prediction":
            self._predictions.push_sample(list(event["probabilities"].values()), event["lsl_time"])
        elif event["type"] == "command":
            self._send("commands", event["label"], event["lsl_time"])
        elif event["type"] == "decision":
            self._send("decisions", event["label"] or "", event["lsl_time"])
        elif event["type"] == "selection":
            self._selections.append((event["seq"], event["lsl_time"]))
            if event["response"]:
                self._send("commands", event["symbol"], event["lsl_time"])
        elif event["type"] == "revision":
            self._send("revisions", event["symbol"], dict(self._selections).get(event["selection"]))

    def _send(self, kind: str, text: str, time: float | None) -> None:
        self._markers[kind].push_sample([text], time or 0.0)  # To liblsl, 0 is now.


def _info(name: str, kind: str, n_channels: int, form: str) -> Any:
    # The source id stays the same, so readers reconnect by themselves after a restart.
    info = pylsl().StreamInfo(name, kind, n_channels, 0, form, f"bci-server/{name}")
    info.desc().append_child_value("manufacturer", "bci-server")
    return info
