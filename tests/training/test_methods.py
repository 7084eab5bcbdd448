"""The contract that every method keeps. A new module in `methods` is tested with no edit here."""

from dataclasses import replace

import numpy as np
import pytest

from bci_server.client import Client
from bci_server.pipeline.model.model import Model
from bci_server.pipeline.settings import Settings
from bci_training.data.finding import find_corpus
from bci_training.data.loading import training_data
from bci_training.evaluation.metrics import Scored, decoding_figures
from bci_training.evaluation.playback import play
from bci_training.recipe import load_recipe
from bci_training.registry import find_method, method_names
from bci_training.training import fit
from tests.servers import in_thread
from tests.training.planted import FILES, write_people


@pytest.mark.parametrize("name", method_names())
def test_method_keeps_the_contract(name, tmp_path):
    example = find_method(name).example
    plain = {
        "data.files": FILES,
        "training.caps": [],
        "data.labels": None,
        "training.both_orders": False,
    }
    recipe = load_recipe(example.recipe, {"method.name": name, **plain, **example.overrides})
    spec, n_trials = recipe.spec, 120 if example.effect == "evoked" else 20
    write_people(tmp_path, spec, example.effect, n_people=7, n_trials=n_trials)
    corpus = find_corpus(recipe.data, tmp_path)
    *seen, unseen = corpus.runs
    data = training_data(recipe, replace(corpus, runs=seen))

    def score(content, run):
        events = play(Model(content, name), [run], Settings())
        return events, decoding_figures(Scored.of(events, spec.classes[:2]))

    # It learns the effect, and `fit` has held the export against the method's own scores.
    content, _ = fit(recipe, data)
    offline, figures = score(content, unseen)
    assert figures["auc"] > 0.85
    assert figures["trial_balanced_accuracy"] >= 0.75

    # A live session gives the same events.
    (tmp_path / "fitted.onnx").write_bytes(content)
    with in_thread(recordings=tmp_path, models=(tmp_path,)) as server, Client(server.url) as client:
        session = client.start("fitted", {"type": "replay", "path": unseen.path.name, "speed": 0})
        live = list(client.events(session))
    assert _decisions(live) == _decisions(offline)

    # What it knew came from the labels: trained on shuffled ones, it loses the true effect.
    content, _ = fit(recipe, _shuffled(data))
    shuffled, _ = score(content, unseen)
    assert _margin(shuffled, spec.classes[:2]) < _margin(offline, spec.classes[:2]) / 2


def _margin(events, classes):
    """How much likelier the second class is called in its own trials than in the first's.

    Accuracy won't do: the slightest chance lean towards so strong an effect scores near 0 or 1.
    """
    scored = Scored.of(events, classes)
    first, second = (scored.probabilities[scored.truth == k, 1].mean() for k in (0, 1))
    return second - first


def _decisions(events):
    keys = ("type", "seq", "start", "end", "label", "probabilities", "confidence", "quality")
    kept = (event for event in events if event["type"] in ("prediction", "command"))
    return [[event.get(key) for key in keys] for event in kept]


def _shuffled(data):
    """Also when a method cuts the recordings again."""

    def shuffle(sessions):
        rng = np.random.default_rng(0)
        return [_shuffle(session, rng) for session in sessions]

    return replace(
        data, sessions=shuffle(data.sessions), loader=lambda *how: shuffle(data.loader(*how))
    )


def _shuffle(session, rng):
    """Trial by trial, and with each true class dealt out evenly, so that no effect is left."""
    labelled = session.labels >= 0
    _, first, trial = np.unique(session.trials[labelled], return_index=True, return_inverse=True)
    labels = session.labels.copy()
    true = labels[labelled][first]
    order = np.lexsort((rng.random(len(true)), true))
    dealt = np.empty_like(true)
    dealt[order] = np.resize(rng.permutation(np.unique(true)), len(true))
    labels[labelled] = dealt[trial]
    return replace(session, labels=labels)
