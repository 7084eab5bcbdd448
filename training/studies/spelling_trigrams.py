"""Builds the language model's English counts, and measures the keystrokes that it saves.

python training/studies/spelling_trigrams.py FOLDER

FOLDER holds `train.txt` and `dev.txt`, the messages of Vertanen and Kristensson (EMNLP 2011).
"""

import sys
import time
from pathlib import Path

import numpy as np

from bci_server.pipeline.language.language_model import ENGLISH, LanguageModel
from bci_server.pipeline.language.ngrams import Ngrams, sentences


def plain(path: Path) -> list[str]:
    """Each message with its marks left out, and a space after every word."""
    lines = path.read_text("utf-8").splitlines()
    return ["".join(f"{word} " for words in sentences(line) for word in words) for line in lines]


def unseen(folder: Path) -> list[str]:
    """The messages of `dev.txt` that aren't also in `train.txt`."""
    seen = set(plain(folder / "train.txt"))
    return [message for message in plain(folder / "dev.txt") if message not in seen]


def keystrokes(model: LanguageModel, message: str) -> list[float]:
    """The seconds that the model took at each key, for one who takes every right suggestion."""
    typed, seconds = "", []
    while typed != message:
        began = time.process_time()
        suggestions = model.forecast(typed).suggestions
        seconds.append(time.process_time() - began)
        start, end = typed.rfind(" ") + 1, message.index(" ", len(typed))
        typed = message[: end + 1 if message[start:end] in suggestions else len(typed) + 1]
    return seconds


def main(folder: str) -> None:
    ngrams = Ngrams()
    ngrams.learn(Path(folder, "train.txt").read_text("utf-8"))
    (ENGLISH / "trigrams.txt").write_text(ngrams.table(), "utf-8")
    model, messages = LanguageModel(), unseen(Path(folder))
    seconds = [each for message in messages for each in keystrokes(model, message)]
    print(
        f"{len(messages)} messages: {1 - len(seconds) / sum(map(len, messages)):.1%} of keystrokes "
        f"saved, in {1e3 * np.median(seconds):.1f} ms each and at most {1e3 * max(seconds):.0f} ms"
    )


if __name__ == "__main__":
    main(*sys.argv[1:])
