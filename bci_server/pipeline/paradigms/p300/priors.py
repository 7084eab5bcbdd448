"""How probable each symbol is before any flash: from English, or from the `select` marker."""

from collections.abc import Sequence
from functools import cache
from typing import Annotated

import numpy as np
from pydantic import Field, TypeAdapter, ValidationError

from bci_server.errors import BciError, some
from bci_server.pipeline.data import Array
from bci_server.pipeline.language.language_model import LanguageModel
from bci_server.pipeline.paradigms.p300.settings import BACKSPACE, SPACE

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
    text = ""
    for symbol in typed:
        text = text[:-1] if symbol == BACKSPACE else text + _character(symbol)
    likely = _english().forecast(text, n_suggestions=0).characters
    belief = np.array([likely.get(_character(symbol), 0.0) for symbol in symbols])
    belief /= belief.sum() or 1
    belief += ANY_SYMBOL / len(symbols) + CORRECTION * (np.array(symbols) == BACKSPACE)
    return np.asarray(belief / belief.sum())


def _character(symbol: str) -> str:
    return " " if symbol == SPACE else symbol.lower()


@cache
def _english() -> LanguageModel:
    return LanguageModel()
