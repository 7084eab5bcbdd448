from dataclasses import replace

import numpy as np
import pytest
from sklearn.metrics import roc_auc_score

from bci_server.errors import BciError, FeedbackError
from bci_server.pipeline.data import Chunk, Marker
from tests.pipeline.p300.flashes import (
    SFREQ,
    linear_model,
    of_type,
    run,
    spelling,
    target_probabilities,
)
from tests.toy import head_like


def relabelled(items, labels):
    flashes = [item for item in items[:-1] if not item.text.startswith("select")]
    names = np.where(labels, "target", "nontarget")
    return [*(replace(m, text=str(n)) for m, n in zip(flashes, names, strict=True)), items[-1]]


def aucs(events, truth, rows=slice(None)):
    keys = ("frozen", "probabilities")
    return [roc_auc_score(truth[rows], target_probabilities(events, key)[rows]) for key in keys]


def test_output_is_the_pretrained_models_until_a_label_comes():
    items, _ = spelling("A")
    adapting, frozen = run(items, adapt="ftrl")[1], run(items)[1]
    np.testing.assert_array_equal(target_probabilities(adapting), target_probabilities(frozen))


def test_a_label_changes_only_later_predictions():
    items, truth = spelling("A")
    other = truth.copy()
    other[20] = not other[20]
    a, b = (run(relabelled(items, labels), adapt="ftrl")[1] for labels in (truth, other))
    changed = np.flatnonzero(target_probabilities(a) != target_probabilities(b))
    assert 20 < changed[0] <= 22


@pytest.mark.parametrize("mixing", [-np.eye(3), np.eye(3)[[1, 2, 0]]], ids=["inverted", "moved"])
def test_it_overrules_a_wrong_model(mixing):
    (*markers, chunk), truth = spelling("OVERRULE", labelled=True)
    _, events = run([*markers, Chunk(mixing @ chunk.data, chunk.times)], adapt="ftrl")
    frozen, published = aucs(events, truth, slice(720, None))
    assert frozen < 0.6
    # As good as the model is on the signal that it was made for.
    ideal = target_probabilities(run([*markers, chunk])[1])
    assert published > roc_auc_score(truth[720:], ideal[720:]) - 0.02
    last = of_type("adaptation", events)[-1]
    assert (last["using"], last["at_chance"]) == ("adapted", False)
    assert last["adapted_auc"] > last["frozen_auc"] + 0.2


def test_shuffled_labels_cost_little_and_are_reported():
    items, truth = spelling("SHUFFLED")
    _, events = run(relabelled(items, np.random.default_rng(0).permutation(truth)), adapt="ftrl")
    frozen, published = aucs(events, truth)
    assert published > frozen - 0.02
    last = of_type("adaptation", events)[-1]
    assert (last["using"], last["at_chance"]) == ("frozen", True)
    assert ["chance" in event["message"] for event in of_type("status", events)] == [True]


def test_it_falls_back_when_the_adapted_decoder_is_behind():
    items, _ = spelling("WILD", labelled=True)
    _, events = run(items, adapt="ftrl", ftrl={"alpha": 30, "l2": 0})
    last = of_type("adaptation", events)[-1]
    assert (last["using"], last["at_chance"]) == ("frozen", False)
    newest = of_type("prediction", events)[-1]
    assert newest["probabilities"] == newest["frozen"]


def test_a_rare_class_counts_in_the_scores_and_news_is_sparse():
    items, truth = spelling("AB", labelled=True)
    pipeline, events = run(items)
    scores = pipeline.adaptation.scores(pipeline.seq)
    assert scores["frozen_auc"] == pytest.approx(roc_auc_score(truth, target_probabilities(events)))
    assert scores["frozen"] > 0.75
    assert 30 < len(of_type("adaptation", events)) <= 46  # Over 92 s.


def trials(strength):
    """Free-running windows, in 3 s trials of three classes that each raise one channel."""
    rng = np.random.default_rng(0)
    labels = rng.integers(3, size=60)
    data = 7 * head_like(rng.standard_normal((3, 180 * SFREQ)))
    data += strength * np.eye(3)[:, labels.repeat(3 * SFREQ)]
    markers = [Marker(3.0 * n, "abc"[label]) for n, label in enumerate(labels)]
    items = [*markers, Chunk(data, np.arange(data.shape[1]) / SFREQ)]
    model = linear_model(("a", "b", "c"), trigger=None)
    return of_type("adaptation", run(items, model, adapt="ftrl")[1])[-1]


def test_it_learns_three_classes():
    assert trials(strength=8)["adapted"] > 0.6


def test_it_cannot_score_by_repeating_a_trials_label():
    assert trials(strength=0)["adapted_auc"] < 0.6


def weights(pipeline):
    return pipeline.snapshot()["ftrl.weights"]


def test_pause_resume_and_reset():
    pipeline, _ = run(spelling("A")[0], adapt="ftrl")
    pipeline.adaptation.pause()
    assert pipeline.feedback("target", 1)[0]["paused"]
    assert not weights(pipeline).any()
    pipeline.adaptation.resume()
    assert pipeline.feedback("target", 2)[0]["labels"] == 2
    assert weights(pipeline).any()
    pipeline.adaptation.reset()
    assert not weights(pipeline).any()
    assert pipeline.adaptation.scores(0)["labels"] == 0


def test_feedback_without_adaptation_only_scores():
    pipeline, _ = run(spelling("A")[0])
    (scores,) = pipeline.feedback("target", span=(0, 3))
    assert (scores["labels"], scores["using"]) == (7, "frozen")
    assert not weights(pipeline).any()


@pytest.mark.parametrize(("seq", "reason"), [(1, "expired"), (500, "duplicate"), (999, "unknown")])
def test_a_refused_label_changes_nothing(seq, reason):
    pipeline, _ = run(spelling("ABC")[0], adapt="ftrl")
    pipeline.feedback("target", 500)
    before = pipeline.snapshot()
    with pytest.raises(FeedbackError) as refusal:
        pipeline.feedback("nontarget", seq)
    assert refusal.value.reason == reason
    np.testing.assert_equal(pipeline.snapshot(), before)


def test_a_snapshot_carries_the_weights_and_the_verdict():
    trained, _ = run(spelling("WILD", labelled=True)[0], adapt="ftrl", ftrl={"alpha": 30, "l2": 0})
    fresh, _ = run([], adapt="ftrl")
    fresh.restore(trained.snapshot())
    np.testing.assert_array_equal(weights(fresh), weights(trained))
    assert fresh.adaptation.scores(0) == trained.adaptation.scores(0)
    assert fresh.adaptation.scores(0)["using"] == "frozen"


@pytest.mark.parametrize(
    "damage",
    [
        {"ftrl.weights": np.zeros((2, 2))},
        {"ftrl.z": np.full((2, 6), np.nan)},
        {"ftrl.n": -np.ones((2, 6))},
        {"ftrl.n": np.full((2, 6), "1")},
        {"ftrl.z": None},
        {"scores.labels": np.full(180, 7)},
    ],
)
def test_a_damaged_snapshot_is_refused_and_changes_nothing(damage):
    pipeline, _ = run(spelling("A", labelled=True)[0], adapt="ftrl")
    before = pipeline.snapshot()
    with pytest.raises(BciError, match="damaged"):
        pipeline.restore({k: v for k, v in (before | damage).items() if v is not None})
    np.testing.assert_equal(pipeline.snapshot(), before)
