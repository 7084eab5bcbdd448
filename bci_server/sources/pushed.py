"""A source that a client feeds, for headsets and networks that LSL can't reach."""

import threading
from collections.abc import Callable, Iterator
from math import ceil
from time import sleep

import numpy as np

from bci_server.errors import BciError
from bci_server.pipeline.data import Array, Chunk, Marker
from bci_server.sources.backlog import OVERDUE, Backlog
from bci_server.sources.base import Notice
from bci_server.sources.channel_map import ChannelMap

STALL = 1.25  # Seconds of silence.
_ABANDONED = 10.0
_BATCH = 1.0  # Seconds.
_MAX_ITEMS, _MAX_BYTES = 1024, 2**20
_SETTLE, _MAX_SLEW = 10.0, 0.005
_POLL = 0.01  # Seconds.
_IN_FLIGHT = 0.3  # Seconds in which a real-time sender's frames arrive.
_IN_FLIGHT_AHEAD = 1.0  # The same for one that is ahead, which may have a long frame under way.
# No network holds this much, so a sender that has more for us is still sending.
_MAX_LATE_BYTES, _MAX_LATE_SECONDS = 64 * 2**20, 10.0


class PushedSource:
    """Frames are little-endian float32, one whole sample after another, with no header.

    They carry no timestamps. Samples are counted from the first frame's arrival, and the count is
    steered gently towards later arrivals, so neither a burst nor a drifting crystal is a gap.
    """

    def __init__(
        self, channel_map: ChannelMap, n_channels: int, clock: Callable[[], float]
    ) -> None:
        self.layout = channel_map.layout
        self.sender: object = None
        self._channel_map, self._n_channels, self._clock = channel_map, n_channels, clock
        lock = threading.RLock()
        self._ready, self._decoded = threading.Condition(lock), threading.Condition(lock)
        self._items: list[Array | Marker | Notice] = [
            Notice("warning", w) for w in channel_map.warnings
        ]
        self._times: list[Array] = []
        self._backlog = Backlog(self.layout.name, self.layout.sfreq)
        self._samples, self._wanted = 0, 1
        self._urgent = self._flowing = self._closed = False
        self._n_pushed = 0
        """Samples in all."""
        self._n_read = self._n_decoded = self._n_awaited = 0
        """Items given to the reader, those that it has finished with, and those in `drain`."""
        self._next = self._heard = clock()

    @property
    def full(self) -> bool:
        """Whether the sender must wait for decoding to catch up."""
        return len(self._items) >= _MAX_ITEMS or self._samples * self._n_channels * 4 >= _MAX_BYTES

    def claim(self, sender: object) -> bool:
        """One sender at a time. A long silent one gives way: its connection may be dead."""
        if self.sender is not None and self._clock() - self._heard < _ABANDONED:
            return False
        self.sender, self._heard = sender, self._clock()
        return True

    def release(self, sender: object) -> None:
        if self.sender is sender:
            self.sender = None
            self._interrupt("The sender disconnected.")

    def push(self, frame: bytes) -> float:
        """Returns its seconds of signal."""
        size = 4 * self._n_channels
        if not frame or len(frame) % size:
            raise BciError(
                f"A frame of {len(frame)} bytes is not whole samples. Send {self._n_channels} "
                f"little-endian float32 values ({size} bytes) for each sample."
            )
        data = np.frombuffer(frame, "<f4").reshape(-1, self._n_channels)
        with self._ready:
            self._times.append(self._stamp(len(data)))
            self._items.append(data)
            self._samples += len(data)
            self._n_pushed += len(data)
            self._notify()
        return len(data) / self.layout.sfreq

    def mark(self, text: str, duration: float = 0.0) -> None:
        """Put a marker on the next sample to be pushed."""
        with self._ready:
            self._items.append(Marker(np.nan, text, duration))
            self._notify()

    def drain(self) -> bool:
        """Block until all that the sender has sent by now is decoded. For any other thread.

        Returns False if the sender goes on so fast that there is no telling where that ends.
        """
        caught_up = self._await_sender()
        self.catch_up()
        return caught_up

    def catch_up(self) -> None:
        """Block until all that has arrived is decoded."""
        with self._ready:
            self._n_awaited = last = self._n_read + len(self._items)
            self._notify()
            while self._n_decoded < last and not self._closed:
                self._decoded.wait(_POLL)

    def read(self, wanted: int, timeout: float) -> list[Chunk | Marker | Notice]:
        with self._ready:
            self._wanted, self._n_decoded = wanted, self._n_read
            self._decoded.notify_all()
            self._ready.wait_for(self._is_ready, min(timeout, 0.5))
            if not self._samples and self._clock() - self._heard > STALL:
                self._interrupt(f"No samples have been pushed for {STALL:g} s.")
            # A backlog is read a little at a time, as converting it takes three times the memory.
            stop, n_frames, size, enough = 0, 0, 0, max(wanted, _BATCH * self.layout.sfreq)
            while stop < len(self._items) and size < enough:
                if isinstance(item := self._items[stop], np.ndarray):
                    n_frames, size = n_frames + 1, size + len(item)
                stop += 1
            # Markers after the last frame stay until their sample has a time.
            must_empty = self.full or self._is_draining()
            while stop and isinstance(self._items[stop - 1], Marker) and not must_empty:
                stop -= 1
            items, self._items = self._items[:stop], self._items[stop:]
            times, self._times = self._times[:n_frames], self._times[n_frames:]
            self._samples -= size
            self._n_read += stop
            self._urgent = any(isinstance(item, Notice) for item in self._items)
            return self._convert(items, times)

    def close(self) -> None:
        with self._ready:
            self._items, self._times, self._samples, self._closed = [], [], 0, True

    def _await_sender(self) -> bool:
        """Wait for the frames that are still in the network's buffers.

        They come faster than real time. So they are all in when the socket has closed, or when
        there has been room for a while and the sender has only kept pace with the clock.
        """
        most, waited = self._n_pushed + _MAX_LATE_BYTES / (4 * self._n_channels), 0.0
        while self._n_pushed < most and waited < _MAX_LATE_SECONDS:
            seconds = _IN_FLIGHT_AHEAD if self._next > self._clock() + _BATCH else _IN_FLIGHT
            before, began = self._n_pushed, self._clock()
            for _ in range(round(seconds / _POLL)):
                if self.sender is None or self._closed:
                    return True
                if self.full:
                    sleep(_POLL)
                    break
                sleep(_POLL)
            else:
                if self._n_pushed - before <= 1.5 * (self._clock() - began) * self.layout.sfreq:
                    return True
                waited += seconds
        return False

    def _is_draining(self) -> bool:
        return self._n_read < self._n_awaited

    def _interrupt(self, why: str) -> None:
        """Whatever is pushed next doesn't continue what came before."""
        with self._ready:
            if self._flowing:
                self._flowing, self._urgent = False, True
                self._items.append(Notice("stalled", why))
                self._notify()

    def _is_ready(self) -> bool:
        return self._samples >= self._wanted or self._urgent or self.full or self._is_draining()

    def _notify(self) -> None:
        if self._is_ready():
            self._ready.notify()

    def _stamp(self, n_samples: int) -> Array:
        before, self._heard = self._heard, self._clock()
        # A silent sender stalls the session, so a silence without a stall was this server's.
        has_frozen = self._flowing and self._backlog.keeps_time and self._heard - before > OVERDUE
        period = 1 / self.layout.sfreq
        lag = self._heard - (self._next + (n_samples - 1) * period)
        if not self._flowing:
            self._flowing = self._urgent = True
            self._items.append(Notice("running", "Samples are arriving."))
            self._next += max(0.0, lag)
        elif self._backlog.is_skipping:
            self._next = min(self._next, self._heard)  # A backlog mustn't run into the future.
        elif abs(lag) < 1:  # Beyond that, the sender isn't keeping real time.
            period *= 1 + max(-_MAX_SLEW, min(lag / _SETTLE, _MAX_SLEW))
        self._items += self._backlog.hear(n_samples, self._heard, has_frozen)
        times = self._next + np.arange(n_samples) * period
        self._next += n_samples * period
        return times

    def _convert(
        self, items: list[Array | Marker | Notice], times: list[Array]
    ) -> list[Chunk | Marker | Notice]:
        """Join the frames between notices, and put their markers before them."""
        out: list[Chunk | Marker | Notice] = []
        frames: list[Array] = []
        for item in (*items, None):
            if isinstance(item, np.ndarray):
                frames.append(item)
            elif isinstance(item, Marker):
                time = times[len(frames)][0] if len(frames) < len(times) else self._next
                out.append(Marker(float(time), item.text, item.duration))
            else:
                if frames:
                    stamps, times = np.concatenate(times[: len(frames)]), times[len(frames) :]
                    out += self._chunks(np.concatenate(frames), stamps)
                    frames = []
                if item:
                    out.append(item)
        return out

    def _chunks(self, samples: Array, stamps: Array) -> Iterator[Chunk | Marker]:
        """A second at most each, so that a huge frame can't keep the session from ending."""
        size = ceil(self.layout.sfreq)
        for at in range(0, len(stamps), size):
            with np.errstate(invalid="ignore"):  # Any bytes may come, signalling NaNs too.
                data = samples[at : at + size].T.astype(float)
                items = self._channel_map.convert(data, stamps[at : at + size])
            yield from items
