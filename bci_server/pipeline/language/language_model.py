"""What the user will type next: a word trigram that learns their words, over a word list.

Interpolated Kneser-Ney smoothing (Chen and Goodman 1999). A word that it doesn't know is spelt by
a model of letters.
"""

import sys
from bisect import bisect_left
from collections import Counter, defaultdict
from dataclasses import dataclass
from functools import cache, lru_cache
from pathlib import Path

import numpy as np

from bci_server.pipeline.data import Array
from bci_server.pipeline.language.ngrams import Context, Ngrams, context, sentences, unfinished

ENGLISH = Path(__file__).with_name("english")
N_SUGGESTIONS = 5
DISCOUNTS = (0.8, 0.8, 0.85)  # Taken from each count of a word, a bigram and a trigram.
OWN_WEIGHT = 3  # The user's own words count this many times.
MOST_OWN = 20_000  # Of the user's own trigrams. Beyond that, the rarest are forgotten.
LIST_SHARES = (0.85, 0.15)  # Of the word list's two lines: common words, then rarer ones.
SHORTER = 1.4  # The list has no counts, so each letter more makes a word this many times rarer.
UNLISTED = 0.3  # The share of words that the counts lack which the list lacks too.
PASSED_OVER = 0.1  # The probability that a user spells on although their word is suggested.
LETTER_CONTEXT, LETTER_WEIGHT = 3, 0.7  # Letters looked back on, and each longer context's weight.
UNSEEN_LETTER = 1e-4
ENDINGS = {" ": 0.8, ".": 0.1, "?": 0.06, ",": 0.025, "!": 0.015}  # What follows a whole word.


@dataclass(frozen=True)
class Forecast:
    """The probability of each next key. Together they add up to 1."""

    characters: dict[str, float]
    """Only those that some known word would have. The keyboard adds a share for any other."""
    suggestions: dict[str, float]
    """Whole words, the likeliest first."""


class LanguageModel:
    def __init__(self, corpus: str | None = None) -> None:
        """A `corpus` in another language takes the place of the English counts and word list."""
        self._general, self._listed = _english() if corpus is None else (Ngrams(), {})
        if corpus is not None:
            self._general.learn(corpus)
        self._letters = _letter_counts(frozenset(self._general.words))
        self._own = Ngrams()
        self._index()

    @property
    def alphabet(self) -> list[str]:
        """The characters of the language's words, the commonest first."""
        counts = self._letters.get("", Counter())
        return [letter for letter, _ in counts.most_common() if letter != " "]

    @property
    def own(self) -> Ngrams:
        """What the user has said."""
        return self._own

    @own.setter
    def own(self, ngrams: Ngrams) -> None:
        self._own = ngrams
        self._index()

    def learn(self, text: str, before: str = "") -> None:
        """Take in words that the user has typed after `before`."""
        self._own.learn(text, before)
        if self._own.n_trigrams > MOST_OWN:
            self.own = self._own.commonest(MOST_OWN * 3 // 4)
        elif any(word not in self._rows for words in sentences(text) for word in words):
            self._index()

    def forecast(self, text: str, n_suggestions: int = N_SUGGESTIONS) -> Forecast:
        """For the key after `text`, which is in lower case."""
        prefix = unfinished(text)
        weights, unknown = self._next_word(context(text.removesuffix(prefix)))
        for at, letter in enumerate(prefix):
            unknown *= self._next_letter(prefix[:at]).get(letter, UNSEEN_LETTER)
        suggestions: dict[str, float] = {}
        # A word that was suggested for a shorter prefix, and not taken, is now less likely.
        for length in range(len(prefix) + 1):
            span = self._span(prefix[:length])
            best = span.start + np.argsort(-weights[span], kind="stable")[:n_suggestions]
            suggestions = {self._words[row]: (1 - PASSED_OVER) * weights.item(row) for row in best}
            weights[best] *= PASSED_OVER
        characters = self._characters(prefix, weights, unknown)
        total = sum(characters.values()) + sum(suggestions.values())
        return Forecast(
            {character: weight / total for character, weight in characters.items()},
            {word: weight / total for word, weight in suggestions.items()},
        )

    def _index(self) -> None:
        self._words = sorted(dict.fromkeys([*self._listed, *self._general.words, *self._own.words]))
        self._rows = {word: row for row, word in enumerate(self._words)}
        self._prior = np.array([self._listed.get(word, 0.0) for word in self._words])

    def _characters(self, prefix: str, weights: Array, unknown: float) -> dict[str, float]:
        characters: dict[str, float] = defaultdict(float)
        for letter, share in self._next_letter(prefix).items():
            characters[letter] = unknown * share
        span = self._span(prefix)
        row = span.start
        while row < span.stop:
            letter = self._words[row][len(prefix) : len(prefix) + 1]
            following = self._span(prefix + letter).stop if letter else row + 1
            characters[letter or " "] += float(weights[row:following].sum())
            row = following
        whole = characters.pop(" ", 0.0)
        return characters | {mark: whole * share for mark, share in ENDINGS.items() if whole}

    def _next_word(self, before: Context) -> tuple[Array, float]:
        """The probability of each known word, and of all others together."""
        weights, unknown = (1 - UNLISTED) * self._prior, UNLISTED if self._listed else 1.0
        for length, discount in enumerate(DISCOUNTS):
            counts = np.zeros(len(weights))
            for ngrams, weight in ((self._general, 1), (self._own, OWN_WEIGHT)):
                if after := ngrams.after.get(before[2 - length :]):
                    rows = [self._rows[word] for word in after]
                    counts[rows] += weight * np.array([*after.values()])
            if total := counts.sum():
                spare = discount * np.count_nonzero(counts) / total
                weights = np.maximum(counts - discount, 0) / total + spare * weights
                unknown *= spare
        return weights, unknown

    def _next_letter(self, prefix: str) -> dict[str, float]:
        """In a word that isn't known, where a space is its end."""
        shares: dict[str, float] = {}
        text = " " + prefix
        for length in range(min(len(text), LETTER_CONTEXT) + 1):
            if after := self._letters.get(text[len(text) - length :]):
                weight, total = LETTER_WEIGHT if length else 1.0, after.total()
                shares = {
                    letter: (1 - weight) * shares.get(letter, 0.0) + weight * after[letter] / total
                    for letter in shares or after
                }
        return shares

    def _span(self, prefix: str) -> slice:
        """The rows of the words that begin so."""
        first, last = prefix, prefix + chr(sys.maxunicode)
        return slice(bisect_left(self._words, first), bisect_left(self._words, last))


@cache
def _english() -> tuple[Ngrams, dict[str, float]]:
    listed: dict[str, float] = {}
    lines = (ENGLISH / "words.txt").read_text("ascii").splitlines()
    for line, share in zip(lines, LIST_SHARES, strict=True):
        weights = {word: SHORTER ** -len(word) for word in line.split()}
        scale = share / sum(weights.values())
        listed |= {word: scale * weight for word, weight in weights.items()}
    return Ngrams((ENGLISH / "trigrams.txt").read_text("utf-8")), listed


@lru_cache(maxsize=4)
def _letter_counts(words: frozenset[str]) -> dict[str, Counter[str]]:
    """For each run of up to `LETTER_CONTEXT` letters, how often each letter or a space follows."""
    counts: dict[str, Counter[str]] = defaultdict(Counter)
    for word in sorted(words):
        text = f" {word} "
        for at in range(1, len(text)):
            for start in range(max(0, at - LETTER_CONTEXT), at + 1):
                counts[text[start:at]][text[at]] += 1
    return dict(counts)
