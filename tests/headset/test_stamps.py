"""Arrivals as real boards give them, against the true time of each sample."""

import numpy as np
import pytest

from bci_server.headset.stamps import BoardClock
from bci_server.sources.packet_counter import number_samples

SAMPLES = np.arange(9000)


def stamped(numbers, arrivals, sfreq=250):
    clock = BoardClock(sfreq)
    ends = [end for end in np.flatnonzero(np.diff(arrivals)) + 1 if end >= 150]
    blocks = zip(np.split(numbers, ends), np.split(arrivals, ends), strict=True)
    return np.concatenate([clock.stamp(*block) for block in blocks])


@pytest.mark.parametrize(("true_rate", "tolerance"), [(250, 0.006), (250.3, 0.006), (244, 0.07)])
@pytest.mark.parametrize("burst", [0.02, 0.48])
def test_stamps_are_even_and_true_whatever_the_bursts(true_rate, tolerance, burst):
    measured = 100 + SAMPLES / true_rate
    kept = SAMPLES % 500 < 490
    stamps = stamped(SAMPLES[kept], np.ceil(measured[kept] / burst) * burst)
    assert np.abs(stamps - measured[kept]).max() < tolerance
    periods = np.diff(stamps) / np.diff(SAMPLES[kept])
    assert periods == pytest.approx(1 / 250, rel=abs(250 / true_rate - 1) + 0.006)


def test_an_outage_longer_than_the_counter_is_still_a_gap():
    kept = (SAMPLES < 2000) | (SAMPLES >= 2000 + 2 * 256 + 5)
    measured = 100 + SAMPLES[kept] / 250
    _, numbers = number_samples(SAMPLES[kept] % 256.0, measured[None])
    stamps = stamped(numbers, np.ceil(measured / 0.02) * 0.02)
    assert np.abs(stamps - measured).max() < 0.021


def test_a_spell_of_delay_is_not_an_outage():
    measured = 100 + SAMPLES / 250
    delay = np.interp(measured, [110, 112, 113.5, 115], [0, 0.7, 0.7, 0])
    stamps = stamped(SAMPLES, np.ceil((measured + delay) / 0.02) * 0.02)
    assert np.diff(stamps) == pytest.approx(1 / 250, rel=0.1)
