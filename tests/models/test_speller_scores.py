"""The speller's figures still describe today's speller, and the manual states them."""

import importlib
import json
from pathlib import Path

import pytest

RESTAMP = "Run: python training/studies/speller_scores.py DATA EVALUATION"


@pytest.fixture
def study(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "training" / "studies")
    return importlib.import_module("speller_scores")


@pytest.mark.parametrize("name", ["p300", "p300-open"])
def test_the_speller_is_the_one_that_was_scored(study, name):
    then = json.loads(study.STAMP.read_text())["probe"][name]
    assert then and study.signature(name) == pytest.approx(then, abs=3e-3), RESTAMP


def test_the_manual_states_its_scores(study):
    stated = study.BLOCK.findall(study.MANUAL.read_text(encoding="utf-8"))
    assert stated == [study.table(json.loads(study.STAMP.read_text()))], RESTAMP
