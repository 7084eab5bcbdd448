"""Sends a headset's EEG and markers over LSL, and reconnects when it falls silent."""

import logging
import socket
import threading
import time
import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from bci_server.headset.connection import Headset
from bci_server.headset.stamps import BoardClock, PackageCounter
from bci_server.pipeline.errors import BciError
from bci_server.pipeline.stream import Array
from bci_server.sources.lsl.library import local_clock, pylsl
from bci_server.sources.lsl.outlet import declare, publish

log = logging.getLogger(__name__)

POLL = 0.005  # Seconds. BrainFlow has no call that waits for samples.
WARM_UP = 0.6  # Seconds of signal from which the counter and the clock are first judged.
SILENCE = 4.0  # Seconds without a sample after which the link counts as lost.
RETRY = 2.0


def source_id(headset: Headset, name: str) -> str:
    """The same at each start, so that a session knows its own headset again."""
    place = f"{socket.gethostname()} {headset.port} {name}"
    return f"brainflow-{headset.board.name}-{zlib.crc32(place.encode()):08x}"


class Publisher:
    """Its outlets open with the first connection, and stay open while the link is down."""

    def __init__(self, headset: Headset, name: str, stop: threading.Event) -> None:
        self._headset, self._name, self._stop = headset, name, stop
        self._eeg: Any = None
        self._markers: Any = None
        self._has_sent = False

    def run(self, wait: bool = False) -> None:
        """Until `stop` is set or a playback ends. Raises if the first connection fails."""
        told, marker_row = "", self._headset.board.marker_row
        codes = self._headset.recorded_markers()
        while not self._stop.is_set():
            try:
                with self._headset.connect() as shim:
                    if self._eeg is None:
                        self._open_outlets(wait)
                    shim.start_stream(self._headset.buffer_size)
                    blocks = self._blocks(shim)
                    self._send(blocks if codes is None else _marked(blocks, codes, marker_row))
                    told = ""
            except BciError as error:
                if not self._has_sent:
                    raise
                if told != (told := str(error)):
                    log.warning("%s Still trying.", told)
                self._stop.wait(RETRY)
                continue
            if self._headset.relay == "playback":
                return
            if not self._stop.is_set():
                log.warning("'%s' has fallen silent. Reconnecting.", self._name)

    def _blocks(self, shim: Any) -> Iterator[Array]:
        """Samples of shape (n_rows, n_samples), until they stop coming."""
        board, heard = self._headset.board, time.monotonic()
        wanted = first = WARM_UP * board.sfreq
        while not self._stop.wait(POLL):
            if shim.get_board_data_count() >= wanted:
                wanted, heard = 1, time.monotonic()
                yield shim.get_board_data()
            elif time.monotonic() - heard > SILENCE:
                if wanted == first:
                    raise BciError(f"The {board.name} sends no samples. {self._headset.remedy}")
                return

    def _send(self, blocks: Iterator[Array]) -> None:
        board, rows = self._headset.board, list(self._headset.sites)
        counter, clock = None, BoardClock(board.sfreq)
        for block in blocks:
            counts = block[board.counter_row]
            if counter is None:
                # A Ganglion adds 100 to its count to tell how a package is compressed.
                counter = PackageCounter(counts, 100 if "ganglion" in board.name else None)
                self._announce()
            stamps = clock.stamp(counter.number(counts), _arrivals(block[board.time_row]))
            codes = block[board.marker_row]
            for index in np.flatnonzero(codes):
                self._markers.push_sample([f"{codes[index]:.15g}"], stamps[index])
            self._eeg.push_chunk(block[rows].T.astype(np.float32, order="C"), stamps.tolist())
            self._has_sent = True

    def _open_outlets(self, wait: bool) -> None:
        headset, name = self._headset, self._name
        own_id, describe = source_id(headset, name), pylsl().StreamInfo
        # Markers first, so that whoever finds the EEG finds them too.
        self._markers = publish(
            describe(f"{name}-markers", "Markers", 1, 0.0, "string", f"{own_id}-markers")
        )
        info = describe(name, "EEG", len(headset.sites), headset.board.sfreq, "float32", own_id)
        channels = [
            {"label": site, "type": "EEG", "unit": "microvolts"} for site in headset.sites.values()
        ]
        declare(info, "channels", "channel", channels)
        self._eeg = publish(info)
        if wait:
            log.info("Waiting for a program to read '%s'.", name)
            while not self._stop.is_set() and not self._eeg.wait_for_consumers(0.1):
                pass
            self._markers.wait_for_consumers(1.0)

    def _announce(self) -> None:
        headset = self._headset
        sites = ", ".join(filter(None, headset.sites.values())) or f"{len(headset.sites)} channels"
        log.info("Streaming '%s' at %g Hz: %s.", self._name, headset.board.sfreq, sites)
        if headset.caution and not self._has_sent:
            log.warning(headset.caution)


def _marked(blocks: Iterator[Array], codes: Array, row: int) -> Iterator[Array]:
    """The playback board blanks a file's markers, so they are put back."""
    for block in blocks:
        block[row], codes = np.split(codes, [block.shape[1]])
        yield block


def _arrivals(unix_times: Array) -> Array:
    """On the LSL clock. Some boards stamp by a clock of their own, which says nothing of ours."""
    ages = time.time() - unix_times
    arrivals: Array = local_clock() - (ages if 0 <= ages[-1] < 1 else np.zeros_like(ages))
    return arrivals
