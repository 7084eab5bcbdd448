"""What was typed on the keyboard, and how fast."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby, pairwise

from bci_server.pipeline.events import Typed


@dataclass
class _Character:
    text: str
    kind: str = "kept"


class Transcript:
    def __init__(self, keys: Sequence[Typed]) -> None:
        self.n_keys = len(keys)
        self._characters: list[_Character] = []
        kept: list[_Character] = []
        for key in keys:
            for _ in range(min(key["erased"], len(kept))):
                kept.pop().kind = "erased"
            added = [_Character(each) for each in key["typed"]]
            kept += added
            self._characters += added
            if key["say"]:
                self._characters.append(_Character(f"{key['say']}\n", "said"))
            elif key["key"] == "clear":
                self._characters.append(_Character("\n"))
        self.n_characters = len(kept)
        # The clock starts at the first key, so that key's characters don't count towards the speed.
        self._n_timed = max(0, len(kept) - len(keys[0]["typed"])) if keys else 0
        awake = (b["end"] - a["end"] for a, b in pairwise(keys) if not a["asleep"])
        self.seconds = sum(max(0.0, each) for each in awake)

    @property
    def per_minute(self) -> float | None:
        """Characters that were kept, over the time awake between the first key and the last."""
        return 60 * self._n_timed / self.seconds if self.seconds else None

    @property
    def parts(self) -> list[tuple[str, str]]:
        """Each stretch of text, with whether it was `kept`, `erased` or `said`."""
        runs = groupby(self._characters, lambda each: each.kind)
        return [("".join(each.text for each in run), kind) for kind, run in runs]
