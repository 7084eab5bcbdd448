"""Publishes recorded or simulated EEG as LSL streams, plainly or as a device's bridge would."""

import threading
import time
import zlib
from collections.abc import Iterable, Sequence
from typing import Any, Self

from bci_server.errors import BciError
from bci_server.pipeline.data import Chunk, Layout, Marker
from bci_server.replay.followers import Followers
from bci_server.replay.imitation import Imitation
from bci_server.sources.base import Notice
from bci_server.sources.device_profiles import load_profile
from bci_server.sources.lsl.library import local_clock, open_outlet, pylsl
from bci_server.sources.paced import PacedSource

LINGER = 2.0  # Seconds. liblsl discards what a consumer hasn't yet pulled when an outlet closes.
LONGEST_BLOCK = 0.5  # Seconds of signal. A fast replay sends more at a time, which costs less.


class Replay:
    """An EEG outlet and its marker outlet, open until the `with` block ends.

    The streams are named `name`, or else as the device names them, or else after the layout.
    `markers` are those to come: some bridges must number or declare them beforehand.
    Without `lan`, call `keep_local` first. With its length in `seconds`, it waits for sessions that
    fall behind, and they finish when it does. Without, they take it for an amplifier.
    """

    def __init__(
        self,
        layout: Layout,
        device: str | None = None,
        *,
        name: str | None = None,
        markers: Sequence[Marker] = (),
        lan: bool = False,
        seconds: float | None = None,
    ) -> None:
        self._lan, self._seconds = lan, seconds
        bridge = self._bridge = load_profile(device or "generic")[1].replay
        self._imitation = Imitation(layout, bridge, (marker.text for marker in markers))
        self.layout, self.codes = self._imitation.layout, self._imitation.codes
        self.interpolated = self._imitation.interpolated
        self.origin: float | None = None
        """The LSL time of the first sample, once that is sent."""
        # The same at each start, so that consumers know a restarted replay again.
        serial = f"{zlib.crc32((name or layout.name).encode()):010d}"
        self._fields = {"name": name or layout.name, "serial": serial, "sfreq": self.layout.sfreq}
        self.name = self._fields["name"] = name or self._fill(bridge.name)
        self.source_id = self._fields["source_id"] = self._fill(bridge.source_id)
        self.marker_name: str | None = None
        self.followers = Followers() if seconds else None
        # Markers first, so that whoever finds the EEG finds them too.
        self._markers = self._open_markers(markers)
        self._eeg = self._open_eeg()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._eeg = self._markers = None
        if self.followers:
            self.followers.close()

    def play(
        self,
        items: Iterable[Chunk | Marker],
        speed: float = 1.0,
        wait: bool = False,
        stop: threading.Event | None = None,
    ) -> None:
        """Send items timed from 0 until they end or `stop` is set; with `wait`, once read."""
        if speed == 0:
            raise BciError("Speed is 0, but LSL can't wait for a consumer. Give 1, or a multiple.")
        source = PacedSource(self.layout, self._imitation.fit(items), speed)
        stop = stop or threading.Event()
        while wait and not stop.is_set() and not self._eeg.wait_for_consumers(0.1):
            pass
        if wait and self._markers:
            self._markers.wait_for_consumers(0.3)
        epoch = time.time() - local_clock() if self._bridge.stamps == "unix" else 0.0
        block = self._imitation.block
        if self.followers and not self._bridge.block:
            block = max(block, round(min(block * speed, LONGEST_BLOCK * self.layout.sfreq)))
        while not stop.is_set():
            due = source.read(block, 0.3)
            if self.followers:
                self.followers.wait(stop)
            self.origin = source.origin
            if due and isinstance(due[-1], Notice):
                if self.followers:
                    self.followers.finish(stop)
                stop.wait(LINGER if self._eeg.have_consumers() else 0)
                return
            if due and isinstance(due[-1], Chunk):
                self._send(due[-1], [item for item in due if isinstance(item, Marker)], epoch)

    def _send(self, chunk: Chunk, markers: list[Marker], epoch: float) -> None:
        values, stamps, samples = self._imitation.shape(chunk, markers)
        samples, sent = samples if self._markers else [], (stamps + epoch).tolist()
        for sample, stamp in samples:
            self._markers.push_sample(sample, stamp)
        if self.followers:
            self.followers.sending(sent[-1], float(samples[-1][1]) if samples else None)
        self._eeg.push_chunk(values, sent)

    def _open_eeg(self) -> Any:
        bridge = self._bridge
        channels = [{"label": label, **bridge.channel} for label in self._imitation.labels]
        channels += [extra.model_dump(exclude={"carries"}) for extra in bridge.extras]
        info = pylsl().StreamInfo(
            self.name, bridge.type, len(channels), self.layout.sfreq, bridge.format, self.source_id
        )
        if bridge.labels != "none":
            declare(info, "channels", "channel", channels)
        if bridge.manufacturer:
            acquisition = info.desc().append_child("acquisition")
            acquisition.append_child_value("manufacturer", bridge.manufacturer)
        if self.followers:
            uid = self._markers.get_info().uid() if self._markers else ""
            fields = {"seconds": self._seconds, "port": self.followers.port, "markers": uid}
            declare(info, "bci_server", "replay", [{k: str(v) for k, v in fields.items()}])
        return open_outlet(info, self._lan)

    def _open_markers(self, markers: Sequence[Marker]) -> Any:
        outlet = self._bridge.markers
        columns = self._imitation.texts if outlet.sends == "columns" else ["Marker"]
        if outlet.sends == "nothing" or not columns:
            return None
        self.marker_name = self._fill(outlet.name)
        form = "double64" if outlet.sends == "columns" else "string"
        info = pylsl().StreamInfo(
            self.marker_name, outlet.type, len(columns), 0.0, form, self._fill(outlet.source_id)
        )
        declare(info, "channels", "channel", [{"label": c, "type": outlet.type} for c in columns])
        if outlet.sends == "text":
            # The shortest, so that a label never outlasts its trial.
            shortest = {m.text: m.duration for m in sorted(markers, key=lambda m: -m.duration)}
            lasting = [{"text": t, "duration": str(d)} for t, d in shortest.items() if d]
            declare(info, "bci_server", "marker", lasting)
        return open_outlet(info, self._lan)

    def _fill(self, template: str) -> str:
        try:
            return template.format(**self._fields)
        except (KeyError, IndexError, AttributeError, ValueError):
            raise BciError(
                f"The profile's '{template}' may hold only {{{'}, {'.join(self._fields)}}}."
            ) from None


def declare(info: Any, group: str, tag: str, entries: list[dict[str, str]]) -> None:
    parent = info.desc().append_child(group)
    for fields in entries:
        entry = parent.append_child(tag)
        for key, value in fields.items():
            entry.append_child_value(key, value)
