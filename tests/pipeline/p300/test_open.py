"""The model with no trained weights."""

from dataclasses import replace

import numpy as np
import onnx
import pytest
from sklearn.metrics import roc_auc_score

from bci_server.errors import BciError
from bci_server.models import SHIPPED, load_model
from bci_server.offline import play
from bci_server.pipeline.data import Layout
from bci_server.pipeline.electrodes.montage import Montage
from bci_server.pipeline.pipeline import Pipeline
from bci_server.pipeline.settings import Settings
from bci_server.recordings import open_recording
from tests.pipeline.p300.flashes import LAYOUT, of_type, spelling, spelt, target_probabilities


def decode(folder, model):
    """With no adaptation, the labels in a speller's markers teach nothing."""
    recordings = [open_recording(path) for path in sorted(folder.glob("*.edf"))[:6]]
    return [event for _, event in play(recordings, load_model(model), Settings())]


def test_it_holds_no_weights():
    graph = onnx.load(SHIPPED / "p300-open.onnx").graph
    assert sum(np.count_nonzero(onnx.numpy_helper.to_array(t)) for t in graph.initializer) == 3


@pytest.mark.parametrize("names", [("TP9", "AF7", "TP10"), ("one", "two", "C3-P3")])
def test_it_spells_on_any_channels_even_if_one_is_flat(names):
    (*markers, chunk), truth = spelling("OPEN", (5, 0, 0), rounds=10)
    pipeline = Pipeline(load_model("p300-open"), replace(LAYOUT, ch_names=names))
    chunk = replace(chunk, data=np.roll(chunk.data, 25, axis=1) * [[1], [1], [0]])
    events = [event for item in (*markers, chunk) for event in pipeline.push(item)]
    assert spelt(events + pipeline.finish())[1:] == "PEN"
    assert not pipeline.frontend.absent
    published = target_probabilities(events)
    assert roc_auc_score(truth[240 : len(published)], published[240:]) > 0.75


def test_of_a_large_cap_it_takes_the_nearest_whatever_the_order():
    preprocessing = load_model("p300-open").spec.preprocessing
    names = (*(n for n in preprocessing.channels if n != "PO7"), "Fp1", "PO5", "EXT")
    for order in (names, names[::-1]):
        chosen = Montage(preprocessing, Layout("cap", 250, order)).ch_names
        assert chosen == tuple(n.replace("PO7", "PO5") for n in preprocessing.channels)


def test_it_refuses_to_run_with_no_way_to_learn():
    with pytest.raises(BciError, match="knows nothing"):
        Pipeline(load_model("p300-open"), LAYOUT, Settings(speller={"learn": False}))


@pytest.mark.parametrize("model", ["p300", "p300-open"])
def test_a_rig_on_which_the_trained_model_is_at_chance(data, model):
    text = spelt(decode(data / "p300_grenoble" / "s01", model))
    assert sum(a == b for a, b in zip(text, "7ENT922N", strict=True)) >= 7


def test_it_learns_a_muse_from_labels(data):
    events = decode(data / "p300_muse" / "s01", "p300-open")
    truth = [each["marker"] == "target" for each in of_type("prediction", events)]
    assert roc_auc_score(truth, target_probabilities(events)) > 0.68
