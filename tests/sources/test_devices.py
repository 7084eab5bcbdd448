"""One real recording through every bridge, over real LSL."""

from dataclasses import replace

import numpy as np
import pylsl
import pytest
from scipy.signal import resample_poly

from bci_server.models import load_model
from bci_server.pipeline.data import Chunk, Layout
from bci_server.pipeline.electrodes.channels import canonical
from bci_server.pipeline.pipeline import Pipeline
from bci_server.pipeline.settings import Settings
from bci_server.recordings import open_recording
from bci_server.sources.base import Notice, SourceOptions
from tests.sources import bridges
from tests.sources.outlets import eeg, listening, outlet, unique
from tests.toy import predictions

SECONDS = 60


@pytest.fixture(scope="module")
def person(data):
    recording = open_recording(data / "eegmmidb/S001/S001R04.edf")
    sfreq = recording.layout.sfreq
    cues = [
        (round(marker.time * sfreq), int(marker.text[1]))
        for marker in recording.markers
        if marker.text != "T0" and marker.time < SECONDS - 1
    ]
    sites = tuple(map(canonical, recording.layout.ch_names))
    return bridges.Signal(sites, next(recording.chunks(SECONDS)).data, sfreq, cues)


@pytest.fixture(scope="module")
def model():
    return load_model("motor-imagery")


def decode(model, layout, items):
    pipeline = Pipeline(model, layout, Settings())
    events = [e for item in items if not isinstance(item, Notice) for e in pipeline.push(item)]
    assert [event for event in events if event.get("state") == "gap"] == []
    return np.array([event["label"] for event in predictions(events)])


def clean_labels(model, signal):
    times = np.arange(signal.data.shape[1]) / signal.sfreq
    labels = decode(model, Layout("clean", signal.sfreq, signal.sites), [Chunk(signal.data, times)])
    assert len(labels) == 2 * SECONDS - 1
    assert min(np.mean(labels == "left"), np.mean(labels == "right")) > 0.1
    return labels


def as_unicorn(person):
    rows = [person.sites.index(site) for site in bridges.UNICORN]
    data = resample_poly(person.data[rows], 25, 16, axis=1)
    cues = [(round(sample * 25 / 16), code) for sample, code in person.cues]
    return bridges.Signal(bridges.UNICORN, data, 250, cues)


@pytest.mark.parametrize("bridge", bridges.FULL_CAPS + bridges.UNICORNS)
def test_every_bridge_gives_the_clean_streams_labels_and_its_cues_once(person, model, bridge):
    signal = as_unicorn(person) if bridge in bridges.UNICORNS else person
    cues = [] if bridge in bridges.WITHOUT_TRIGGERS else signal.cues
    rig = bridge(signal, unique(""))
    info, options = rig.sender.get_info(), SourceOptions(**rig.options)
    with listening(info.name(), options, source_id=info.source_id(), senders=[rig.sender]) as heard:
        start = pylsl.local_clock()
        rig.send(start, signal.sfreq)
        heard.samples(signal.data.shape[1]).until(lambda heard: len(heard.markers) >= len(cues))
    layout = heard.source.layout

    assert heard.source.device == rig.device
    assert sorted(map(canonical, layout.ch_names)) == sorted(signal.sites)
    assert ("Assuming the usual cap" in heard.said("warning")) == (bridge in bridges.UNICORNS)
    # The model aligns any scale away, so the unit needs a check of its own.
    c3 = heard.data[list(map(canonical, layout.ch_names)).index("C3")]
    assert c3.std() == pytest.approx(signal.data[signal.sites.index("C3")].std(), rel=0.01)
    agreement = np.mean(decode(model, layout, heard.items) == clean_labels(model, signal))
    assert agreement >= 0.98

    assert [marker.text for marker in heard.markers] == [rig.text.format(c) for _, c in cues]
    for marker, (sample, _) in zip(heard.markers, cues, strict=True):
        assert abs(np.abs(heard.times - marker.time).argmin() - sample) <= rig.accuracy


def test_a_wrong_channel_order_would_not_agree(person, model):
    mixed = replace(person, data=person.data[::-1])
    assert np.mean(clean_labels(model, mixed) == clean_labels(model, person)) < 0.8


@pytest.mark.parametrize("sfreq", [250, 500, 512, 1000, 2048])
def test_any_rate_with_shuffled_channels_and_a_700_millivolt_offset(person, model, sfreq):
    order = np.random.default_rng(sfreq).permutation(len(person.sites))
    data = resample_poly(person.data[order], sfreq, 160, axis=1) + 700_000
    name = unique()
    sender = outlet(name, eeg([person.sites[row] for row in order]), sfreq)
    with listening(name, senders=[sender]) as heard:
        stamps = pylsl.local_clock() + np.arange(data.shape[1]) / sfreq
        for first in range(0, len(stamps), 10 * sfreq):
            part = slice(first, first + 10 * sfreq)
            sender.push_chunk(data[:, part].T, stamps[part].tolist())
            heard.samples(first + 10 * sfreq)
    labels = decode(model, heard.source.layout, heard.items)
    assert np.mean(labels == clean_labels(model, person)) >= 0.95
