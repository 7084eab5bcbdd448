"""Counters and arrivals as real boards give them, against the true time of each sample."""

import numpy as np
import pytest

from bci_server.headset.stamps import BoardClock, PackageCounter

SAMPLES = np.arange(9000)
COUNTS = {
    "cyton": (SAMPLES + 17) % 256,
    "daisy": (2 * SAMPLES + 1) % 256,
    "muse": (SAMPLES // 12 + 65_400) % 65_536,
    "unicorn": SAMPLES + 1_000_000,
    "other": SAMPLES % 100 + 1,
}


def numbered(counts, cycle=None, block=37):
    counts = counts.astype(float)
    counter = PackageCounter(counts[:150], cycle)
    blocks = np.split(counts, range(150, len(counts), block))
    return np.concatenate([counter.number(each) for each in blocks])


@pytest.mark.parametrize("board", COUNTS)
def test_lost_packages_leave_their_numbers_out(board):
    lost = np.isin(SAMPLES // 12, [19, 30, 31, 136, 400, 401, 402, 700])
    assert (numbered(COUNTS[board][~lost]) == SAMPLES[~lost]).all()


def test_a_ganglion_counts_pairs_of_samples_from_101_and_then_sends_one_alone():
    counts = np.tile([0, *np.repeat(np.arange(101, 201), 2)], 5)
    kept = counts != 190
    assert (numbered(counts[kept], cycle=100) == np.flatnonzero(kept)).all()


def test_a_board_that_does_not_count_loses_nothing():
    assert (numbered(np.zeros(1000)) == np.arange(1000)).all()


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
    stamps = stamped(numbered(COUNTS["cyton"][kept]), np.ceil(measured / 0.02) * 0.02)
    assert np.abs(stamps - measured).max() < 0.021
