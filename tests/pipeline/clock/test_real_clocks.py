"""Erratic links, packets out of order, and the timestamps of users' own recordings."""

from dataclasses import replace

import numpy as np
import pytest
from sklearn.metrics import roc_auc_score

from bci_server import Chunk, Layout, Pipeline
from bci_server.models import load_model
from bci_server.pipeline.clock.gaps import Break, TimedSamples
from bci_server.pipeline.clock.sender import Retuned, Sender
from tests.toy import load_toy, predictions, toy_eeg
from tests.wireless import at_125_hz, drain, real_stamps, transmit


def follow(stamps, sfreq, index=None, size=10**9):
    """The sender, the numbers and times of the samples that it placed, and its other outputs."""
    sender, outputs = Sender(Layout("amp", sfreq, ("Cz",))), []
    data = (np.arange(len(stamps)) if index is None else index)[None].astype(float)
    for at in range(0, len(stamps), size):
        outputs += sender.follow(data[:, at : at + size], stamps[at : at + size])
    runs = [out for out in outputs if isinstance(out, TimedSamples) and not out.filled]
    others = [out for out in outputs if not isinstance(out, TimedSamples) or out.filled]
    numbers, times = np.hstack([run.data[0] for run in runs]), np.hstack([r.times for r in runs])
    return sender, numbers, times, others


@pytest.mark.parametrize("sfreq", [125, 125.12, 124.88])
def test_an_erratic_link_loses_nothing_holds_nothing_back_and_keeps_time(sfreq):
    stamps = drain(12_000) * 125 / sfreq
    sender, numbers, times, others = follow(stamps, 125)
    assert (others, len(numbers)) == ([], len(stamps))
    errors = (times - numbers / sfreq)[1250:]
    assert np.ptp(errors) < 0.07 < np.ptp(stamps - numbers / sfreq) / 5
    assert sender.timing.sfreq == pytest.approx(sfreq, rel=0.002)
    assert np.array_equal(follow(stamps, 125, size=37)[2], times)


@pytest.mark.parametrize("seconds", [0.4, 3])
def test_a_dropout_on_an_erratic_link_is_one_gap_and_time_is_kept_after_it(seconds):
    stamps = drain(9000)
    clean = follow(stamps, 125)[2]
    stamps[4000:] += seconds
    _, _, times, (gap,) = follow(stamps, 125)
    assert gap.seconds == pytest.approx(seconds, abs=0.1)
    assert times[5000:] == pytest.approx(clean[5000:] + seconds, abs=0.05)


def test_a_wrong_rate_on_an_erratic_link_is_found_from_a_long_stretch():
    sender, _, _, others = follow(drain(8000), 250)
    assert sender.sfreq == 125
    assert sum(isinstance(out, Retuned) for out in others) == 1
    assert not any(isinstance(out, Break) for out in others)


def test_a_few_seconds_give_a_rate_only_if_they_are_evenly_stamped():
    assert follow(np.arange(500) / 256, 250)[0].sfreq == 256
    assert follow(transmit(1000, 256)[1], 250)[0].sfreq == 250


@pytest.mark.parametrize("size", [1, 16, 10**9])
@pytest.mark.parametrize("decimals", [9, 3])
def test_swapped_and_doubled_packets_are_put_right(size, decimals):
    packets = list(range(100))
    packets[5], packets[6], packets[70], packets[71] = 6, 5, 71, 70
    packets.insert(40, 39)
    index = (12 * np.array(packets)[:, None] + np.arange(12)).ravel()
    sender, numbers, _, others = follow(np.round(index / 256, decimals), 256, index, size)
    assert (list(numbers), others, sender.timing.lost) == (list(range(1200)), [], 0)


def test_new_samples_whose_stamps_repeat_are_kept():
    stamps = np.arange(1200) / 256
    stamps[600:] -= 12 / 256
    assert list(follow(stamps, 256)[1]) == list(range(1200))


def test_real_stamps_that_lost_nothing_decode_as_even_ones(data):
    paths = sorted((data / "stamps").glob("*.npz"))
    assert paths
    for path in paths:
        sfreq, stamps, _ = real_stamps(path)
        assert follow(stamps, sfreq)[3] == [], path.name
        layout, chunk = toy_eeg(min(20, len(stamps) // sfreq), sfreq)
        even = Pipeline(load_toy(), layout).push(chunk)
        real = Pipeline(load_toy(), layout).push(replace(chunk, times=stamps[: len(chunk.times)]))
        assert len(real) >= len(even) - 1  # The last may wait to see whether it was only late.
        assert [e["probabilities"] for e in real] == [e["probabilities"] for e in even[: len(real)]]


def test_real_p300_survives_the_openbci_guis_stamps(data):
    layout, signal, markers = at_125_hz(data / "p300_speller/s07/s07_run1.edf")
    even = np.arange(signal.shape[1]) / 125

    def score(stamps, times):
        cues = [replace(m, time=np.interp(m.time, even, times[: len(even)])) for m in markers]
        pipeline = Pipeline(load_model("p300"), layout)
        items = (*cues, Chunk(signal, stamps[: len(even)]))
        found = predictions([event for item in items for event in pipeline.push(item)])
        truth = [event["marker"].startswith("target") for event in found]
        return roc_auc_score(truth, [e["probabilities"]["target"] for e in found]), len(found)

    auc, n_flashes = score(even, even)
    paths = sorted((data / "stamps").glob("openbci-gui*"))
    aucs, counts = zip(*(score(*real_stamps(path)[1:]) for path in paths), strict=True)
    assert min(counts) > 0.98 * n_flashes
    assert np.mean(aucs) > auc - 0.08 > 0.7


@pytest.mark.parametrize(("packet", "loss", "delay"), [(12, 0.02, 0.06), (8, 0.05, 0.03)])
def test_losses_among_delays_are_found_and_are_no_slower_rate(packet, loss, delay):
    errors = []
    for seed in range(6):
        index, stamps = transmit(15_000, 250, packet, loss, delay, seed=seed)
        sender, numbers, times, _ = follow(stamps, 250, index)
        assert sender.sfreq == 250
        errors.append(np.percentile(np.abs(times - numbers / 250)[3000:], 80))
    assert np.mean(errors) < 0.012


def test_an_early_loss_holds_samples_back_only_briefly():
    index, stamps = transmit(1000, 250)
    kept = index // 8 != 40
    sender, _, _, (filled,) = follow(stamps[kept], 250)
    assert (len(filled.times), sender.n_held < 25) == (8, True)


def test_a_sawtooth_delay_is_no_other_rate():
    stamps = np.arange(6000) / 256 + (np.arange(500) * 3 % 8 * 0.0094).repeat(12)
    sender, _, _, others = follow(stamps, 256)
    assert (others, sender.timing.sfreq) == ([], pytest.approx(256, abs=0.1))
