"""The list of recipe keys is complete, and the manual's recipes load."""

import re
from pathlib import Path
from typing import get_args

import pytest
from pydantic import BaseModel

from bci_server.pipeline.model.spec import Ftrl, Spec
from bci_server.pipeline.settings import Settings
from bci_training.adapters import Estimator, Network
from bci_training.networks import Schedule
from bci_training.recipe import Protocol, Recipe, load_recipe
from bci_training.registry import find_method, method_names

DOCS = Path(__file__).parents[2] / "docs"
PAGE = (DOCS / "recipes.md").read_text(encoding="utf-8")


def keys(kind, skip=(Settings,)):
    """Those of a table, and of the tables within it."""
    if isinstance(kind, type) and issubclass(kind, BaseModel) and kind not in skip:
        inner = (keys(field.annotation, skip) for field in kind.model_fields.values())
        return set(kind.model_fields).union(*inner)
    return set().union(*(keys(each, skip) for each in get_args(kind)))


def listed(start, end):
    text = re.search(rf"(?s)\n{start}.*?(?=\n{end}|\Z)", PAGE)
    return set(re.findall(r"`([\w-]+)`", text[0])) if text else set()


def test_every_key_is_listed_under_its_table():
    fields = Recipe.model_fields | Spec.model_fields
    for name in fields.keys() - {"spec", "method", "provenance", "scores"}:
        if own := keys(fields[name].annotation):
            assert own - listed(rf"## `\[{name}\]`", "## ") == set(), name
        else:
            assert name in listed("## The model", "## ")
    assert set(get_args(Protocol)) <= listed(r"## `\[evaluation\]`", "## ")
    assert keys(Estimator) | keys(Network) <= listed(r"## `\[method\]`", "## ")


@pytest.mark.parametrize("name", method_names())
def test_every_method_is_listed_with_its_keys(name):
    own = keys(find_method(name), skip=(Schedule, Ftrl))
    assert (own | {name}) - listed(rf"- \[?`{name}`", "- ") == set()


@pytest.mark.parametrize("page", ["recipes.md", "training.md"])
def test_the_examples_load(page, tmp_path):
    examples = re.findall(r"(?s)```toml\n(.*?)```", (DOCS / page).read_text(encoding="utf-8"))
    for example in (each for each in examples if "braindecode" not in each):
        head = "" if "extends" in example else 'format_version = 1\nextends = "tangent-space"\n'
        (tmp_path / "mine.toml").write_text(head + example, encoding="utf-8")
        assert load_recipe(tmp_path / "mine.toml").spec.classes == ("left", "right")
