"""Puts a finished file in another's place."""

import time
from pathlib import Path

_PAUSES = (0.05, 0.1, 0.2, 0.4, 0.8, 1.6)  # Seconds.


def replace_file(draft: Path, path: Path) -> None:
    """`draft.replace(path)`, with patience: Windows refuses while a scanner has either open."""
    for pause in _PAUSES:
        try:
            draft.replace(path)
            return
        except PermissionError:
            time.sleep(pause)
    draft.replace(path)
