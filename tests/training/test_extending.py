"""Recipes that name someone else's code, and the general ways of augmenting data."""

import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from bci_server.errors import BciError
from bci_server.pipeline.model.model import Model
from bci_server.pipeline.settings import Settings
from bci_training.data.finding import find_corpus
from bci_training.data.loading import load_training_data
from bci_training.evaluation.metrics import Scored, decoding_figures
from bci_training.evaluation.playback import play
from bci_training.recipe import load_recipe
from bci_training.training import train
from tests.training.planted import FILES, SMALL, small_recipe

MANUAL = Path(__file__).parents[2] / "docs" / "training.md"
LDA = "sklearn.discriminant_analysis.LinearDiscriminantAnalysis"


def with_method(name, **settings):
    overrides = {key: value for key, value in SMALL.items() if key != "method.c"}
    return overrides | {"method.name": name, "data.max_people": 3, "method": settings}


def unseen_auc(recipe, people):
    content, _ = train(recipe, people)
    runs = find_corpus(small_recipe().data, people).runs[-2:]
    events = play(Model(content, "own"), runs, Settings(adapt="ftrl"))
    return decoding_figures(Scored.of(events, recipe.spec.classes))["auc"]


def test_the_manual_s_method_in_a_module_beside_the_recipe(people, tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    example = re.search(r"(?s)```python\n(.*?)```", MANUAL.read_text(encoding="utf-8"))[1]
    (tmp_path / "my_bayes.py").write_text(example, encoding="utf-8")
    path = tmp_path / "mine.toml"
    path.write_text("format_version = 1\nextends = 'tangent-space'", encoding="utf-8")
    recipe = load_recipe(path, with_method("my_bayes.Bayes", smoothing=1e-3))
    assert unseen_auc(recipe, people) > 0.9


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        (LDA, {"steps": [{"name": "sklearn.preprocessing.StandardScaler"}]}),
        (
            "sklearn.ensemble:RandomForestClassifier",
            {"features": "log-variance", "arguments": {"n_estimators": 9}},
        ),
    ],
)
def test_a_scikit_learn_estimator(people, name, settings):
    assert unseen_auc(load_recipe("tangent-space", with_method(name, **settings)), people) > 0.9


@pytest.mark.filterwarnings("ignore")  # Those of braindecode and of all that it imports.
def test_braindecode_s_eegnet(people):
    pytest.importorskip("braindecode")
    schedule = {"epochs": 15, "batch_size": 16, "learning_rate": 0.01, "patience": 15}
    small = {"data.files": FILES, "data.max_people": 3, "commands.weight": 1}
    channels = {"preprocessing.channels": ["C3", "Cz", "C4"], "training.mirror": False}
    recipe = load_recipe("eegnet", small | channels | {"method.schedule": schedule})
    assert unseen_auc(recipe, people) > 0.85


@pytest.mark.parametrize(
    ("name", "settings", "message"),
    [
        ("no_such.Thing", {}, "Can't import 'no_such.Thing'.*beside the recipe"),
        ("os.getcwd", {}, "not a Method, a scikit-learn estimator or a torch module"),
        ("bci_training.method.Method", {}, "needs a fit"),
        (LDA, {"arguments": {"solve": 1}}, "Its arguments are solver"),
        (LDA, {"arguments": {"solver": "none"}}, "Can't fit"),
        ("sklearn.svm.LinearSVC", {}, "no probabilities"),
        ("torch.nn.Flatten", {}, r"logits of shape \(2, 2\), but it gave shape \(2, 240\)"),
    ],
)
def test_unfit_code_is_explained(people, name, settings, message):
    with pytest.raises(BciError, match=message):
        train(load_recipe("tangent-space", with_method(name, **settings)), people)


def test_neither_the_server_nor_a_personal_model_loads_recipes_or_torch():
    code = (
        "import sys, bci_server.api.server, bci_server.cli.app, bci_training.personal.finetuning,"
        "bci_training.evaluation.finished, bci_training.evaluation.comparison;"
        "print({'bci_training.recipe', 'torch', 'sklearn', 'joblib'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_a_mirrored_copy_exchanges_hemispheres_and_sides(people):
    recipe = small_recipe({"training.mirror": True, "data.max_people": 1})
    plain, mirrored = load_training_data(recipe, people).sessions[:2]
    np.testing.assert_allclose(mirrored.data, plain.data[:, :, ::-1], atol=1e-3)
    assert mirrored.labels.tolist() == (1 - plain.labels).tolist()
    assert (mirrored.copies[0], mirrored.caps[0]) == ("mirrored", "")
    with pytest.raises(BciError, match=r"\['right'\] are not among the classes"):
        small_recipe({"training.mirror": True, "classes": ["left", "up"], "data.labels": None})


def test_channel_dropout_keeps_what_the_model_needs(people):
    training = {"channel_dropout": 0.5, "dropout_copies": 3}
    recipe = small_recipe({"training": training, "data.max_people": 1})
    plain, *thinned = load_training_data(recipe, people).sessions[:4]
    for copy in thinned:
        assert (copy.copies[0], copy.present[0].tolist()) == ("dropout", [1, 0, 1])
        assert copy.labels.tolist() == plain.labels.tolist()
