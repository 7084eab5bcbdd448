"""Presses keys, in whichever window has the focus."""

import logging
import re
import sys
import time
from collections.abc import Collection
from contextlib import ExitStack
from typing import Any, Protocol

from bci_server.bridge.choices import Choices
from bci_server.client.protocol import Json
from bci_server.errors import BciError

log = logging.getLogger(__name__)

_SYNONYMS = {"return": "enter", "escape": "esc", "control": "ctrl"}
_TEXT_HOLD = 0.01  # Seconds for each key of a word or a revision, which may take dozens.


class Keyboard(Protocol):
    names: Collection[str]
    """The keys that aren't characters, in lower case and with no separators."""

    def chord(self, key: str) -> list[Any]:
        """The physical keys that make a character or a name, modifiers first."""

    def touch(self, physical: Any, is_down: bool) -> None: ...


class Keys:
    def __init__(
        self, bindings: dict[str, str], on: Collection[str], hold: float, typing: bool
    ) -> None:
        self._keyboard, self._hold = _keyboard(), hold
        keys = {choice: self._key(name) for choice, name in bindings.items()}
        self._choices = Choices(keys, on, typing)

    def __call__(self, event: Json) -> None:
        for key in self._choices(event):
            # What someone spells is private, and is never logged.
            if choice := event.get("label") or event.get("name"):
                log.info("%s %r", event["type"], choice)
            with ExitStack() as down:
                for physical in self._keyboard.chord(key):
                    down.callback(self._keyboard.touch, physical, False)
                    self._keyboard.touch(physical, True)
                # Held, since a game looks at the keyboard only once a frame.
                time.sleep(_TEXT_HOLD if event["type"] in ("revision", "text") else self._hold)

    def _key(self, name: str) -> str:
        if len(name) == 1:
            return name
        wanted = re.sub(r"[\W_]|arrow", "", name.lower())
        if (key := _SYNONYMS.get(wanted, wanted)) in self._keyboard.names:
            return key
        raise BciError(
            f"No key '{name}'. Give one character, or a name such as Left, Up, Space, Enter or F1."
        )


def _keyboard() -> Keyboard:
    try:
        if sys.platform in ("win32", "darwin"):
            from bci_server.bridge.native import NativeKeyboard

            return NativeKeyboard()
        from bci_server.bridge.x11 import X11Keyboard

        return X11Keyboard()
    except ModuleNotFoundError:
        raise BciError('Key presses need an extra. Install it: pip install ".[keys]"') from None
