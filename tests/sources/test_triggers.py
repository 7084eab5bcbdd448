"""Laboratory amplifiers' triggers and counts, live and in XDF."""

import numpy as np
import pylsl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bci_server.cli.options import pairs
from bci_server.errors import BciError
from bci_server.pipeline.data import Marker
from bci_server.pipeline.pipeline import Pipeline
from bci_server.pipeline.settings import Settings
from bci_server.recordings import open_recording
from bci_server.sources.base import Notice, SourceOptions
from bci_server.sources.channel_map import map_channels
from bci_server.sources.description import Description
from tests.recordings.helpers import marks, samples, save_xdf
from tests.sources.outlets import SITES, eeg, listening, marker_outlet, outlet, send, unique
from tests.toy import load_toy, predictions

LINES = [
    ([0, 3, 3, 1, 0, 0], {1: "3"}),
    ([0, 1, 3, 3, 2, 0], {2: "3"}),
    ([0, 1, 3, 7, 7, 6, 4, 0], {3: "7"}),
    ([0, 1, 1, 3, 2, 2], {1: "1", 4: "2"}),
    ([-1, 1, 3, -1, -1, 2, 0, -1], {2: "3"}),
    # Codes that are short, or that follow each other, but are real.
    ([0, 1, 0, 3, 0], {1: "1", 3: "3"}),
    ([0, 1, 3, 0, 0], {1: "1", 2: "3"}),
    ([0, 3, 3, 1, 1, 0], {1: "3", 3: "1"}),
    ([0, 3, 3, 4, 0, 5], {1: "3", 3: "4", 5: "5"}),
]


@pytest.mark.parametrize(("line", "expected"), LINES)
@settings(derandomize=True, deadline=None, database=None, max_examples=15)
@given(cuts=st.lists(st.integers(0, 8)).map(sorted))
def test_bits_that_change_a_sample_apart_give_no_marker(line, expected, cuts):
    channel_map, data = (
        map_channels(Description("amp", 250, ("C3", "Trigger"))),
        np.array([line, line]),
    )
    parts = zip(np.split(data, cuts, 1), np.split(np.arange(len(line)), cuts), strict=True)
    items = [
        item for part in parts for item in channel_map.convert(*part)
    ] + channel_map.last_triggers()
    assert {item.time: item.text for item in items if isinstance(item, Marker)} == expected


@pytest.mark.parametrize(("sfreq", "codes"), [(250, ["3"]), (20, ["3", "1"])])
def test_a_tables_trigger_settles_too_unless_its_samples_are_long(tmp_path, sfreq, codes):
    rows = "".join(f"1,2,{code}\n" for code in [0, 3, 3, 3, 1, 0, 0])
    (tmp_path / "a.csv").write_text(f"C3,C4,TRG\n{rows}", "utf-8")
    recording = open_recording(tmp_path / "a.csv", SourceOptions(sfreq=sfreq))
    assert [marker.text for marker in recording.markers] == codes


def test_a_marker_streams_bits_may_change_in_different_blocks():
    sender = outlet(name := unique("BrainAmpSeries"))
    cues, start = marker_outlet(f"{name}-Markers"), pylsl.local_clock()
    with listening(name, senders=[sender, cues]) as heard:
        for block, changes in enumerate([{24: "1"}, {25: "3", 49: "2"}, {50: "0", 60: "1"}]):
            for sample, code in changes.items():
                cues.push_sample([code], start + sample / 250)
            heard.samples(25 * block + len(send(sender, start + block / 10, 25)))
        heard.until(
            lambda heard: len(heard.markers) >= 2,
            meanwhile=lambda: send(sender, start + heard.count / 250, 1),
        )
    assert [(round((m.time - start) * 250), m.text) for m in heard.markers] == [
        (25, "3"),
        (60, "1"),
    ]


@pytest.mark.parametrize("block", [4, 16, 32, 128])
def test_a_pulse_repeated_in_each_block_is_one_marker_whatever_their_size(block):
    channel_map = map_channels(Description("g.USBamp-1", 256, ("C3",), source_id="gUSBamp_1_UB"))
    reader = channel_map.listen(
        Description("m", 0, ("",), source_id="gUSBamp_1_UB_markers", text=True)
    )
    arrivals = np.arange(30) * block / 256 + np.random.default_rng(0).uniform(0, 0.002, 30)
    for arrival in arrivals:
        channel_map.convert(np.zeros((1, block)), arrival + np.arange(1 - block, 1) / 256)
    sent = {10: "3", 11: "3", 12: "1", 14: "3", 16: "3", 17: "4"}
    found = reader.read([[code] for code in sent.values()], arrivals[list(sent)])
    assert found == [Marker(arrivals[at], sent[at]) for at in (10, 14, 16, 17)]


def late_blocks(start):
    """RDA's stamps and samples. The first marker's block is 60 ms late."""
    stamps = start + np.arange(2000) / 250 + np.random.default_rng(0).uniform(0, 1e-3, 2000)
    stamps[1050:1060] += 0.06
    data = np.random.default_rng(0).normal(0, 20, (2000, 4))
    data[:, 3] = -1
    data[[1055, 1500], 3] = 1, 3
    sent = {"mk1=S  2": 1055, "mk2=R  1": 1500, "mk3=S  1": 1500}
    return stamps, data, {text: stamps[at] + 3e-4 for text, at in sent.items()}


def assert_on_their_samples(layout, items, offset=0.0):
    pipeline = Pipeline(load_toy(trigger="S"), layout, Settings(marker_offset=offset))
    events = [e for item in items if not isinstance(item, Notice) for e in pipeline.push(item)]
    starts = {event["marker"]: event["start"] - offset for event in predictions(events)}
    assert starts == pytest.approx({"S  2": 1055 / 250, "S  1": 1500 / 250}, abs=0.01)


@pytest.mark.parametrize("offset", [0, 0.1, -0.02])
def test_rdas_markers_are_on_their_samples_in_xdf(tmp_path, offset):
    stamps, data, cues = late_blocks(500)
    streams = [
        ("RDA", "EEG", 250, stamps, data),
        ("RDA Markers", "Markers", 0, list(cues.values()), [[text.encode()] for text in cues]),
    ]
    info = {"RDA Markers": "<source_id> Marker</source_id>"}
    path = save_xdf(tmp_path / "a.xdf", streams, labels=(*SITES, "MkIdx"), info=info)
    recording = open_recording(path)
    assert [text for _, text in marks(recording)] == ["S  2", "R  1", "S  1"]
    assert_on_their_samples(recording.layout, recording.play(), offset)


@pytest.mark.parametrize("markers_first", [True, False])
def test_rdas_markers_are_on_their_samples_live(markers_first):
    sender = outlet(name := unique(), eeg([*SITES, "MkIdx"]), id=f"RDA {name}")
    numbered = marker_outlet(f"{name} Markers", f"RDA {name} Marker")
    with listening(name, senders=[sender, numbered]) as heard:
        stamps, data, cues = late_blocks(pylsl.local_clock())
        for first, stop, texts in ((0, 1000, []), (1000, 1490, ["mk1=S  2"]), (1490, 2000, cues)):
            due = {text: cues.pop(text) for text in list(texts)}
            if not markers_first:
                sender.push_chunk(data[first:stop], stamps[first:stop].tolist())
                heard.samples(stop)
            for text, stamp in due.items():
                numbered.push_sample([text], stamp)
            if markers_first:
                sender.push_chunk(data[first:stop], stamps[first:stop].tolist())
                heard.samples(stop)
        heard.until(lambda heard: len(heard.markers) == 3)
    assert_on_their_samples(heard.source.layout, heard.items)


@pytest.mark.parametrize(
    ("form", "declared", "microvolts"),
    [
        ("int16", {"scaling_factor": "0.100000"}, 0.1),
        ("int16", {"scalingfactor": "0,5", "unit": "INT_16"}, 0.5),
        ("float32", {"scalingfactor": "0.1"}, 1),
    ],
)
def test_a_brainamps_counts_are_scaled_and_its_floats_are_not(form, declared, microvolts):
    sender = outlet(name := unique("BrainAmpSeries"), eeg(**declared), form=form)
    with listening(name, senders=[sender]) as heard:
        heard.samples(len(send(sender, pylsl.local_clock(), 50)))
    np.testing.assert_allclose(heard.data[0], microvolts * np.arange(50), rtol=1e-6)


def test_counts_are_scaled_in_xdf(tmp_path):
    counts = np.arange(300).reshape(100, 3)
    streams = [("amp", "EEG", 250, np.arange(100) / 250, counts)]
    channel = "<scaling_factor>0.1</scaling_factor>"
    path = save_xdf(tmp_path / "a.xdf", streams, channel=channel, form="int16")
    np.testing.assert_allclose(samples(open_recording(path)), counts.T / 10)


def test_a_marker_with_commas_can_be_given_a_label():
    assert pairs("mi,2,0=left, mi,2,1=right", "--labels") == {"mi,2,0": "left", "mi,2,1": "right"}
    assert pairs("side=1=left,T2=right", "--labels") == {"side=1": "left", "T2": "right"}
    for text in ("T1", "T1=left,T2", "T1=,T2=right"):
        with pytest.raises(BciError, match="Give pairs"):
            pairs(text, "--labels")
