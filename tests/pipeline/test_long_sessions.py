"""What is learnt in hours, long after every memory has filled, can be saved and taken up again."""

import numpy as np
import pytest

from bci_server import load_model
from bci_server.errors import BciError
from bci_server.pipeline.data import Chunk, Layout, Marker
from bci_server.pipeline.pipeline import Pipeline
from bci_server.pipeline.settings import Settings
from bci_server.sessions.storage.profiles import Profiles
from tests.pipeline.p300.flashes import LAYOUT, linear_model, spelling
from tests.toy import CHANNELS, head_like, load_toy

HOUR = 3600


def noise(layout, seconds, cues, tone=0):
    """A minute at a time, with a cue every 10 s."""
    rng, size = np.random.default_rng(0), round(60 * layout.sfreq)
    for start in range(0, seconds, 60):
        yield from (Marker(start + at, str(rng.choice(cues))) for at in range(0, 60, 10))
        times = start + np.arange(size) / layout.sfreq
        data = 10 * head_like(rng.standard_normal((len(layout.ch_names), size)))
        yield Chunk(data + 3 * np.sin(2 * np.pi * tone * times), times)


def imagery():
    layout = Layout("toy", 128, CHANNELS[:3])
    items = noise(layout, 2 * HOUR, ["left", "right"])
    return load_toy(window=2, step=2), layout, Settings(adapt="ftrl"), items


def ssvep():
    model = load_model("ssvep")
    preprocessing = model.spec.preprocessing
    layout = Layout("flicker", preprocessing.sfreq, preprocessing.channels)
    return model, layout, Settings(), noise(layout, HOUR, ["rest"], tone=13)


def speller():
    return linear_model(), LAYOUT, Settings(), spelling("PAST_2000_FLASHES" * 2, rounds=8)[0]


def oddball():
    items, _ = spelling("A", rounds=1100, flashes={"odd": "A", "usual": "B"}, labelled=True)
    flashes = [Marker(each.time, each.text.split("/")[0]) for each in items[1:-1]]
    return linear_model(), LAYOUT, Settings(adapt="ftrl"), [*flashes, items[-1]]


@pytest.mark.parametrize(
    ("session", "key", "full"),
    [
        (imagery, "scores.counts", 1200),
        (ssvep, "flicker.lean", 100),
        (speller, "speller.count", 2000),
        (oddball, "speller.count", 2000),
    ],
)
def test_a_long_session_comes_back_whole_from_its_profile(session, key, full, tmp_path):
    model, layout, settings, items = session()
    first, second = Pipeline(model, layout, settings), Pipeline(model, layout, settings)
    for item in items:
        first.push(item)
    learnt = first.snapshot()
    assert learnt[key].max() >= full

    Profiles(tmp_path).save("ada", model, learnt)
    second.restore(Profiles(tmp_path).load("ada", model)[1])
    again = second.snapshot()
    assert again.keys() == learnt.keys()
    for name, part in learnt.items():
        if part.dtype.kind == "U":
            assert again[name].tolist() == part.tolist()
            continue
        np.testing.assert_allclose(again[name], part, rtol=1e-9, atol=1e-12, err_msg=name)
        if part.size and name != "flicker.rates":  # Other rates are no damage.
            with pytest.raises(BciError, match="damaged"):
                second.restore(learnt | {name: np.full(part.shape, np.nan)})
