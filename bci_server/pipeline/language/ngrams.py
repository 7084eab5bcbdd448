"""Counts of words after the words before them, as Kneser-Ney smoothing needs them."""

import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Iterable

START = "^"
"""Stands for the words before a sentence's first."""
LONGEST_WORD = 40
VOWEL_SIGNS = "".join(
    c for c in map(chr, range(0x300, 0x1100)) if unicodedata.category(c)[0] == "M"
)
"""Marks that belong to a word, as in Hindi and Thai, though Python counts them as no letters."""
_WORD = rf"[\w'{VOWEL_SIGNS}]{{1,{LONGEST_WORD}}}"

Context = tuple[str, ...]


def sentences(text: str) -> list[list[str]]:
    """Each sentence's words in lower case. The last list is empty if the text ends a sentence."""
    plain = unicodedata.normalize("NFC", text.lower()).replace("\u2019", "'")
    return [re.findall(_WORD, sentence) for sentence in re.split(r"[.?!\n\u0964\u061f]", plain)]


def unfinished(text: str) -> str:
    """The word that the text ends in, which may yet grow. Empty after a space or a mark."""
    word = re.search(rf"{_WORD}\Z", text[-LONGEST_WORD:])
    return word[0] if word else ""


def context(text: str) -> Context:
    """The last two words of the sentence that is under way."""
    return (START, START, *sentences(text[-4 * LONGEST_WORD :])[-1])[-2:]


class Ngrams:
    """Trigrams count occurrences. Shorter ones count the different words that came before them."""

    def __init__(self, table: str = "") -> None:
        """From what `table()` gave."""
        self.after: dict[Context, Counter[str]] = defaultdict(Counter)
        self.n_trigrams = 0
        for first, second, word, count in map(str.split, table.splitlines()):
            self._add((first, second), word, int(count))

    def learn(self, text: str, before: str = "") -> None:
        """Count the words of `text`, which follows on from `before`."""
        last = context(before)
        for sentence in sentences(text):
            for word in sentence:
                self._add(last, word, 1)
                last = (last[1], word)
            last = (START, START)

    def commonest(self, n_trigrams: int) -> "Ngrams":
        lines = sorted(self.table().splitlines(), key=lambda line: -int(line.split()[-1]))
        return Ngrams("\n".join(lines[:n_trigrams]))

    def table(self) -> str:
        """A line for each trigram, with its count."""
        return "".join(
            f"{' '.join(pair)} {word} {count}\n"
            for pair in sorted(before for before in self.after if len(before) == 2)
            for word, count in sorted(self.after[pair].items())
        )

    @property
    def words(self) -> Iterable[str]:
        return self.after[()].keys()

    def _add(self, before: Context, word: str, count: int) -> None:
        is_new = word not in self.after[before]
        self.after[before][word] += count
        if before and is_new:
            self.n_trigrams += len(before) == 2
            self._add(before[1:], word, 1)
