"""Names, places and interpolation."""

import mne
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bci_server import BciError, Chunk, Pipeline
from bci_server.pipeline.electrodes.channels import canonical, position
from bci_server.pipeline.electrodes.montage import spherical_spline
from tests.toy import load_toy, predictions, toy_eeg


@pytest.mark.parametrize(
    ("given_name", "site"),
    [
        ("Fc3.", "FC3"), ("C3..", "C3"), ("FPZ", "Fpz"), ("EEG Fp2-Ref", "Fp2"), ("EEG T3", "T7"),
        ("t6", "P8"), ("EEG C4-LE", "C4"), ("C3-A2", "C3"), ("O1:M2", "O1"), (" cz ", "Cz"),
        ("Cz-A1A2", "Cz"), ("C3-P3", "C3-P3"), ("ECG", "ECG"), ("3", "3"), ("A1", "A1"),
    ],
)  # fmt: skip
def test_spellings(given_name, site):
    assert canonical(given_name) == site


@settings(derandomize=True, database=None, deadline=None)
@given(st.text() | st.from_regex(r"(EEG |POL )?[CFPT][z1-8]\.*(-Ref)?", fullmatch=True))
def test_any_name_settles_at_once(name):
    assert canonical(canonical(name)) == canonical(name)
    assert position(name) is not None or canonical(name) == name.strip()


def test_sites_lie_where_mne_has_them():
    sites = mne.channels.make_standard_montage("spherical_1005").get_positions()["ch_pos"]
    errors = []
    for name, (x, y, z) in sites.items():
        if name.startswith("N"):
            continue
        # MNE's equator runs through the nasion; ours runs through Fpz, 10% higher.
        polar, azimuth = np.arctan2(np.hypot(x, y), z) * 90 / 72, np.arctan2(x, y)
        theirs = [np.sin(azimuth) * np.sin(polar), np.cos(azimuth) * np.sin(polar), np.cos(polar)]
        errors.append(np.degrees(np.arccos(min(1, position(name) @ theirs))))
    assert len(errors) > 300
    assert max(errors) < 4


def test_the_spline_recovers_a_smooth_field():
    known = np.array([position(name) for name in "F3 Fz F4 T7 Cz T8 P3 Pz P4".split()])
    wanted = np.array([position("C3"), position("C4")])
    slope = np.array([1.0, -0.5, 0.3])
    estimate = spherical_spline(known, wanted) @ (known @ slope + 7)
    np.testing.assert_allclose(estimate, wanted @ slope + 7, atol=0.05)


def test_order_spelling_and_extra_channels_change_nothing():
    layout, chunk = toy_eeg()
    other = toy_eeg(ch_names=["ECG", "EEG C4-Ref", "CZ", "c3.."])[0]
    reordered = Chunk(chunk.data[::-1], chunk.times)
    assert Pipeline(load_toy(), other).push(reordered) == Pipeline(load_toy(), layout).push(chunk)


def test_an_absent_channel_comes_from_its_neighbours():
    layout, chunk = toy_eeg(40, ch_names=["FC3", "CP3", "C5", "C1", "Cz", "C4"])
    chunk.data[:4] = chunk.data[0]
    chunk.data[:4, -500:] *= 0.3
    last = predictions(Pipeline(load_toy(), layout).push(chunk))[-1]
    assert (last["quality"], last["reasons"]) == ("degraded", {"absent": ["C3"]})
    assert last["probabilities"]["right"] > 0.9


@pytest.mark.parametrize(
    ("ch_names", "message"),
    [
        (["TP9", "AF7", "AF8", "TP10"], "no channel at or near C3, Cz, C4.*'toy' has TP9"),
        (["1", "2", "3"], "name them with `channels`"),
        (["C3", "Cz", "C4", "EEG C3"], "more than one channel at C3"),
    ],
)
def test_a_cap_that_cannot_work_is_refused(ch_names, message):
    with pytest.raises(BciError, match=message):
        Pipeline(load_toy(), toy_eeg(ch_names=ch_names)[0])
