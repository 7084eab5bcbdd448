"""Builds the language model's English word list from Debian's `scowl` package.

apt-get download scowl && dpkg -x scowl_*.deb scowl
python training/studies/spelling_words.py scowl
"""

import re
import shutil
import sys
from pathlib import Path

from bci_server.pipeline.language.language_model import ENGLISH

WORDS = ENGLISH / "words.txt"
LEVELS = (10, 20)  # SCOWL's two commonest sizes.
LISTS = ("english-words", "american-words", "british-words")


def main(package: str) -> None:
    share, lines = Path(package, "usr/share"), []
    for level in LEVELS:
        files = [share / f"dict/scowl/{name}.{level}" for name in LISTS]
        words = {word for file in files for word in file.read_text("utf-8").split()}
        # SCOWL lists every letter as a word, and keeps "I" with the names.
        plain = [word for word in words if re.fullmatch("[a-z]{2,}|a", word)]
        lines.append(" ".join(sorted(plain + ["i"] * (level == LEVELS[0]))))
    WORDS.write_text("\n".join(lines) + "\n", "ascii")
    shutil.copy(share / "doc/scowl/copyright", WORDS.with_name("COPYRIGHT"))


if __name__ == "__main__":
    main(*sys.argv[1:])
