"""Resampling, filters and the cutting of windows."""

import numpy as np
import pytest
from scipy.signal import butter, iirnotch, sosfilt, tf2sos

from bci_server import BciError, Chunk, Layout, Pipeline, Settings
from bci_server.pipeline.model.spec import Preprocessing
from bci_server.pipeline.preprocessing.filters import NOTCH_Q, FilterBank
from bci_server.pipeline.preprocessing.frontend import Frontend
from bci_server.pipeline.preprocessing.resample import Resampler, delay
from tests.toy import load_toy, predictions, toy_eeg


def sine(frequency, sfreq, seconds=4, lag=0.0):
    return np.sin(2 * np.pi * frequency * (np.arange(round(seconds * sfreq)) / sfreq - lag))[None]


@pytest.mark.parametrize("sfreq", [100, 128, 160, 250, 250.27, 512, 1000, 2048, 10_000])
def test_every_rate_gives_the_same_signal_with_the_same_lag(sfreq):
    resampled = Resampler(sfreq, 160, 1)(sine(21, sfreq))
    expected = sine(21, 160, lag=delay(160) / 160)
    np.testing.assert_allclose(resampled[:, 20:600], expected[:, 20:600], atol=0.01)


@pytest.mark.parametrize(("sfreq", "frequency"), [(500, 140), (1000, 150), (10_000, 2380)])
def test_nothing_aliases_into_the_band(sfreq, frequency):
    assert np.abs(Resampler(sfreq, 160, 1)(sine(frequency, sfreq))[:, 20:]).max() < 1e-3


def filtered(signal, band=(8, 30)):
    preprocessing = Preprocessing(channels=("Cz",), sfreq=256, bands=(band,))
    frontend = Frontend(preprocessing, Layout("sine", 500, ("Cz",)))
    return [w.data for w in frontend.stream(Chunk(signal, np.arange(signal.shape[1]) / 500))]


@pytest.mark.parametrize(
    ("frequency", "band", "gain"),
    [(17, (8, 30), 1), (1, (8, 30), 0), (50, (8, 90), 0), (60, (8, 90), 0), (30, (8, 90), 1)],
)
def test_band_pass_and_notches(frequency, band, gain):
    amplitude = filtered(sine(frequency, 500), band)[-1].std() * np.sqrt(2)
    assert amplitude == pytest.approx(gain, abs=0.01)


@pytest.mark.parametrize("order", [1, 3, 4, 8])
@pytest.mark.parametrize("sfreq", [128, 512])
def test_the_filters_equal_scipys(order, sfreq):
    bands = ((0.1, 20), (10, 12), (1, 60))
    settings = Preprocessing(channels=("Cz",), sfreq=sfreq, bands=bands, filter_order=order)
    signal = np.random.default_rng(0).standard_normal((2, 5000))
    notches = [tf2sos(*iirnotch(mains, NOTCH_Q, sfreq)) for mains in (50, 60)]
    for band, ours in zip(bands, FilterBank(settings, 2)(signal), strict=True):
        sos = np.vstack([butter(order, band, "bandpass", fs=sfreq, output="sos"), *notches])
        np.testing.assert_allclose(ours, sosfilt(sos, signal), atol=1e-8)


def test_an_offset_does_not_ring():
    signal = 10 * sine(17, 500)
    np.testing.assert_allclose(filtered(signal + 700_000)[0], filtered(signal)[0], atol=1e-3)


@pytest.mark.parametrize("step", [None, 0.125])
@pytest.mark.parametrize("sfreq", [100, 250, 1000])
def test_windows_are_cut_by_sample_count(sfreq, step):
    layout, chunk = toy_eeg(5, sfreq, start=50)
    found = predictions(Pipeline(load_toy(), layout, Settings(step=step)).push(chunk))
    starts = np.arange(0, 4.01, step or 0.5)
    assert [(e["seq"], e["start"], e["end"]) for e in found] == [
        (seq, start, start + 1) for seq, start in enumerate(starts, 1)
    ]
    assert found[-1]["lsl_time"] == chunk.times[-1]


def test_samples_needed_is_exactly_what_completes_a_window():
    layout, chunk = toy_eeg(5, 333)
    pipeline, at = Pipeline(load_toy(), layout), 0
    for _ in range(5):
        last = at + pipeline.frontend.samples_needed - 1
        assert not pipeline.push(Chunk(chunk.data[:, at:last], chunk.times[at:last]))
        at = last + 1
        assert predictions(pipeline.push(Chunk(chunk.data[:, last:at], chunk.times[last:at])))


def test_alignment_whitens_without_labels():
    layout, chunk = toy_eeg(60)
    mixed = np.random.default_rng(1).uniform(0.5, 2, (4, 4)) @ chunk.data + chunk.data
    frontend = Frontend(load_toy().spec.preprocessing, layout)
    late = np.hstack([w.data[0] for w in frontend.stream(Chunk(mixed, chunk.times))][40:])
    np.testing.assert_allclose(np.cov(late), np.eye(3), atol=0.15)


def test_a_snapshot_carries_alignment_to_another_session():
    layout, chunk = toy_eeg(30)
    first, second, fresh = (Pipeline(load_toy(), layout) for _ in range(3))
    first.push(chunk)
    second.restore(first.snapshot())
    first.rewind(layout)
    later = toy_eeg(3, seed=1)[1]
    kept, restored, lost = (
        [e["probabilities"] for e in predictions(p.push(later))] for p in (first, second, fresh)
    )
    assert restored == kept != lost


def test_bad_input_names_the_remedy():
    layout, chunk = toy_eeg()
    with pytest.raises(BciError, match=r"at most 0\.5 s"):
        Pipeline(load_toy(), layout, Settings(step=1))
    with pytest.raises(BciError, match="runs at 10 Hz"):
        Pipeline(load_toy(), toy_eeg(sfreq=10)[0])
    with pytest.raises(BciError, match=r"\(4, n_samples\)"):
        Pipeline(load_toy(), layout).push(Chunk(chunk.data.T, chunk.times))
    with pytest.raises(BciError, match="classes are left, right"):
        Pipeline(load_toy(), layout, Settings(labels={"T1": "up"}))
