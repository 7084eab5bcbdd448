import time

import pytest

from bci_server.pipeline.language import language_model
from bci_server.pipeline.language.language_model import LanguageModel
from bci_server.pipeline.language.ngrams import Ngrams


@pytest.mark.parametrize("text", ["", "i am ", "thank y", "zzq", "a" * 500, "é1'", "no. "])
def test_a_forecast_is_a_probability_for_each_key(text):
    forecast = LanguageModel().forecast(text)
    shares = [*forecast.characters.values(), *forecast.suggestions.values()]
    assert sum(shares) == pytest.approx(1) and min(shares) >= 0


def test_suggestions_follow_the_sentence_and_are_not_offered_twice():
    model = LanguageModel()
    assert next(iter(model.forecast("thank ").suggestions)) == "you"
    assert "you" in model.forecast("how are ").suggestions
    assert next(iter(model.forecast("i would like some w").suggestions)).startswith("w")
    assert not {*model.forecast("").suggestions} & {*model.forecast("w").suggestions}


def test_it_learns_a_word_in_its_context():
    model = LanguageModel()
    model.learn("siobhan ", before="please call ")
    assert "siobhan" in model.forecast("please call ").suggestions
    assert "siobhan" not in LanguageModel().forecast("please call si").suggestions


def test_it_forgets_the_rarest_words_when_it_is_full(monkeypatch):
    monkeypatch.setattr(language_model, "MOST_OWN", 20)
    model = LanguageModel()
    model.learn("zed. zed. zed.")
    for number in range(60):
        model.learn(f"w{number}.")
    assert model.own.n_trigrams <= 20 and "zed" in model.own.words


def test_another_language_replaces_english():
    model = LanguageModel("Я хочу пить. Я хочу спать. Où est le café?")
    assert {"пить", "спать"} == {*list(model.forecast("я хочу ").suggestions)[:2]}
    assert not model.forecast("th").suggestions and {"я", "é"} <= {*model.alphabet}


@pytest.mark.parametrize(
    ("corpus", "word"), [("un cafe\u0301", "café"), ("पानी चाहिए। ठीक", "चाहिए")]
)
def test_accents_and_vowel_signs_belong_to_their_words(corpus, word):
    model = LanguageModel(corpus)
    assert word in model.forecast(corpus.split()[0] + " ").suggestions
    assert {*word} <= {*model.alphabet}


def test_counts_come_back_from_their_table():
    ngrams = Ngrams()
    ngrams.learn("I am here. I am\nhere I am")
    assert Ngrams(ngrams.table()).after == ngrams.after


def test_it_saves_55_percent_of_keystrokes_on_unseen_messages_within_20_ms(data, study):
    trigrams = study("spelling_trigrams")
    model, messages, began = LanguageModel(), trigrams.unseen(data / "text"), time.process_time()
    n_keys = sum(len(trigrams.keystrokes(model, message)) for message in messages[::3])
    assert n_keys < 0.45 * sum(map(len, messages[::3]))
    assert time.process_time() - began < 0.02 * n_keys
