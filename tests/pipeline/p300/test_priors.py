from dataclasses import replace

import numpy as np
import pytest

from bci_server.pipeline.paradigms.p300.priors import english_prior, given_prior
from bci_server.pipeline.paradigms.p300.settings import TEXT_GRID, SpellerSettings
from tests.pipeline.p300.flashes import lines, of_type, run, spelling, spelt

SYMBOLS = list("".join(TEXT_GRID))


def likeliest(typed):
    return SYMBOLS[english_prior(typed, SYMBOLS).argmax()]


def first_selection(marker, **speller):
    first, *rest = spelling("Q", (0, 3, 0))[0]
    _, events = run([replace(first, text=marker), *rest], speller=speller)
    return of_type("selection", events)[0], of_type("status", events)


def test_english_follows_the_word_through_spaces_and_backspaces():
    assert [likeliest(text) for text in ("Q", "ZZ_Q", "QX<", "PEOPL", "WHICH")] == list("UUUE_")
    assert english_prior("Q", SYMBOLS).min() > 0.002


def test_english_saves_bits_on_a_sentence():
    text = "PLEASE_OPEN_THE_WINDOW_AND_BRING_ME_SOME_WATER"
    odds = [english_prior(text[:at], SYMBOLS)[SYMBOLS.index(s)] for at, s in enumerate(text)]
    assert -np.log2(odds).mean() < 3.5  # Against 5.2 with no prior.


def test_english_suits_any_grid():
    for symbols in ("abc", "123", "Aé"):
        assert english_prior("A", symbols).sum() == pytest.approx(1)


def test_the_text_grid_spells_sooner_with_english():
    assert SpellerSettings(grid="text").grid == TEXT_GRID
    items, _ = spelling("THERX<E_", (0, 3, 0), flashes=lines(TEXT_GRID))
    flashes = []
    for prior in (None, "english"):
        _, events = run(items, speller={"grid": "text", "prior": prior})
        assert spelt(events) == "THERX<E_"
        flashes.append(sum(each["flashes"] for each in of_type("selection", events)[:4]))
    assert flashes[1] < flashes[0]


def test_unlisted_symbols_share_the_rest():
    np.testing.assert_allclose(given_prior('{"A": 0.5}', "ABC"), [0.5, 0.25, 0.25])
    np.testing.assert_allclose(given_prior('{"A": 1, "B": 1}', "ABC"), [0.5, 0.5, 0])


@pytest.mark.parametrize("learn", [True, False])
def test_a_select_marker_carries_a_prior(learn):
    plain, _ = first_selection("select", learn=learn)
    helped, _ = first_selection('select/prior={"Q": 0.6, "A": 0.4}', learn=learn)
    assert helped["symbol"] == "Q"
    assert helped["flashes"] < plain["flashes"]


@pytest.mark.parametrize("prior", ["french", '{"é": 1}', '{"A": -1}', '{"A": NaN}'])
def test_a_bad_prior_is_ignored_with_a_warning(prior):
    selection, (warning,) = first_selection(f"select/prior={prior}")
    assert selection == first_selection("select")[0]
    assert "is ignored" in warning["message"]
