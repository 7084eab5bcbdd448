import numpy as np
import pytest
from pydantic import ValidationError
from sklearn.metrics import roc_auc_score

from bci_server.errors import BciError, FeedbackError
from bci_server.pipeline.data import Chunk, Marker
from bci_server.pipeline.settings import SpellerSettings
from tests.pipeline.p300.flashes import (
    linear_model,
    lines,
    of_type,
    run,
    spelling,
    spelt,
    target_probabilities,
)

NEVER_EARLY = {"threshold": 1}


def test_it_stops_early_when_sure():
    _, events = run(spelling("HELLO", response=(0, 4, 0))[0])
    assert spelt(events) == "HELLO"
    for selection in of_type("selection", events):
        assert selection["probability"] >= 0.99
        assert 12 <= selection["flashes"] < 180


def test_a_threshold_of_one_uses_every_round():
    _, events = run(spelling("Z9", (0, 30, 0))[0], speller={"threshold": 1, "rounds": 4})
    found = [(e["symbol"], e["flashes"], e["seq"]) for e in of_type("selection", events)]
    assert found == [("Z", 48, 48), ("9", 48, 228)]


def test_the_next_select_marker_settles_a_symbol_that_was_cut_short():
    _, events = run(spelling("ABC", (0, 9, 0), rounds=3)[0], speller=NEVER_EARLY)
    assert spelt(events) == "AB"


def test_another_grid():
    grid = ("12/", "é_?")
    _, events = run(spelling("?é/", flashes=lines(grid))[0], speller={"grid": grid})
    assert spelt(events) == "?é/"


def test_flashes_of_any_set_even_if_some_symbols_flash_more():
    flashes = {f"flash/{lit}": lit for lit in ("AB", "AC", "A/", "AD", "BC", "D", "/")}
    _, events = run(spelling("D/BA", flashes=flashes)[0], speller={"grid": ["ABCD/"]})
    assert spelt(events) == "D/BA"


def test_the_order_of_the_classes_doesnt_matter():
    assert spelt(run(spelling("OK")[0], linear_model(("target", "nontarget")))[1]) == "OK"


def test_hiding_the_labels_changes_no_prediction_and_no_selection():
    shown, hidden = (run(spelling("WORD", labelled=flag)[0])[1] for flag in (True, False))
    np.testing.assert_array_equal(target_probabilities(shown), target_probabilities(hidden))
    assert of_type("selection", shown) == of_type("selection", hidden) != []


def test_a_symbols_own_labels_dont_reach_its_selection_through_adaptation():
    shown, hidden = (run(spelling("W", labelled=f)[0], adapt="ftrl")[1] for f in (True, False))
    assert (target_probabilities(shown) != target_probabilities(hidden)).any()
    assert of_type("selection", shown) == of_type("selection", hidden) != []


def test_it_learns_from_its_own_selections_and_doesnt_score_them():
    items, truth = spelling("ALONE", response=(4, 2, 0))
    _, events = run(items, adapt="ftrl", speller=NEVER_EARLY)
    frozen, adapted = (
        roc_auc_score(truth[360:], target_probabilities(events, key)[360:])
        for key in ("frozen", "probabilities")
    )
    assert adapted > frozen + 0.1
    assert not of_type("adaptation", events)


def test_it_doesnt_learn_from_unsure_selections():
    _, events = run(spelling("NOISE", (0, 0, 0), rounds=2)[0], adapt="ftrl")
    assert len(spelt(events)) == 4
    published, frozen = target_probabilities(events), target_probabilities(events, "frozen")
    np.testing.assert_array_equal(published, frozen)


def test_confirming_symbols_teaches_an_inverted_response():
    word = "CONFIRMED"
    (*markers, chunk), _ = spelling(word, response=(0, -3, 0))
    pipeline, _ = run(markers, adapt="ftrl", speller=NEVER_EARLY | {"learn": False})
    answers = ""
    for at in range(0, len(chunk.times), 50):
        piece = Chunk(chunk.data[:, at : at + 50], chunk.times[at : at + 50])
        for event in of_type("selection", pipeline.push(piece)):
            scores = pipeline.confirm(word[len(answers)], event["seq"])[0]
            answers += event["symbol"]
    assert answers[0] != word[0]
    assert answers[-4:] == word[-4:]
    assert scores["labels"] == 180 * len(word)


def test_refused_confirmations_change_nothing():
    with pytest.raises(FeedbackError, match="No selection yet"):
        run([])[0].confirm("A")
    pipeline, events = run(spelling("ABCD")[0], adapt="ftrl")
    first, *_, last = (event["seq"] for event in of_type("selection", events))
    pipeline.confirm("D")
    before = pipeline.snapshot()
    for seq, reason in ((first, "expired"), (last, "duplicate"), (last + 1, "unknown")):
        with pytest.raises(FeedbackError) as refusal:
            pipeline.confirm("A", seq)
        assert refusal.value.reason == reason
    with pytest.raises(BciError, match="No symbol 'AB'"):
        pipeline.confirm("AB")
    np.testing.assert_equal(pipeline.snapshot(), before)
    with pytest.raises(BciError, match="doesn't spell"):
        run([], linear_model(("a", "b")))[0].confirm("A")


@pytest.mark.parametrize(
    ("texts", "advice"),
    [(["row1", "row2"], "`select` marker"), (["select", "row7", "col0"], "speller.grid")],
)
def test_markers_that_cant_spell_get_one_warning(texts, advice):
    chunk = spelling("A")[0][-1]
    _, events = run([*(Marker(1 + n, text) for n, text in enumerate(texts)), chunk])
    (warning,) = of_type("status", events)
    assert advice in warning["message"]


def test_bad_signal_selects_nothing():
    *markers, chunk = spelling("A")[0]
    _, events = run([*markers, Chunk(chunk.data * 0, chunk.times)])
    assert not spelt(events)
    unworn, warning = of_type("status", events)
    assert unworn["state"] == "unworn"
    assert "signal was bad" in warning["message"]


@pytest.mark.parametrize("grid", [["A"], ["AB", "CA"]])
def test_a_grid_needs_distinct_symbols(grid):
    with pytest.raises(ValidationError, match="only once"):
        SpellerSettings(grid=grid)
