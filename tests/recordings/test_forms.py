"""However a session was stored, it decodes to the same events."""

import json

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from bci_server import Chunk, Layout, Marker, Pipeline, Settings
from bci_server.offline import play
from bci_server.recordings import open_recording
from bci_server.sources.base import SourceOptions
from tests.recordings.forms import FORMS, SFREQ, TIMES, Session
from tests.recordings.helpers import SITES, marks, samples
from tests.toy import load_toy

SETTINGS = Settings(labels={"1": "left", "2": "right"})


def flat(events):
    """Every word and number in them, but for the wording of news."""
    kept = [event for event in events if event["type"] != "status"]
    numbers = []
    return json.loads(json.dumps(kept), parse_float=lambda x: numbers.append(float(x))), numbers


@pytest.mark.parametrize("form", FORMS)
@settings(
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=3,
    suppress_health_check=list(HealthCheck),
)
@given(
    seed=st.integers(0, 99),
    tenths=st.dictionaries(st.integers(2, 58), st.integers(1, 2) | st.integers(1, 255), max_size=6),
)
def test_every_form_gives_the_same_events(tmp_path_factory, form, seed, tenths):
    data = np.random.default_rng(seed).normal(0, 20, (3, len(TIMES))).round().astype(int)
    session = Session(data, {16 * at: code for at, code in ({1: 2, 30: 2} | tenths).items()})
    path, options = FORMS[form](tmp_path_factory.mktemp("form"), session)
    recording = open_recording(path, SourceOptions(**options))

    assert recording.layout.sfreq == SFREQ
    np.testing.assert_allclose(samples(recording)[:3], data, atol=1e-4)
    assert marks(recording) == [(time, str(code)) for time, code in session.events()]

    model = load_toy()
    pipeline = Pipeline(model, Layout("plain", SFREQ, SITES), SETTINGS)
    items = [*(Marker(time, str(code)) for time, code in session.events()), Chunk(data, TIMES)]
    expected = [event for item in items for event in pipeline.push(item)] + pipeline.finish()
    words, numbers = flat(event for _, event in play([recording], model, SETTINGS))
    assert words == flat(expected)[0]
    assert numbers == pytest.approx(flat(expected)[1], abs=1e-4)
