"""The text being typed, what each key does to it, and how likely each key is to come next."""

from collections import Counter, deque
from typing import NamedTuple

from pydantic import BaseModel, NonNegativeInt, PositiveInt

from bci_server.errors import BciError, LimitError
from bci_server.pipeline.keyboard.keys import NAMED, PHRASES, REPLIES, SUGGESTIONS
from bci_server.pipeline.keyboard.settings import KeyboardSettings
from bci_server.pipeline.language.language_model import ENDINGS, LanguageModel
from bci_server.pipeline.language.ngrams import Ngrams, unfinished

LONGEST = 10_000  # Characters in a message.
LONGEST_PHRASE, MOST_PHRASES = 256, 200
UNDOS = 50  # Keys that a backspace undoes whole. Before those, it takes one character.
CLOSING = tuple(".,?!")

# Shares of belief, beside the language model's 1.
ANY_LETTER, ANY_MARK = 0.001, 0.0003  # So that names, digits and marks can always be typed.
ANY_ACTION = 0.002
CORRECTION, FURTHER_CORRECTION = 0.02, 0.2  # A backspace; and one after another.
REJECTED = 0.25  # The share that a key keeps when it has just been undone.
MARK_AFTER_SUGGESTION = 0.7  # Times that mark's share of all that ends a word.


class Edit(NamedTuple):
    """What a key did to the end of the text."""

    key: str
    erased: str = ""
    typed: str = ""


class Saved(BaseModel):
    """A message as a profile keeps it."""

    text: str
    learnt: NonNegativeInt
    edits: list[Edit]
    trigrams: str
    spoken: dict[str, PositiveInt]
    phrases: tuple[str, ...] = ()


class Message:
    def __init__(self, settings: KeyboardSettings) -> None:
        self.language = LanguageModel(settings.corpus)
        self.text = ""
        self._fixed_phrases = self._given_phrases = settings.phrases
        self._spoken: Counter[str] = Counter()
        """How often each message was spoken, with the latest first."""
        self._edits: deque[Edit] = deque(maxlen=UNDOS)
        self._learnt = 0
        """How much of the text the language model has taken in."""
        self._last_key = self._undone = ""
        self._doubt = 0.0
        self._forecast = self.language.forecast("")

    @property
    def suggestions(self) -> list[str]:
        return list(self._forecast.suggestions)

    @property
    def phrases(self) -> list[str]:
        spoken = (phrase for phrase, _ in self._spoken.most_common(2 * len(PHRASES)))
        return list(dict.fromkeys([*self._fixed_phrases, *spoken]))[: len(PHRASES)]

    def press(self, key: str, doubt: float = 0.0) -> tuple[Edit, str | None]:
        """Returns the change, and anything to say. `doubt` is the risk that it wasn't meant."""
        edit, say, undone = Edit(key), None, ""
        if key == "backspace":
            undone, edit = self._undo()
        elif key == "clear":
            self._learn(len(self.text))
            edit = self._apply(Edit(key, erased=self.text))
            self._edits = deque([edit] if doubt else [], UNDOS)
        elif key == "speak":
            say = self._speak()
        elif key in REPLIES:
            say = REPLIES[key]
        elif key in PHRASES:
            say = _offered(key, PHRASES, self.phrases)
        elif key not in ("sleep", "wake"):
            edit = self._typing(key)
            # Only now, since going on shows that the words before were meant.
            self._learn(len(self.text) - len(unfinished(self.text)))
            self._edits.append(self._apply(edit))
        self._last_key, self._undone = key, undone
        self._doubt = doubt if edit.erased or edit.typed else 0.0
        self._forecast = self.language.forecast(self.text)
        return edit, say

    def expected(self, keys: list[str]) -> list[float]:
        """A weight for each key. It is 0 for those that would do nothing."""
        likely = self._typing_shares()
        shares = {
            key: likely.get(key, 0.0) + (ANY_LETTER if key.isalpha() else ANY_MARK)
            for key in keys
            if len(key) == 1 or key == "space" or key in likely
        }
        if len(self.text) >= LONGEST - LONGEST_PHRASE:
            shares = {}
        shares |= self._action_shares()
        return [shares.get(key, 0.0) * (REJECTED if key == self._undone else 1) for key in keys]

    def save(self) -> Saved:
        return Saved(
            text=self.text,
            learnt=self._learnt,
            edits=list(self._edits),
            trigrams=self.language.own.table(),
            spoken=self._spoken,
            phrases=self._fixed_phrases,
        )

    def load(self, saved: Saved) -> None:
        self.language.own = Ngrams(saved.trigrams)
        self.text, self._learnt, self._spoken = saved.text, saved.learnt, Counter(saved.spoken)
        both = dict.fromkeys([*self._given_phrases, *saved.phrases])
        self._fixed_phrases = tuple(both)[: len(PHRASES)]
        self._edits = deque(saved.edits, UNDOS)
        self._last_key, self._undone, self._doubt = "", "", 0.0
        self._forecast = self.language.forecast(self.text)

    @property
    def _follows_suggestion(self) -> bool:
        return bool(self._edits) and self._edits[-1].key in SUGGESTIONS

    def _typing(self, key: str) -> Edit:
        if key in SUGGESTIONS:
            word = _offered(key, SUGGESTIONS, self.suggestions)
            gap = " " if self.text.endswith(CLOSING) else ""
            edit = Edit(key, typed=gap + word.removeprefix(unfinished(self.text)) + " ")
        elif key == "space":
            edit = Edit(key, typed=" ")
        elif len(key) == 1 and key.isprintable() and key == key.lower():
            edit = Edit(key, " " if key in CLOSING and self._follows_suggestion else "", key)
        else:
            raise BciError(f"No such key. Give one lower-case character, or {', '.join(NAMED)}.")
        if len(self.text) + len(edit.typed) > LONGEST:
            raise LimitError(f"A message holds at most {LONGEST} characters. Press clear.")
        return edit

    def _apply(self, edit: Edit) -> Edit:
        kept = self.text.removesuffix(edit.erased)
        self.text, self._learnt = kept + edit.typed, min(self._learnt, len(kept))
        return edit

    def _undo(self) -> tuple[str, Edit]:
        """The key that was undone, and the change."""
        last = self._edits.pop() if self._edits else Edit("", typed=self.text[-1:])
        edit = self._apply(Edit("backspace", erased=last.typed, typed=last.erased))
        if last.key != "clear":
            return last.key, edit
        self._learnt = len(self.text)
        return last.key, edit._replace(key="clear")

    def _learn(self, until: int) -> None:
        if until > self._learnt:
            start = self._learnt - len(unfinished(self.text[: self._learnt]))
            self.language.learn(self.text[start:until], before=self.text[:start])
            self._learnt = until

    def _speak(self) -> str | None:
        self._learn(len(self.text))
        if 0 < len(said := self.text.strip()) <= LONGEST_PHRASE:
            count = self._spoken.pop(said, 0) + 1
            self._spoken = Counter({said: count} | dict(self._spoken.most_common(MOST_PHRASES - 1)))
        return said or None

    def _typing_shares(self) -> dict[str, float]:
        shares = self._forecast.characters.copy()
        shares["space"] = shares.pop(" ", 0.0)
        shares |= dict(zip(SUGGESTIONS, self._forecast.suggestions.values(), strict=False))
        if self._follows_suggestion:
            shares |= {mark: MARK_AFTER_SUGGESTION * ENDINGS[mark] for mark in CLOSING}
        elif self.text.endswith(CLOSING):
            # A space comes next, or a suggestion, which brings its own.
            shares = {key: (0.7 if key in SUGGESTIONS else 0.1) * shares[key] for key in shares}
            shares["space"] = 0.6
        return shares

    def _action_shares(self) -> dict[str, float]:
        text, opening = self.text, ANY_ACTION if self.text else 0.02
        shares = dict.fromkeys(("yes", "no", *PHRASES[: len(self.phrases)]), opening)
        shares |= dict.fromkeys(("help", "sleep"), ANY_ACTION)
        if text or self._edits:
            usual = FURTHER_CORRECTION if self._last_key == "backspace" else CORRECTION
            shares["backspace"] = usual + self._doubt
        if text:
            word_is_whole = 1.0 if text[-1] == " " else self._forecast.characters.get(" ", 0.0)
            is_over = 0.5 if text[-1] in ".?!" else 0.05 * word_is_whole
            shares["speak"] = ANY_ACTION + is_over
            shares["clear"] = 2.0 if self._last_key == "speak" else ANY_ACTION + is_over / 2
        return shares


def _offered(key: str, keys: tuple[str, ...], offers: list[str]) -> str:
    if keys.index(key) >= len(offers):
        raise BciError(f"Key {key} is blank just now. Choose another.")
    return offers[keys.index(key)]
