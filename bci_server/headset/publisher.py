"""Sends a headset's EEG and markers over LSL, and reconnects when it falls silent."""

import logging
import socket
import threading
import time
import zlib
from collections.abc import Iterator
from itertools import chain
from typing import Any

import numpy as np

from bci_server.errors import BciError
from bci_server.headset.boards import Board
from bci_server.headset.connection import Headset
from bci_server.headset.stamps import BoardClock
from bci_server.pipeline.data import Array
from bci_server.replay.outlet import declare
from bci_server.sources.lsl.library import local_clock, open_outlet, pylsl
from bci_server.sources.packet_counter import PacketCounter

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

    def __init__(self, headset: Headset, name: str, stop: threading.Event, lan: bool) -> None:
        self._headset, self._name, self._stop, self._lan = headset, name, stop, lan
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
        """Samples of shape (n_rows, n_samples), stamped as they arrive, until they stop coming."""
        board, heard = self._headset.board, time.monotonic()
        wanted = first = WARM_UP * board.sfreq
        blocks: list[Array] = []
        while not self._stop.wait(POLL):
            if shim.get_board_data_count():
                blocks.append(shim.get_board_data())
                # The driver's stamps may be by another clock: a Crown's own, or a relay's.
                blocks[-1][board.time_row] = local_clock()
            if sum(block.shape[1] for block in blocks) >= wanted:
                yield np.hstack(blocks)
                blocks, wanted, heard = [], 1, time.monotonic()
            elif time.monotonic() - heard > SILENCE:
                if wanted == first:
                    raise BciError(f"The {board.name} sends no samples. {self._headset.remedy}")
                return

    def _send(self, blocks: Iterator[Array]) -> None:
        board, rows = self._headset.board, list(self._headset.sites)
        clock = BoardClock(board.sfreq)
        for index, (block, numbers) in enumerate(_numbered(blocks, board)):
            if index == 0:
                self._announce()
            stamps = clock.stamp(numbers, block[board.time_row])
            codes = block[board.marker_row]
            for at in np.flatnonzero(codes):
                self._markers.push_sample([f"{codes[at]:.15g}"], stamps[at])
            self._eeg.push_chunk(block[rows].T.astype(np.float32, order="C"), stamps.tolist())
            self._has_sent = True

    def _open_outlets(self, wait: bool) -> None:
        headset, name = self._headset, self._name
        own_id, describe = source_id(headset, name), pylsl().StreamInfo
        # Markers first, so that whoever finds the EEG finds them too.
        self._markers = open_outlet(
            describe(f"{name}-markers", "Markers", 1, 0.0, "string", f"{own_id}-markers"), self._lan
        )
        info = describe(name, "EEG", len(headset.sites), headset.board.sfreq, "float32", own_id)
        channels = [
            {"label": site, "type": "EEG", "unit": "microvolts"} for site in headset.sites.values()
        ]
        declare(info, "channels", "channel", channels)
        self._eeg = open_outlet(info, self._lan)
        if wait:
            log.info("Waiting for a program to read '%s'.", name)
            while not self._stop.is_set() and not self._eeg.wait_for_consumers(0.1):
                pass
            self._markers.wait_for_consumers(1.0)

    def _announce(self) -> None:
        headset = self._headset
        sites = ", ".join(headset.sites.values())
        log.info("Streaming '%s' at %g Hz: %s.", self._name, headset.board.sfreq, sites)
        if headset.caution and not self._has_sent:
            log.warning(headset.caution)


def _marked(blocks: Iterator[Array], codes: Array, row: int) -> Iterator[Array]:
    """The playback board blanks a file's markers, so they are put back."""
    for block in blocks:
        block[row], codes = np.split(codes, [block.shape[1]])
        yield block


def _numbered(blocks: Iterator[Array], board: Board) -> Iterator[tuple[Array, Array]]:
    """Blocks in their true order and without copies, each with its samples' numbers."""
    counter, eeg = None, list(board.eeg_rows)
    held, first = np.empty((board.n_rows, 0)), 0  # The samples from the counter's `first` on.
    end = held
    for block in chain(blocks, [end]):
        counts, values = block[board.counter_row], block[eeg]
        counter = counter or PacketCounter(counts, values, board.cycle)
        ready, numbers = counter.number(counts, values, is_last=block is end)
        held = np.hstack([held, block])
        if len(ready):
            yield held[:, ready - first], numbers
        held, first = held[:, counter.oldest - first :], counter.oldest
