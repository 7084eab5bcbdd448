"""What keeps a model's scores, credit and commands true."""

import onnx
import pytest

from bci_server.errors import BciError
from bci_server.models import load_model
from bci_server.pipeline.model.model import Model
from bci_server.pipeline.preprocessing.align import Aligner
from bci_server.pipeline.settings import Settings
from bci_training.data.finding import find_corpus
from bci_training.evaluation.cross_validation import evaluate
from bci_training.evaluation.metrics import command_figures
from bci_training.evaluation.playback import play
from bci_training.export.graphs import describe
from bci_training.export.provenance import stale_events
from bci_training.export.stamping import check_stamp, stamp
from bci_training.recipe import load_recipe
from bci_training.training import train
from tests.training.planted import FILES, small_recipe


def test_a_change_in_the_pipeline_makes_scores_stale(people, tmp_path, monkeypatch):
    recipe = small_recipe({"evaluation": {"folds": 2, "caps": ["central"]}, "data.max_people": 2})
    path = tmp_path / "m.onnx"
    path.write_bytes(train(recipe, people)[0])
    stamp(recipe, evaluate(recipe, people, tmp_path), path, check_stamp(recipe, people, path))
    model = load_model(path)
    assert model.spec.provenance["caps"] == {"central": ["C3", "Cz", "C4"]}
    assert "central.trial_accuracy" in model.spec.scores
    assert stale_events(model) == []
    start = Aligner.__init__

    def forgetful(self, settings, *others, **named):
        start(self, settings.model_copy(update={"memory": 20}), *others, **named)

    monkeypatch.setattr(Aligner, "__init__", forgetful)
    assert "prediction" in stale_events(model)


def test_a_model_that_lists_no_recordings_is_checked_by_training_again(people, tmp_path):
    recipe, path = small_recipe({"data.max_people": 2}), tmp_path / "old.onnx"
    content, fitted = train(recipe, people)
    released = fitted.spec.model_copy(update={"provenance": {"recipe": "as once computed"}})
    path.write_bytes(describe(onnx.load_from_string(content), released))
    assert check_stamp(recipe, people, path) == fitted.spec
    with pytest.raises(BciError, match="isn't a model trained by this recipe"):
        check_stamp(small_recipe({"data.people": ["3", "4"]}), people, path)


def test_other_data_inherits_no_credit(tmp_path):
    path = tmp_path / "mine.toml"
    path.write_text("format_version = 1\nextends = 'p300'\n", encoding="utf-8")
    assert "non-commercial" in load_recipe(path).spec.terms
    given = load_recipe(path, {"data.files": FILES, "licence": "Mine"}).spec
    path.write_text(path.read_text("utf-8") + "credit = 'Us'\ndata.bids = {}", encoding="utf-8")
    written = load_recipe(path).spec
    assert (given.description, given.credit, given.licence, given.terms) == ("", "", "Mine", "")
    assert (written.description, written.credit, written.licence) == ("", "Us", "")


def test_the_weight_of_commands_is_fitted_and_rare_commands_are_reported(people):
    def trained(weight):
        recipe = small_recipe({"method.c": 0.003, "commands.weight": weight, "data.max_people": 3})
        content, fitted = train(recipe, people)
        unseen = find_corpus(small_recipe().data, people).runs[-2:]
        events = play(Model(content, "timid"), unseen, Settings())
        return fitted.notes["Commands"], command_figures(events, fitted.spec)

    note, figures = trained(1)
    assert "almost never" in note and figures["trials_with_command"] < 0.1
    note, figures = trained(None)
    assert "held out on inner folds" in note and "Warning" not in note
    assert figures["trials_with_command"] > 0.5 and figures["commands_right_in_trials"] > 0.9
