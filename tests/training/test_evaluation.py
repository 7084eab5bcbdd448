import json
import re
import shutil
import socket
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import pytest
from matplotlib.figure import Figure

from bci_server.cli import training_options as commands
from bci_server.errors import BciError
from bci_server.models import load_model
from bci_training.data.runs import Run
from bci_training.evaluation import cross_validation
from bci_training.evaluation.cross_validation import evaluate
from bci_training.evaluation.folder import Results
from bci_training.evaluation.protocols import make_folds
from bci_training.export.cards import score_table
from bci_training.methods.tangent_space import TangentSpace
from tests.servers import until
from tests.training.commands import bci
from tests.training.planted import small_recipe

TWO_FOLDS = {"evaluation.folds": 2}


@pytest.fixture(scope="module")
def reference(people, tmp_path_factory):
    out = tmp_path_factory.mktemp("reference")
    evaluate(small_recipe(TWO_FOLDS), people, out)
    return Results(out)


@pytest.mark.parametrize(
    ("protocol", "expected"),
    [
        ("folds", ["2a 2b | 1a 1b 6a 6b", "1a 1b 6a 6b | 2a 2b"]),
        ("leave-one-out", ["2a 2b 6a 6b | 1a 1b", "1a 1b 6a 6b | 2a 2b", "1a 1b 2a 2b | 6a 6b"]),
        ("half-and-half", ["2a 2b | 1a 1b 6a 6b", "1a 1b 6a 6b | 2a 2b"]),
        ("pairwise", ["1a 1b | 2a 2b 6a 6b", "2a 2b | 1a 1b 6a 6b", "6a 6b | 1a 1b 2a 2b"]),
        ("cross-session", ["1a | 1b", "2a | 2b", "6a | 6b"]),
        ("semi-transfer", ["1a 2a 2b 6a 6b | 1b", "1a 1b 2a 6a 6b | 2b", "1a 1b 2a 2b 6a | 6b"]),
        (
            "within-person",
            ["1a 1b:0-0.6 | 1b:0.6-1", "2a 2b:0-0.6 | 2b:0.6-1", "6a 6b:0-0.6 | 6b:0.6-1"],
        ),
    ],
)
def test_protocols(protocol, expected):
    def show(runs):
        parts = ("" if run.part == (0, 1) else ":{:g}-{:g}".format(*run.part) for run in runs)
        return " ".join(f"{run.path}{part}" for run, part in zip(runs, parts, strict=True))

    runs = [Run(Path(person + session), person, session) for person in "126" for session in "ab"]
    folds = make_folds(small_recipe({"evaluation.protocol": protocol}), runs)
    assert [f"{show(fold.train)} | {show(fold.test)}" for fold in folds] == expected


def test_cross_session_needs_sessions():
    with pytest.raises(BciError, match="two sessions"):
        make_folds(small_recipe({"evaluation.protocol": "cross-session"}), [Run(Path("a"), "1")])


def test_a_person_s_files_play_as_one_session(reference):
    summary = reference.summary()
    assert [fold["test"] for fold in summary["folds"]] == [["2", "4"], ["1", "3"]]
    standard = summary["conditions"]["standard"]
    assert standard["summary"]["trial_accuracy"]["mean"] > 0.9
    assert sum(map(sum, standard["confusion"])) == 4 * 12 * 6
    assert [point["time"] for point in standard["time_course"]] == [1.5, 2, 2.5, 3, 3.5, 4]
    predictions = [event for event in reference.events()["1"] if event["type"] == "prediction"]
    assert [event["seq"] for event in predictions] == list(range(1, 151))
    assert (predictions[-1]["end"], predictions[-1]["elapsed"]) == (38, 76)


def test_an_interrupted_run_resumes_to_the_same_figures(people, reference, tmp_path, monkeypatch):
    fitted, fit = [], TangentSpace.fit

    def fit_until_interrupted(self, data):
        fitted.append(data.people)
        if len(fitted) == 2:
            raise KeyboardInterrupt
        return fit(self, data)

    monkeypatch.setattr(TangentSpace, "fit", fit_until_interrupted)
    with pytest.raises(KeyboardInterrupt):
        evaluate(small_recipe(TWO_FOLDS), people, tmp_path)
    evaluate(small_recipe(TWO_FOLDS), people, tmp_path)
    assert fitted == [["1", "3"], ["2", "4"], ["2", "4"]]
    assert Results(tmp_path).summary() == reference.summary()
    evaluate(
        small_recipe({"evaluation.folds": 2, "evaluation.max_folds": 1, "method.c": 2}),
        people,
        tmp_path,
    )
    assert len(fitted) == 4


def test_more_conditions_need_no_more_training(people, reference, tmp_path, monkeypatch):
    shutil.copytree(reference.folder, tmp_path, dirs_exist_ok=True)
    monkeypatch.setattr(cross_validation, "training_data", None)
    more = {"folds": 2, "max_folds": 1, "caps": ["pair"], "both_orders": True, "adapt": True}
    recipe = small_recipe({"evaluation": more, "caps.pair": ["C3", "C4"]})
    summary = evaluate(recipe, people, tmp_path)
    assert list(summary["conditions"]) == ["standard", "reversed", "pair", "ftrl"]
    first = {name: Results(tmp_path).events(name)["2"][0] for name in summary["conditions"]}
    assert first["reversed"]["file"] == "p2_s2_raw.fif"
    assert first["pair"]["reasons"] == {"absent": ["Cz"]}
    assert "frozen" in first["ftrl"]


def test_the_report_stands_alone_and_escapes_its_text(people, tmp_path, monkeypatch):
    fit, hostile = TangentSpace.fit, "<script>$\\x$</script>"
    shown = {"notes": {hostile: hostile}, "figures": {hostile: Figure((1, 1))}}
    monkeypatch.setattr(TangentSpace, "fit", lambda *given: replace(fit(*given), **shown))
    overrides = {
        "name": hostile,
        "classes": [hostile, "right"],
        "data": {"labels": {"T1": None, "left": hostile}, "max_people": 2},
        "evaluation.protocol": "pairwise",
    }
    summary = evaluate(small_recipe(overrides), people, tmp_path)
    assert {a: list(row) for a, row in summary["pairwise"].items()} == {"1": ["2"], "2": ["1"]}
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "<script" not in page and "<pre>&lt;script&gt;" in page
    assert re.findall(r'(?:src|href)="(.{14})', page) == ["data:image/png"] * 3


def test_joblib_processes_give_the_same_figures(people, reference, tmp_path):
    evaluate(small_recipe(TWO_FOLDS), people, tmp_path, jobs=2)
    assert Results(tmp_path).summary() == reference.summary()


def test_a_dask_cluster_gives_the_same_figures(people, reference, tmp_path):
    from distributed import Client

    def start(*arguments):
        command = [
            sys.executable,
            "-m",
            "dask",
            *arguments,
            "--host",
            "127.0.0.1",
            "--no-dashboard",
        ]
        command += [
            "--dashboard-address",
            "127.0.0.1:0",
            "--scheduler-file",
            tmp_path / "dask.json",
        ]
        return subprocess.Popen(command, stderr=subprocess.DEVNULL)

    def address():
        try:
            return json.loads((tmp_path / "dask.json").read_bytes())["address"]
        except (OSError, ValueError):
            return None

    processes = [start("scheduler", "--port", "0")]
    try:
        processes += [start("worker", "--no-nanny", "--nthreads", "1") for _ in range(2)]
        with Client(until(address), set_as_default=False) as client:
            client.wait_for_workers(2, timeout=120)
            evaluate(small_recipe(TWO_FOLDS), people, tmp_path, scheduler=address())
            done = client.run(lambda dask_worker: dask_worker.state.executed_count)
    finally:
        for process in processes:
            process.kill()
            process.wait()
    assert min(done.values()) > 0 and sum(done.values()) == 2 + 4
    assert Results(tmp_path).summary() == reference.summary()


def test_an_absent_scheduler_is_reported(people, tmp_path):
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{silent.getsockname()[1]}"
        with pytest.raises(BciError, match="No Dask scheduler answers"):
            evaluate(small_recipe(), people, tmp_path, scheduler=address)


def test_train_then_evaluate_stamps_the_scores(people, tmp_path):
    recipe, model = tmp_path / "mine.toml", tmp_path / "new" / "mine.onnx"
    recipe.write_text(
        "format_version = 1\nextends = 'tangent-space'\npreprocessing.channels = ['C3', 'C4']\n"
        "data.files = [{pattern = 'p(?P<person>[12])_s1'}]",
        encoding="utf-8",
    )
    bci("train", recipe, "--data", people, "--out", model)
    assert load_model(model).spec.scores == {}
    command = ["evaluate", recipe, "--data", people, "--out", tmp_path, "--stamp", model]
    with pytest.raises(BciError, match="isn't a model trained by this recipe"):
        bci(*command, "--set", "method.c=5")
    with pytest.raises(BciError, match="unseen in training"):
        bci(*command, "--set", "evaluation.protocol=within-person")
    other = shutil.copytree(people, tmp_path / "other")
    shutil.copy(people / "p3_s1_raw.fif", other / "p2_s1_raw.fif")
    with pytest.raises(BciError, match="other recordings: on 2 files, of which 1 are"):
        bci(*command[:3], other, *command[4:])
    card = model.with_suffix(".md")
    card.write_text("Mine\n<!-- scores -->\nold\n<!-- /scores -->\nEnd", encoding="utf-8")
    printed = bci(*command[:3], shutil.copytree(people, tmp_path / "moved"), *command[4:])
    table = score_table(load_model(model).spec)
    assert card.read_text("utf-8") == f"Mine\n<!-- scores -->\n{table}<!-- /scores -->\nEnd"
    assert re.search(
        rf"Trial accuracy +{load_model(model).spec.scores['trial_accuracy']:.3f}", printed
    )
    with pytest.raises(BciError, match="Can't write in"):
        bci("train", recipe, "--data", people, "--out", model / "under.onnx")


def test_without_the_extra_the_remedy_is_named(monkeypatch, tmp_path):
    monkeypatch.setattr(commands, "find_spec", lambda module: None)
    with pytest.raises(BciError, match=r'pip install "\.\[train\]"'):
        bci("evaluate", "tangent-space", "--data", tmp_path)
