"""Publishes a session's predictions and commands as LSL streams."""

from collections.abc import Sequence
from typing import Any

from bci_server.pipeline.events import Event
from bci_server.sources.lsl.library import pylsl


class Outlets:
    """`NAME-predictions` has one channel a class; `NAME-commands` is a marker stream.

    Both are stamped with the event's `lsl_time`, so they line up with the EEG in LabRecorder.
    """

    def __init__(self, name: str, classes: Sequence[str]) -> None:
        predictions = _info(f"{name}-predictions", "Probabilities", len(classes), "float32")
        predictions.set_channel_labels(list(classes))
        # A minute's buffer for each reader, rather than liblsl's six.
        self._predictions = pylsl().StreamOutlet(predictions, max_buffered=60)
        commands = _info(f"{name}-commands", "Markers", 1, "string")
        self._commands = pylsl().StreamOutlet(commands, max_buffered=60)

    def publish(self, event: Event) -> None:
        if event["type"] == "prediction":
            self._predictions.push_sample(list(event["probabilities"].values()), event["lsl_time"])
        elif event["type"] == "command":
            self._commands.push_sample([event["label"]], event["lsl_time"])
        elif event["type"] == "selection":
            self._commands.push_sample([event["symbol"]], event["lsl_time"])


def _info(name: str, kind: str, n_channels: int, form: str) -> Any:
    # The source id stays the same, so readers reconnect by themselves after a restart.
    info = pylsl().StreamInfo(name, kind, n_channels, 0, form, f"bci-server/{name}")
    info.desc().append_child_value("manufacturer", "bci-server")
    return info
