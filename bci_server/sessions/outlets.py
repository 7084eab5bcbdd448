"""Publishes a session's predictions, commands and decisions as LSL streams."""

from collections.abc import Sequence
from typing import Any

from bci_server.published import News
from bci_server.sources.lsl.library import pylsl


class Outlets:
    """`NAME-predictions` has one channel a class; `NAME-commands` and `-decisions` are markers.

    Samples are stamped as the newest window is, so they line up with the EEG in LabRecorder.
    """

    def __init__(self, name: str, classes: Sequence[str]) -> None:
        predictions = _info(f"{name}-predictions", "Probabilities", len(classes), "float32")
        predictions.set_channel_labels(list(classes))
        # A minute's buffer for each reader, rather than liblsl's six.
        self._predictions = pylsl().StreamOutlet(predictions, max_buffered=60)
        commands = _info(f"{name}-commands", "Markers", 1, "string")
        self._commands = pylsl().StreamOutlet(commands, max_buffered=60)
        decisions = _info(f"{name}-decisions", "Markers", 1, "string")
        self._decisions = pylsl().StreamOutlet(decisions, max_buffered=60)
        self._stamp = 0.0  # To liblsl, that is now.

    def publish(self, event: News) -> None:
        if event["type"] == "prediction":
            self._stamp = event["lsl_time"]
            self._predictions.push_sample(list(event["probabilities"].values()), event["lsl_time"])
        elif event["type"] == "command":
            self._commands.push_sample([event["label"]], event["lsl_time"])
        elif event["type"] == "selection" and event.get("response", True):
            self._commands.push_sample([event["symbol"]], event["lsl_time"])
        elif event["type"] == "decision":
            self._decisions.push_sample([event["label"] or ""], self._stamp)


def _info(name: str, kind: str, n_channels: int, form: str) -> Any:
    # The source id stays the same, so readers reconnect by themselves after a restart.
    info = pylsl().StreamInfo(name, kind, n_channels, 0, form, f"bci-server/{name}")
    info.desc().append_child_value("manufacturer", "bci-server")
    return info
