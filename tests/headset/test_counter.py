"""Packet counters as real devices give them, against the true number of each sample."""

import numpy as np
import pytest

from bci_server.sources.packet_counter import PacketCounter, number_samples

SAMPLES = np.arange(3000)
EEG = np.random.default_rng(0).standard_normal((4, len(SAMPLES)))
COUNTS = {
    "cyton": (SAMPLES + 17) % 256,
    "daisy": 2 * SAMPLES % 256,
    "notion": SAMPLES % 250,
    "emotiv": SAMPLES % 128,
    "muse": (SAMPLES // 12 + 65_400) % 65_536,
    "athena": (SAMPLES // 14 + SAMPLES // 70) << 8 | SAMPLES // 2 % 256,
    "unicorn": SAMPLES + 1_000_000,
    "other": SAMPLES % 100 + 1,
}


def in_blocks(counts, values):
    counter = PacketCounter(counts[:150], values[:, :150])
    blocks = np.split(np.arange(len(counts)), range(150, len(counts), 7))
    done = [counter.number(counts[b], values[:, b], b is blocks[-1]) for b in blocks]
    return map(np.concatenate, zip(*done, strict=True))


def swapped(size):
    order = SAMPLES.reshape(-1, size).copy()
    for first in range(420 // size, len(order) - 1, 252 // size):
        order[[first, first + 1]] = order[[first + 1, first]]
    return order.ravel()


def sent(board, fault):
    """Which sample each row is."""
    size = {"muse": 12, "athena": 2}.get(board, 1)
    return {
        "none": SAMPLES,
        "lost": SAMPLES[~np.isin(SAMPLES // 12, [27, 30, 31, 140, 200, 201, 202, 248])],
        "swapped rows": swapped(size),
        "swapped packets": swapped(12),
        "doubled rows": np.repeat(SAMPLES, 2),
        "resent packets": np.concatenate([np.r_[p, p[-12:]] for p in SAMPLES.reshape(-1, 300)]),
    }[fault]


@pytest.mark.parametrize("numbered", [number_samples, in_blocks])
@pytest.mark.parametrize(
    "fault", ["none", "lost", "swapped rows", "swapped packets", "doubled rows", "resent packets"]
)
@pytest.mark.parametrize("board", COUNTS)
def test_each_sample_that_came_gets_its_own_number(board, fault, numbered):
    samples = sent(board, fault)
    rows, numbers = numbered(COUNTS[board][samples].astype(float), EEG[:, samples])
    assert np.array_equal(samples[rows], np.unique(samples))
    assert np.array_equal(numbers, np.unique(samples))


@pytest.mark.parametrize("board", COUNTS)
def test_a_flat_signal_is_not_taken_for_copies(board):
    _, numbers = number_samples(COUNTS[board].astype(float), 0 * EEG)
    assert np.array_equal(numbers, SAMPLES)


def test_a_daisy_that_repeats_its_count_has_lost_no_row():
    counts = COUNTS["daisy"].astype(float)
    counts[200::97] = counts[199:-1:97]
    assert np.array_equal(number_samples(counts, EEG)[1], SAMPLES)


def test_a_ganglion_counts_pairs_of_samples_from_101_and_then_sends_one_alone():
    counts = np.tile([0.0, *np.repeat(np.arange(101, 201), 2)], 5)
    kept = np.flatnonzero(counts != 190)
    assert np.array_equal(number_samples(counts[kept], EEG[:, kept])[1], kept)


def test_a_loss_of_nearly_a_whole_cycle_is_not_taken_for_late_rows():
    kept = np.delete(SAMPLES, slice(1000, 1250))
    assert np.array_equal(number_samples(COUNTS["cyton"][kept] * 1.0, EEG[:, kept])[1], kept)


@pytest.mark.parametrize("counts", [0.0 * SAMPLES, np.round(100 * EEG[0]), np.nan * SAMPLES])
def test_a_column_that_does_not_count_loses_nothing(counts):
    assert np.array_equal(number_samples(counts, EEG), [SAMPLES, SAMPLES])


def test_a_long_loss_soon_after_the_start_of_an_endless_count_drops_nothing():
    kept = np.r_[:160, 2900:2910]
    _, numbers = in_blocks(COUNTS["unicorn"][kept] * 1.0, EEG[:, kept])
    assert np.array_equal(numbers, kept)
