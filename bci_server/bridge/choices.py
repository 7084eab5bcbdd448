"""Which keys a session's events call for. A key is one character, or a name."""

from collections.abc import Collection, Iterable
from itertools import takewhile
from math import inf

from bci_server.client.protocol import Json
from bci_server.pipeline.paradigms.p300.settings import BACKSPACE, SPACE

KINDS = ("command", "decision", "selection", "switch", "blink")
"""What can press a key. People blink all the time, so `switch` leaves a plain blink out."""
QUIET = 15.0  # Seconds after a decision in which commands belong to its trial, or to the next.
_SLACK = 0.05  # Seconds by which one trial's last window may overlap the next trial.
_KEPT = 64  # Selections, which is far more than a speller goes back to revise.
_SYMBOLS = {SPACE: "space", " ": "space", BACKSPACE: "backspace", "\b": "backspace", "\n": "enter"}


class Choices:
    """`bindings` gives the key for a label or a symbol. With `typing`, a symbol is its own key."""

    def __init__(self, bindings: dict[str, str], on: Collection[str], typing: bool) -> None:
        self._bindings, self._on, self._typing = bindings, on, typing
        self._decided = self._pressed = -inf  # In the seconds of events' `end`.
        self._typed: dict[int, str | None] = {}
        """The key of each selection that may yet be revised, by `seq`; None if it typed nothing."""
        self._n_typed = 0
        """Characters from the keyboard."""

    def __call__(self, event: Json) -> list[str]:
        match event["type"]:
            case "command" | "decision" if event["type"] in self._on:
                return self._answer(event)
            case "selection" if "selection" in self._on:
                return self._select(event)
            case "switch" if kind_of_switch(event["name"]) in self._on:
                return [self._bindings[event["name"]]] if event["name"] in self._bindings else []
            case "revision" if self._typing and event["selection"] in self._typed:
                return self._revise(event)
            case "text" if self._typing:
                return self._edit(event)
            case "status" if event["state"] in ("closed", "moved"):  # Its counts may start again.
                self._decided = self._pressed = -inf
                self._typed.clear()
        return []

    def _answer(self, event: Json) -> list[str]:
        """One press for a trial, which gives a decision and often commands, in either order."""
        if event["type"] == "decision":
            self._decided = event["end"]
            is_answered = self._pressed > event["start"] + _SLACK
        else:
            is_answered = event["end"] < self._decided + QUIET
        # A decision's label is null if the decoder wasn't sure.
        if is_answered or event["label"] not in self._bindings:
            return []
        self._pressed = event["end"]
        return [self._bindings[event["label"]]]

    def _select(self, event: Json) -> list[str]:
        key = self._key(event["symbol"]) if event["response"] else None
        if key and not _is_text(key):
            self._typed.clear()  # Backspace can't undo an Enter or an arrow, or reach behind it.
        else:
            self._typed[event["seq"]] = key
            self._typed = dict(list(self._typed.items())[-_KEPT:])
        return [key] if key else []

    def _edit(self, event: Json) -> list[str]:
        """It erases only as much as it has typed: the rest of the window's text is not ours."""
        erased = min(event["erased"], self._n_typed)
        self._n_typed += len(event["typed"]) - erased
        return ["backspace"] * erased + [
            "space" if each == " " else each for each in event["typed"]
        ]

    def _revise(self, event: Json) -> list[str]:
        """Delete back to the first difference, and type the rest again."""
        key = self._key(event["symbol"])
        old = _shortest(self._typed.values())
        self._typed[event["selection"]] = key if key and _is_text(key) else None
        new = _shortest(self._typed.values())
        same = len(list(takewhile(lambda pair: pair[0] == pair[1], zip(old, new, strict=False))))
        # What a backspace took from the window's earlier text is unknown, and can't be put back.
        return ["backspace" for each in old[same:] if each != "backspace"] + new[same:]

    def _key(self, symbol: str) -> str | None:
        return self._bindings.get(symbol, _SYMBOLS.get(symbol, symbol) if self._typing else None)


def kind_of_switch(name: str) -> str:
    return "blink" if name == "blink" else "switch"


def _is_text(key: str) -> bool:
    return key in ("space", "backspace") or (len(key) == 1 and key.isprintable())


def _shortest(keys: Iterable[str | None]) -> list[str]:
    """The keys with the same effect, without each backspace and the character that it deleted."""
    kept: list[str] = []
    for key in filter(None, keys):
        if key == "backspace" and kept and kept[-1] != "backspace":
            kept.pop()
        else:
            kept.append(key)
    return kept
