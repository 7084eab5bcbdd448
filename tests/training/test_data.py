import shutil
from dataclasses import replace

import numpy as np
import pytest

from bci_server.errors import BciError
from bci_server.pipeline.adaptation import labels
from bci_server.pipeline.model.model import Model
from bci_server.pipeline.settings import Settings
from bci_training.data import cache
from bci_training.data.cutting import Cutting
from bci_training.data.finding import find_corpus
from bci_training.data.loading import load_training_data
from bci_training.data.runs import Run, split_in_time
from bci_training.evaluation.playback import play
from bci_training.training import check_export, fit, train
from tests.training.planted import make_raw, small_recipe


def test_training_windows_are_the_ones_that_a_session_decodes(people):
    recipe = small_recipe()
    data = load_training_data(recipe, people)
    content, fitted = fit(recipe, data)
    events = play(Model(content, "m"), find_corpus(recipe.data, people).runs[:1], Settings())
    scored, windows = [event for event in events if "trial" in event], data.sessions[0]
    assert [event["start"] for event in scored] == windows.start.tolist()
    assert [event["trial"] for event in scored] == windows.trials.tolist()
    assert windows.since_cue[:7].tolist() == [0.5, 1, 1.5, 2, 2.5, 3, 0.5]
    logits = fitted.scores({"windows": windows.data})
    served = [event["probabilities"]["right"] for event in scored]
    np.testing.assert_allclose(served, 1 / (1 + np.exp(logits[:, 0] - logits[:, 1])), atol=1e-3)


def test_a_wrong_export_is_refused(people):
    recipe = small_recipe()
    data = load_training_data(recipe, people)
    content, fitted = fit(recipe, data)
    off = replace(fitted, scores=lambda inputs: fitted.scores(inputs) * 1.1)
    with pytest.raises(BciError, match="differs from the trained model"):
        check_export(Model(content, "m"), off, data)


def test_shorter_steps_reduced_caps_and_both_orders_add_windows(people):
    training = {"step": 0.25, "caps": ["pair"], "both_orders": True}
    data = {"files": [{"pattern": r"p(?P<person>\d)"}], "max_people": 1}
    recipe = small_recipe({"training": training, "caps.pair": ["C3", "C4"], "data": data})
    whole, pair, backwards = load_training_data(recipe, people).sessions
    assert [session.copies[0] for session in (whole, pair, backwards)] == ["", "pair", "reversed"]
    assert len(whole) == len(pair) == 12 * 11
    assert (whole.present[0].tolist(), pair.present[0].tolist()) == ([1, 1, 1], [1, 0, 1])
    assert backwards.labels.tolist() == np.roll(whole.labels, 6 * 11).tolist()


def test_windows_are_cut_once_until_a_file_or_a_setting_changes(people, tmp_path, monkeypatch):
    shutil.copy(people / "p1_s1_raw.fif", tmp_path)
    cuts, cut = [], Cutting.cut

    def counted(cutting, runs, *others):
        cuts.extend(run for run in runs if isinstance(run, Run))
        return cut(cutting, runs, *others)

    monkeypatch.setattr(Cutting, "cut", counted)

    def load(overrides=None):
        return load_training_data(small_recipe(overrides), tmp_path).stack().data

    first = load()
    load({"method.c": 7})
    assert len(cuts) == 1
    load({"preprocessing.filter_order": 2})
    assert len(cuts) == 2
    shutil.copy(people / "p2_s1_raw.fif", tmp_path / "p1_s1_raw.fif")
    assert not np.allclose(first, load())
    monkeypatch.setattr(labels, "SLACK", 0.6)  # The pipeline now behaves differently.
    load()
    assert len(cuts) == 4


def test_the_cache_drops_what_has_gone_longest_unused(tmp_path, monkeypatch):
    monkeypatch.setenv("BCI_CACHE", str(tmp_path))
    monkeypatch.setattr(cache, "LIMIT", 250)
    for age, key in enumerate("abc"):
        path = cache.entry(key, lambda folder: (folder / "x").write_bytes(bytes(100)))
        cache.os.utime(path, (1e9 - age, 1e9 - age))
    cache.prune()
    assert sorted(path.name for path in cache.folder().iterdir()) == ["a", "b"]


def test_labels_come_from_a_file_s_name_or_mean_something_else_in_it(tmp_path):
    for name in ("7_rest", "7_run2", "7_run10"):
        raw = make_raw(["C3", "Cz", "C4"], ["T1", "T2"], "rhythm", 2, seed=0)
        raw.save(tmp_path / f"{name}_raw.fif", verbose=0)
    files = [
        {"pattern": r"(?P<person>\d)_rest", "label": "rest"},
        {"pattern": r"(?P<person>\d)_run10", "labels": {"T1": "feet", "T2": "feet"}},
        {"pattern": r"(?P<person>\d)_run2"},
    ]
    recipe = small_recipe({"classes": ["left", "right", "feet", "rest"], "data.files": files})
    found = load_training_data(recipe, tmp_path).stack().labels
    assert np.bincount(found).tolist() == [6, 6, 12, 26]
    assert (found[0], found[-1]) == (3, 2)


def test_a_trial_that_a_split_crosses_is_on_one_side_only(people):
    spec = small_recipe().spec
    cutting = Cutting(spec.preprocessing, spec.trial, spec.classes, {})
    # The file lasts 38 s, and its third trial runs from 15 to 19 s.
    before, after = map(cutting.cut, split_in_time([Run(people / "p1_s1_raw.fif")], 17 / 38))
    assert (before.trials.max(), before.start.max()) == (2, 16)
    assert (after.trials.max(), after.start.min()) == (2, 4.5)


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"data.files": [{"pattern": "(?P<person>x).edf"}]}, "matches.*It holds p1_s1_raw.fif"),
        ({"data.max_people": 1}, "only one person"),
        ({"data.people": ["9"]}, "there are 1, 2, 3, 4"),
        ({"classes": ["left", "up"], "data.labels": None}, r"labelled up.*\['left', 'right'\]"),
        ({"preprocessing.reject": 0.01}, "bad quality"),
    ],
)
def test_unfit_data_is_refused_before_training(people, overrides, message):
    with pytest.raises(BciError, match=message):
        train(small_recipe(overrides), people)
