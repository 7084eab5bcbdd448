"""Plain pylsl outlets, written without the product's own publishing code."""

import time
import uuid
from contextlib import contextmanager

import numpy as np
import pylsl

from bci_server.pipeline.data import Chunk, Marker
from bci_server.sources.base import Notice
from bci_server.sources.lsl.source import LslSource

SITES = ("C3", "Cz", "C4")


def unique(stem="amp"):
    return f"{stem}{uuid.uuid4().hex[:8]}"


def eeg(labels=SITES, unit="microvolts", type="EEG", **more):
    return [{"label": label, "type": type, "unit": unit, **more} for label in labels]


def outlet(name, channels=None, sfreq=250, *, type="EEG", id=None, form="float32", maker=None):
    """`channels` is what to declare of each, or only their number."""
    channels = eeg() if channels is None else channels
    declared = [] if isinstance(channels, int) else channels
    count = len(declared) or channels
    info = pylsl.StreamInfo(name, type, count, sfreq, form, name if id is None else id)
    if declared:
        parent = info.desc().append_child("channels")
        for fields in declared:
            channel = parent.append_child("channel")
            for key, value in fields.items():
                channel.append_child_value(key, value)
    if maker:
        info.desc().append_child("acquisition").append_child_value("manufacturer", maker)
    return pylsl.StreamOutlet(info)


def marker_outlet(name, id=None, form="string"):
    return outlet(name, 1, 0, type="Markers", id=id, form=form)


def send(sender, start, size, sfreq=250):
    """Samples that count from 0 in every channel. Returns their stamps."""
    stamps = start + np.arange(size) / sfreq
    sender.push_chunk(np.tile(np.arange(size)[:, None], sender.channel_count), stamps.tolist())
    return stamps


class Heard:
    """Everything that a source has given so far."""

    def __init__(self, source):
        self.source, self.items = source, []

    def until(self, condition, seconds=30, meanwhile=lambda: None):
        deadline = time.monotonic() + seconds
        while not condition(self):
            assert time.monotonic() < deadline, (self.count, self.markers[-5:], self.notices)
            meanwhile()
            self.items += self.source.read(100, 0.1)
        return self

    def samples(self, count):
        return self.until(lambda heard: heard.count >= count)

    def state(self, state, meanwhile=lambda: None):
        seen = len(self.notices)
        return self.until(lambda heard: state in heard.states[seen:], meanwhile=meanwhile)

    def _of(self, kind):
        return [item for item in self.items if isinstance(item, kind)]

    count = property(lambda self: sum(len(chunk.times) for chunk in self._of(Chunk)))
    data = property(lambda self: np.hstack([chunk.data for chunk in self._of(Chunk)]))
    times = property(lambda self: np.concatenate([chunk.times for chunk in self._of(Chunk)]))
    markers = property(lambda self: self._of(Marker))
    notices = property(lambda self: self._of(Notice))
    states = property(lambda self: [notice.state for notice in self.notices])

    def said(self, state):
        return " ".join(notice.message for notice in self.notices if notice.state == state)


@contextmanager
def listening(*args, senders=(), **kwargs):
    """An LslSource, once each of `senders` has it as a consumer."""
    source = LslSource(*args, wait=30, **kwargs)
    try:
        heard = Heard(source).until(lambda _: all(s.have_consumers() for s in senders))
        senders = ()  # An outlet closes when its last reference goes.
        yield heard
    finally:
        source.close()
