"""The keys' names and places."""

from collections.abc import Iterable
from itertools import chain

from bci_server.pipeline.keyboard.settings import N_PHRASES
from bci_server.pipeline.language.language_model import N_SUGGESTIONS
from bci_server.pipeline.language.ngrams import VOWEL_SIGNS

SUGGESTIONS = tuple(f"suggestion{n + 1}" for n in range(N_SUGGESTIONS))
PHRASES = tuple(f"phrase{n + 1}" for n in range(N_PHRASES))
REPLIES = {"yes": "Yes", "no": "No", "help": "I need help"}
CONTROLS = ("space", "backspace", "speak", "clear", "sleep", "wake")
NAMED = (*SUGGESTIONS, *CONTROLS, *REPLIES, *PHRASES)
WEIGHTY = ("speak", "clear", "sleep", "wake", *REPLIES, *PHRASES)
"""A mistake in one of these costs more than a backspace."""

_LETTERS = ("abcdefghij", "klmnopqrst", "uvwxyz',.?")
_OTHERS = ("1234567890", '!-:;"()/@&$%')
_ROW, _MOST_ADDED = 10, 60


def layout(alphabet: Iterable[str]) -> list[list[str]]:
    """Rows of keys. A language's commonest letters beyond a to z get rows of their own."""
    known = "".join(chain(_LETTERS, _OTHERS))
    letters = (each for each in alphabet if each.isalpha() or each in VOWEL_SIGNS)
    added = sorted([each for each in letters if each not in known][:_MOST_ADDED])
    extra = [added[at : at + _ROW] for at in range(0, len(added), _ROW)]
    rows = (SUGGESTIONS, *_LETTERS, *extra, *_OTHERS, CONTROLS, (*REPLIES, *PHRASES))
    return [list(row) for row in rows]
