"""Which stamped score speaks for a cap."""

import pytest

from bci_server.pipeline.electrodes.scored_caps import ScoredCap, may_be_sure, scored_cap
from tests.toy import load_toy

EIGHT = "Fz C3 Cz C4 Pz PO7 Oz PO8"
STAMP = {
    "scores": {"auc": 0.8, "eight.auc": 0.8, "back.auc": 0.7, "one.auc": 0.55},
    "provenance": {
        "caps": {"eight": EIGHT.split(), "back": ["O1", "O2"], "one": ["Fz"]},
        "evaluation": {"margins": {"back.auc": 0.1, "one.auc": 0.06}},
    },
}


@pytest.mark.parametrize(
    ("channels", "name", "sure"),
    [
        (EIGHT, "eight", True),
        (EIGHT.removeprefix("Fz"), "eight", True),
        ("o2 O1. T7", "back", True),
        ("PO3 PO4", "back", True),
        ("Oz", None, False),  # It is next to both O1 and O2, but stands in for only one.
        ("TP9 AF7 AF8 TP10", None, False),
        ("E1 E2 E3", None, False),
        ("Fz", "one", False),
    ],
)
def test_a_score_speaks_only_for_sites_like_its_own(channels, name, sure):
    spec = load_toy().spec.model_copy(update=STAMP)
    found = scored_cap(spec, channels.split())
    assert (found and found.name, may_be_sure(spec, channels.split())) == (name, sure)


def test_a_channel_stands_in_where_it_is_needed_and_not_only_where_it_is_nearest():
    assert ScoredCap("back", ("P3", "PO7"), {}, at_chance=False).is_like(["PO3", "CP3"])


def test_a_large_cap_is_not_judged_by_a_headset_within_it():
    headset = ["F3", "F4", "F7", "F8", "C3"]
    stamp = {"scores": {"auc": 0.8, "front.auc": 0.6}, "provenance": {"caps": {"front": headset}}}
    spec = load_toy().spec.model_copy(update=stamp)
    assert scored_cap(spec, [*headset, "Cz", "C4"]).name == "full"
    assert scored_cap(spec, headset).name == "front"


def test_a_model_with_no_scores_may_be_sure():
    assert may_be_sure(load_toy().spec.model_copy(update={"scores": {}}), ["Oz"])


def test_a_model_that_takes_any_channels_was_not_scored_on_its_favourites():
    spec = load_toy().spec
    anywhere = spec.preprocessing.model_copy(update={"any_channels": True})
    spec = spec.model_copy(update=STAMP | {"preprocessing": anywhere})
    assert scored_cap(spec, anywhere.channels) is None
