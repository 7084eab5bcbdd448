"""Headers as the Emotiv, Neurosity and OpenBCI bridges declare them."""

import numpy as np
import pytest

from bci_server.errors import BciError
from bci_server.models import load_model, shipped_models
from bci_server.pipeline.electrodes.montage import Montage
from bci_server.sources.channel_map import map_channels
from bci_server.sources.description import Description

INSIGHT = ("AF3", "T7", "Pz", "T8", "AF4")


def test_emotivpro_sends_counters_and_two_kinds_of_marker_among_its_eeg():
    labels = ("Timestamp", "Counter", "Interpolate", *INSIGHT, "HardwareMarker", "Markers")
    channel_map = map_channels(
        Description("EmotivDataStream-EEG", 128, labels, ("EEG",) * 10, type="EEG")
    )
    assert (channel_map.device, channel_map.layout.ch_names, channel_map.warnings) == (
        "emotiv",
        INSIGHT,
        [],
    )
    samples = np.zeros((10, 6))
    samples[8, 2], samples[9, 4] = 1, 22
    markers = channel_map.triggers(samples, np.arange(6.0)) + channel_map.last_triggers()
    assert [(marker.time, marker.text.split("/")[-1]) for marker in markers] == [
        (2, "1"),
        (4, "22"),
    ]


def test_an_unlabelled_crown_gets_its_sites_and_says_so():
    channel_map = map_channels(Description("Crown-A1B", 256, ("",) * 8, type="EEG"))
    assert channel_map.layout.ch_names == tuple("CP3 C3 F5 PO3 PO4 F6 C4 CP4".split())
    assert "Assuming" in channel_map.warnings[0]


@pytest.mark.parametrize("n_channels", [4, 8, 16])
def test_an_openbci_stream_is_read_but_no_model_guesses_its_sites(n_channels):
    channel_map = map_channels(Description("obci_eeg1", 250, ("",) * n_channels, type="EEG"))
    assert len(channel_map.layout.ch_names) == n_channels
    assert "wherever you put them" in channel_map.warnings[0]
    for name in set(shipped_models()) - {"p300-open"}:  # It uses no sites.
        with pytest.raises(BciError, match="name them with `channels`"):
            Montage(load_model(name).spec.preprocessing, channel_map.layout)
