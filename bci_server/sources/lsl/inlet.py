"""A connection to one outlet."""

import math
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import numpy as np

from bci_server.errors import BciError, NotFoundError
from bci_server.pipeline.data import Array
from bci_server.sources.channel_map import MAX_CHANNELS
from bci_server.sources.description import Description
from bci_server.sources.lsl.clock import Correction
from bci_server.sources.lsl.directory import Seen
from bci_server.sources.lsl.library import local_clock, pylsl
from bci_server.sources.timestamps import in_seconds

MAX_SFREQ = 40_000
MAX_VALUES = 2_560_000  # A second: 256 channels at 10 kHz.
CONNECT = 1.5
_PAUSE = 0.02  # Seconds that end a burst.


class LostError(NotFoundError):
    """The outlet has gone, or doesn't answer."""


class Inlet:
    """Reads the header at once, and samples after `open`. Dropping it disconnects."""

    def __init__(self, seen: Seen) -> None:
        self.seen = seen
        self.offset = 0.0
        """The clock correction in the newest stamps."""
        self.opened = 0.0
        self.has_dropped = False
        """Whether samples were left out because their stamps were no times."""
        name, sfreq, size = seen.brief.name, seen.brief.sfreq, len(seen.brief.labels)
        if not (0 < size <= MAX_CHANNELS and 0 <= sfreq <= min(MAX_SFREQ, MAX_VALUES / size)):
            raise BciError(
                f"'{name}' has {size} channels at {sfreq:g} Hz. The limits are {MAX_CHANNELS} "
                f"channels, {MAX_SFREQ} Hz and {MAX_VALUES:,} values a second."
            )
        with self._talking():
            # liblsl's own recovery would hide a dead source, and swap in another unchecked.
            probe = pylsl().StreamInlet(seen.info, max_buflen=1, recover=False)
            info = probe.info(CONNECT)
        if info.uid() != seen.uid:  # Another outlet has taken over the port.
            raise LostError(f"Stream {seen} has gone.")
        self.description = Description.from_xml(info.as_xml())
        self._correction = Correction(probe, seen.hostname)

    def open(self) -> None:
        """Every sample sent from now on is kept until it is pulled."""
        sfreq = self.description.sfreq
        # Seconds, or hundreds of irregular samples. An empty place costs 16 bytes at each end.
        length = round(min(max(40_000 / sfreq, 10), 360)) if sfreq else 50
        with self._talking():
            self._inlet = pylsl().StreamInlet(self.seen.info, length, recover=False, as_numpy=True)
            self.opened = local_clock()
            self._inlet.open_stream(CONNECT)
        self._correction.start()

    def started(self) -> float:
        """When the outlet was made, on this computer's clock; infinite if there is no telling."""
        offset = self._correction.measure_once()
        return math.inf if offset is None else float(self.seen.info.created_at()) + offset

    @property
    def queued(self) -> int:
        return int(self._inlet.samples_available())

    def pull(self, size: int, timeout: float) -> tuple[Array, Array]:
        """Block for `size` samples. Returns (n_samples, n_channels) and the corrected stamps."""
        with self._talking():
            values, stamps = self._inlet.pull_chunk(timeout, size)
        stamps = in_seconds(stamps)
        if math.isnan(stamps.sum()):
            timed = ~np.isnan(stamps)
            values, stamps, self.has_dropped = values[timed], stamps[timed], True
        if len(stamps):
            self.offset = self._correction.offset(stamps.item(-1))
            if self.offset:
                stamps += self.offset
        return values, stamps

    def gather(
        self, values: Array, stamps: Array, sfreq: float, most: float
    ) -> tuple[Array, Array]:
        """These samples and the rest of their burst, up to about `most` seconds in all."""
        pulls, count = [(values, stamps)], len(stamps)
        with suppress(LostError):  # The next pull tells of it.
            while count < most * sfreq:
                pulls.append(self.pull(math.ceil(sfreq), _PAUSE))
                count += len(pulls[-1][1])
                if len(pulls[-1][1]) < 10 * _PAUSE * sfreq:
                    break
        return np.concatenate([p[0] for p in pulls]), np.concatenate([p[1] for p in pulls])

    @contextmanager
    def _talking(self) -> Iterator[None]:
        try:
            yield
        except RuntimeError:  # pylsl's timeout, or its lost stream
            raise LostError(
                f"Stream {self.seen} doesn't answer. If it is still running, "
                "let its program through the firewall (TCP and UDP ports 16571 to 16604)."
            ) from None


def answers(seen: Seen) -> bool:
    """Whether this very outlet is still there. The directory lists one for a while after."""
    try:
        Inlet(seen)
    except LostError:
        return False
    return True
