"""Publishes a session's results as LSL streams."""

from collections import deque
from collections.abc import Sequence
from math import nan
from typing import Any, cast

from bci_server.errors import BciError
from bci_server.pipeline.detectors.band_power import BANDS
from bci_server.pipeline.electrodes.sites import unique_names
from bci_server.pipeline.events import QUALITY_SCORES, Bands, Event, Prediction
from bci_server.pipeline.pipeline import Pipeline
from bci_server.sources.lsl.library import is_local, open_outlet, pylsl
from bci_server.sources.lsl.private import can_filter

_BUFFER = 60  # A minute's for each reader, rather than liblsl's six.
_REVISABLE = 1000  # Selections.


class Outlets:
    """A stream, `NAME-KIND`, for each kind of result that the pipeline gives.

    Samples are stamped with their event's `lsl_time`, so they line up with the EEG in LabRecorder.
    A revision has the stamp of the selection that it corrects.
    """

    def __init__(self, name: str, pipeline: Pipeline, lan: bool = False) -> None:
        if not (lan or can_filter() or is_local()):
            raise BciError(
                "This system can't keep outlets from other computers while the server searches the "
                "network. Point LSLAPICFG at a copy of docker/lsl_api.cfg, or set `lan`."
            )
        self._name, self._lan = name, lan
        self._streams: dict[str, Any] = {}
        self._selections: deque[tuple[int, float]] = deque(maxlen=_REVISABLE)
        model, settings = pipeline.model, pipeline.settings
        ch_names = unique_names(pipeline.layout.ch_names)
        self._powers = [(band, channel) for band in BANDS for channel in ch_names]
        self._quality_from = "prediction" if model else "bands"
        self._open("quality", "Quality", ["quality"])
        if model:
            self._open("predictions", "Probabilities", pipeline.classes)
            self._open("commands")
            self._open("revisions" if model.spec.paradigm == "p300" else "decisions")
        if settings.bands or not model:
            self._open("bands", "BandPower", ["/".join(pair) for pair in self._powers])
        if settings.switches:
            self._open("switches")
        if settings.neurofeedback:
            self._open("level", "Neurofeedback", ["level"])

    def publish(self, event: Event) -> None:
        if event["type"] == "prediction":
            self._send("predictions", list(event["probabilities"].values()), event["lsl_time"])
        elif event["type"] == "command":
            self._send("commands", [event["label"]], event["lsl_time"])
        elif event["type"] == "decision":
            self._send("decisions", [event["label"] or ""], event["lsl_time"])
        elif event["type"] == "selection":
            self._selections.append((event["seq"], event["lsl_time"]))
            if event["response"]:
                self._send("commands", [event["symbol"]], event["lsl_time"])
        elif event["type"] == "revision":
            time = dict(self._selections).get(event["selection"])
            self._send("revisions", [event["symbol"]], time)
        elif event["type"] == "switch":
            self._send("switches", [event["name"]], event["lsl_time"])
        elif event["type"] == "level":
            self._send("level", [event["value"]], event["lsl_time"])
        elif event["type"] == "bands":
            # By name, since a stream may come back with its channels in another order.
            powers = [event["absolute"][band].get(channel) for band, channel in self._powers]
            self._send("bands", powers, event["lsl_time"])
        if event["type"] == self._quality_from:
            window = cast(Prediction | Bands, event)
            self._send("quality", [QUALITY_SCORES[window["quality"]]], window["lsl_time"])

    def _open(self, kind: str, content: str = "Markers", labels: Sequence[str] = ()) -> None:
        """A stream with a number for each label or, with no labels, of text."""
        name, form = f"{self._name}-{kind}", "float32" if labels else "string"
        # The source id stays the same, so readers reconnect by themselves after a restart.
        info = pylsl().StreamInfo(name, content, len(labels) or 1, 0, form, f"bci-server/{name}")
        info.desc().append_child_value("manufacturer", "bci-server")
        if labels:
            info.set_channel_labels(list(labels))
        self._streams[kind] = open_outlet(info, self._lan, max_buffered=_BUFFER)

    def _send(self, kind: str, values: Sequence[str | float | None], time: float | None) -> None:
        sample = [nan if value is None else value for value in values]
        self._streams[kind].push_sample(sample, time or 0.0)  # To liblsl, 0 is now.
