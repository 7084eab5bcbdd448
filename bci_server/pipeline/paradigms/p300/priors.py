"""How probable each symbol is before any flash: from English, or from the `select` marker."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from string import ascii_lowercase
from typing import Annotated

import numpy as np
from pydantic import Field, TypeAdapter, ValidationError

from bci_server.errors import BciError, some
from bci_server.pipeline.data import Array
from bci_server.pipeline.paradigms.p300.settings import BACKSPACE, SPACE

WORDS = Path(__file__).parent / "english" / "words.txt"
"""From SCOWL, by Kevin Atkinson: a line of the commonest words, then a line of the next."""
LINE_SHARES = (0.9, 0.1)  # Of running text.
SHORTER = 1.8  # The list has no counts, so each letter more makes a word this many times rarer.
CONTEXT = 4  # Letters looked back on.
LONGER_CONTEXT = 0.8  # The weight of a context's counts against those of the next shorter one.
ANY_SYMBOL = 0.1  # Share of belief spread evenly, so that names and digits can still be typed.
CORRECTION = 0.05  # Share of belief in a backspace.

_SHARES = TypeAdapter(dict[str, Annotated[float, Field(ge=0, le=1)]])


def given_prior(text: str, symbols: Sequence[str]) -> Array:
    """From JSON such as `{"A": 0.5, "B": 0.2}`. The other symbols share what is left."""
    try:
        shares = _SHARES.validate_json(text)
    except ValidationError:
        raise BciError('Give `english`, or probabilities as in {"A": 0.5, "B": 0.2}.') from None
    if strangers := sorted(set(shares) - set(symbols)):
        raise BciError(f"The grid has no {some(strangers)}. Name only its symbols.")
    rest = max(0.0, 1 - sum(shares.values())) / max(1, len(symbols) - len(shares))
    prior = np.array([shares.get(symbol, rest) for symbol in symbols])
    if not prior.any():
        raise BciError("Give some symbol a probability above 0.")
    return np.asarray(prior / prior.sum())


def english_prior(typed: Sequence[str], symbols: Sequence[str]) -> Array:
    """For the symbol after those typed so far, which may include backspaces."""
    word = _last_word(typed)
    belief = np.zeros(len(symbols))
    for length in range(min(len(word), CONTEXT) + 1):
        following = _letter_counts().get(word[len(word) - length :], Counter())
        counts = np.array([following[symbol.lower()] for symbol in symbols], float)
        if counts.any():
            belief += (counts / counts.sum() - belief) * (LONGER_CONTEXT if length else 1)
    belief += ANY_SYMBOL / len(symbols) + CORRECTION * (np.array(symbols) == BACKSPACE)
    return belief / float(belief.sum())


def _last_word(typed: Sequence[str]) -> str:
    """In lower case, behind a space."""
    text = ""
    for symbol in typed:
        letter = symbol.lower() if symbol.lower() in ascii_lowercase else SPACE
        text = text[:-1] if symbol == BACKSPACE else text + letter
    return SPACE + text.rpartition(SPACE)[2]


@cache
def _letter_counts() -> dict[str, Counter[str]]:
    """For each run of up to `CONTEXT` letters, how often each letter or a space follows it."""
    counts: dict[str, Counter[str]] = defaultdict(Counter)
    for line, share in zip(WORDS.read_text("ascii").splitlines(), LINE_SHARES, strict=True):
        weights = {word: SHORTER ** -len(word) for word in line.split()}
        per_billion = 1e9 * share / sum(weights.values())
        for word, weight in weights.items():
            text, count = f"{SPACE}{word}{SPACE}", round(weight * per_billion)
            for at in range(1, len(text)):
                for start in range(max(0, at - CONTEXT), at + 1):
                    counts[text[start:at]][text[at]] += count
    return dict(counts)
