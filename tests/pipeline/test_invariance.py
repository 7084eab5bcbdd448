"""The two promises of the pipeline: chunking doesn't matter, and neither does the future."""

from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bci_server import Chunk, Marker, Pipeline, Settings
from tests.toy import load_toy, predictions, toy_eeg

MODELS = {
    "free": load_toy(bands=[(8, 13), (13, 30)]),
    "locked": load_toy(trigger="left|right", tmin=-0.125, baseline=0.125),
}
MARKERS = [Marker(100 + 1.37 * i, ("left", "right", "note")[i % 3]) for i in range(9)]
rates = st.sampled_from([100, 128, 160, 250, 250.27, 1000, 10_000])
seeded = settings(max_examples=25, deadline=None, derandomize=True, database=None)


def troubled_eeg(sfreq, jittery):
    """Twelve seconds with an offset, a NaN, a channel that goes flat for a while, and a gap."""
    layout, chunk = toy_eeg(12, sfreq, start=100)
    data, times = chunk.data + 700_000, chunk.times
    data[0, int(2.2 * sfreq)] = np.nan
    data[1, int(4 * sfreq) : int(6 * sfreq)] = 0
    times[int(8.3 * sfreq) :] += 0.7
    if jittery:
        times += np.random.default_rng(0).uniform(0, 0.04, len(times))
    return layout, data, times


def run(model, layout, data, times, cuts, markers_first=True):
    pipeline, events = Pipeline(model, layout, Settings(adapt="ftrl")), []
    waiting = list(MARKERS)
    for start, stop in pairwise([0, *sorted(cuts), len(times)]):
        while waiting and (markers_first or waiting[0].time <= times[:stop].max(initial=0)):
            events += pipeline.push(waiting.pop(0))
        events += pipeline.push(Chunk(data[:, start:stop], times[start:stop]))
    return events


@pytest.mark.parametrize("kind", MODELS)
@seeded
@given(rates, st.booleans(), st.lists(st.floats(0, 1), max_size=40), st.integers(0, 30))
def test_any_chunking_gives_the_same_events(kind, sfreq, jittery, shares, n_single):
    layout, data, times = troubled_eeg(sfreq, jittery)
    cuts = [int(share * len(times)) for share in shares] + list(range(n_single))
    whole = run(MODELS[kind], layout, data, times, [])
    assert len(predictions(whole)) >= 4
    assert run(MODELS[kind], layout, data, times, cuts, markers_first=False) == whole


@pytest.mark.parametrize("kind", MODELS)
@seeded
@given(rates, st.floats(2.5, 8), st.sampled_from([-3.0, 1e6, np.nan]))
def test_later_samples_never_change_an_earlier_event(kind, sfreq, moment, factor):
    layout, data, times = troubled_eeg(sfreq, jittery=False)
    changed = np.where(times - 100 >= moment, data * factor, data)
    before, after = (predictions(run(MODELS[kind], layout, x, times, [])) for x in (data, changed))
    n_earlier = sum(event["end"] <= moment for event in before)
    assert n_earlier
    assert after[:n_earlier] == before[:n_earlier]
    assert after != before
