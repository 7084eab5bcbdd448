"""Every shipped score still describes its model, on today's pipeline and on its card."""

import pytest

from bci_server.models import SHIPPED, load_model, shipped_models
from bci_training.export.cards import BLOCK, score_table
from bci_training.export.provenance import stale_events
from bci_training.recipe import load_recipe, recipe_names

NAMES = [name for name in shipped_models() if name in recipe_names()]


def restamp(name):
    return f"Run: bci evaluate {name} --data DIR --stamp models/{name}.onnx"


@pytest.mark.parametrize("name", NAMES)
def test_the_recipe_is_the_one_that_trained_it(name):
    spec = load_model(name).spec
    assert spec.provenance["recipe"] == load_recipe(name).fingerprint(), "Train it again."
    assert spec.credit and spec.licence


@pytest.mark.parametrize("name", NAMES)
def test_the_pipeline_is_the_one_that_scored_it(name):
    assert not stale_events(load_model(name)), restamp(name)


@pytest.mark.parametrize("name", NAMES)
def test_the_card_states_its_scores(name):
    card = (SHIPPED / f"{name}.md").read_text(encoding="utf-8")
    assert BLOCK.findall(card) == [score_table(load_model(name).spec)], restamp(name)
