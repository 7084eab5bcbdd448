"""Several data sets in one recipe, finished models on other data, and comparisons."""

import re
import shutil

import numpy as np
import pytest
from scipy import stats

from bci_server.errors import BciError
from bci_training.data.finding import find_corpus
from bci_training.evaluation.comparison import compare
from bci_training.evaluation.cross_validation import evaluate
from bci_training.evaluation.folder import Results
from bci_training.training import train
from tests.training.commands import bci
from tests.training.planted import FILES, make_raw, small_recipe

SETS = {
    "home": {"files": FILES, "licence": "CC0", "max_people": 2},
    "away": {
        "folder": "lab 2",
        "files": FILES,
        "labels": {"L": "left", "R": "right"},
        "cap": ["C3", "C4"],
        "credit": "Lab 2",
    },
    "closed": {"files": FILES, "train": False, "adapt": True, "licence": "No derivatives"},
}


def several(overrides=None):
    return small_recipe({"data.files": None, "data.sets": SETS} | (overrides or {}))


@pytest.fixture(scope="module")
def labs(people, tmp_path_factory):
    root = tmp_path_factory.mktemp("labs")
    shutil.copytree(people, root / "home")
    for seed, (folder, cues) in enumerate({"lab 2": "LR", "closed": ["left", "right"]}.items()):
        (root / folder).mkdir()
        for person in (1, 2):
            channels = ["C4", "Cz", "C3", "Pz"]
            raw = make_raw(channels, list(cues), "rhythm", 10, (seed, person, 9), 250, person=seed)
            raw.save(root / folder / f"p{person}_s1_raw.fif", verbose=0)
    return root


@pytest.fixture(scope="module")
def model(labs):
    (labs / "m.onnx").write_bytes(train(small_recipe(), labs / "home")[0])
    return labs / "m.onnx"


def test_each_set_is_left_out_and_has_its_own_figures(labs, tmp_path):
    summary = evaluate(several({"evaluation.protocol": "leave-one-set-out"}), labs, tmp_path)
    home, away = ["home/1", "home/2"], ["away/1", "away/2"]
    assert [(fold["train"], fold["test"]) for fold in summary["folds"]] == [
        (away, home),
        (home, away),
        (home + away, ["closed/1", "closed/2"]),
    ]
    columns = summary["conditions"]
    assert list(columns["standard"]["people"]) == home + away
    assert [name for name in columns if "ftrl" in name] == ["closed.ftrl"]
    for name in SETS:
        assert list(columns[name]["people"]) == [f"{name}/1", f"{name}/2"]
        assert columns[name]["summary"]["decision_accuracy"]["mean"] > 0.8
    assert Results(tmp_path).events()["away/1"][-1]["file"] == "p1_s1_raw.fif"
    predictions = [e for e in Results(tmp_path).events()["away/1"] if e["type"] == "prediction"]
    assert predictions[0]["reasons"]["absent"] == ["Cz"]


def test_a_model_credits_only_the_sets_that_trained_it(labs, tmp_path):
    spec = train(several(), labs)[1].spec
    assert (spec.credit, spec.licence) == ("away: Lab 2", "home: CC0 | away: not stated")
    assert spec.provenance["people"] == 4
    alone = shutil.copytree(labs / "home", tmp_path / "mine")
    assert train(several(), alone)[1].spec.licence == "home: CC0"
    shutil.copytree(labs / "home", tmp_path / "home")
    with pytest.raises(BciError, match=r"data\.sets\.away=none"):
        train(several(), tmp_path)


def test_keys_written_for_one_data_set_mean_the_first(labs):
    data = {"people": ["2"], "traits": {"2": {"age": 30}}, "source": {"rename": {"Cz": "Fz"}}}
    corpus = find_corpus(several({"data": data}).data, labs)
    assert {run.person for run in corpus.runs} == {"home/2"}
    assert corpus.traits == {"home/2": {"age": 30}}
    assert corpus.runs[0].open().layout.ch_names == ("C3", "Fz", "C4")


def test_namesakes_in_two_laboratories_are_not_merged(labs):
    with pytest.raises(BciError, match=r"Person 1 has files in both.*\[data\.sets\]"):
        find_corpus(small_recipe().data, labs)


def test_a_finished_model_is_scored_on_files_or_folders(labs, model, tmp_path):
    away = labs / "lab 2"
    with pytest.raises(BciError, match=r"markers \['L', 'R'\].*`labels`"):
        bci("evaluate", model, "--data", away, "--out", tmp_path)
    command = ["evaluate", model, "--labels", "L=left,R=right", "--out", tmp_path, "--force"]
    printed = bci(*command, "--data", away)
    assert "People scored: 2" in printed and "flatter" not in printed
    assert float(re.search(r"best guess right +(\S+)", printed)[1]) > 0.8
    assert "People scored: 1" in bci(*command, away / "p2_s1_raw.fif")
    printed = bci(*command, away, labs / "home")
    assert "8 of these files trained it" in printed
    columns = Results(tmp_path).summary()["conditions"]
    assert [len(columns[name]["people"]) for name in ("standard", "home", "lab 2")] == [6, 4, 2]
    with pytest.raises(BciError, match="one kind or the other"):
        bci("evaluate", model, "--data", away, "--quick")


def test_a_flicker_model_is_scored_at_the_rates_that_were_cued(tmp_path):
    raw = make_raw(["O1", "Oz", "O2"], ["9Hz", "14.5Hz", "rest"], "flicker", 12, 0)
    raw.save(tmp_path / "mine_raw.fif", verbose=0)
    bci("evaluate", "ssvep", "--data", tmp_path, "--out", tmp_path / "out")
    standard = Results(tmp_path / "out").summary()["conditions"]["standard"]
    assert standard["classes"] == ["9Hz", "14.5Hz", "rest"]
    assert standard["summary"]["decision_accuracy"]["mean"] > 0.8
    assert "sure_at_rest" in standard["summary"]


def test_evaluations_of_other_recordings_are_not_paired(labs, model, tmp_path):
    for name, folder, more in (
        ("a", "home", []),
        ("b", "home", ["--adapt=ftrl"]),
        ("c", "closed", []),
    ):
        bci("evaluate", model, labs / folder, "--out", tmp_path / name, *more)
    assert "People in both: 4" in bci("compare", tmp_path / "a", tmp_path / "b" / "results.json")
    several = bci("compare", tmp_path / "a", tmp_path / "b", tmp_path / "a")
    assert several.count("People in both: 4") == 2
    assert "times 2 for as many comparisons" in several
    with pytest.raises(BciError, match="no recording"):
        bci("compare", tmp_path / "a", tmp_path / "c")
    with pytest.raises(BciError, match="no finished evaluation"):
        bci("compare", tmp_path / "a", labs)


def test_a_comparison_pairs_by_name_and_gives_the_paired_interval():
    def summary(scores):
        people = {person: {"auc": score} for person, score in scores.items()}
        return {"conditions": {"standard": {"people": people}}}

    first, second = {"a": 0.5, "b": 0.7, "c": 0.9, "d": 0.1}, {"c": 0.93, "b": 0.72, "a": 0.51}
    found = compare(summary(first), summary(second), ("standard", "standard"))
    low, high = stats.ttest_rel([0.51, 0.72, 0.93], np.array([0.5, 0.7, 0.9])).confidence_interval()
    interval = f"{low:+.3f} to {high:+.3f}"
    assert found.table[1][:7] == ["AUC", "0.700", "0.720", "+0.020", interval, "3", "0"]
    assert "only one: 1" in found.notes[1]
