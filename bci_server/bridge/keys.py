"""Presses keys, in whichever window has the focus."""

import logging
import os
import re
import time
from collections.abc import Collection
from typing import Any

from bci_server.client.protocol import Json
from bci_server.pipeline.errors import BciError

log = logging.getLogger(__name__)

CHOICES = {"command": "label", "decision": "label", "selection": "symbol"}
"""The events that can press a key, and the field that says which."""
_SYNONYMS = {"return": "enter", "escape": "esc", "control": "ctrl"}
_TYPED = {" ": "space", "\b": "backspace", "\n": "enter"}


class Keys:
    """`bindings` gives the key for a label or a symbol. With `typing`, a symbol is its own key."""

    def __init__(
        self, bindings: dict[str, str], on: Collection[str], hold: float, typing: bool
    ) -> None:
        self._library = _keyboard()
        self._controller = self._library.Controller()
        self._bindings = {choice: self._key(name) for choice, name in bindings.items()}
        self._on, self._hold, self._typing = on, hold, typing

    def __call__(self, event: Json) -> None:
        if event["type"] not in self._on:
            return
        # A decision's label is null if the decoder wasn't sure.
        choice: str = event[CHOICES[event["type"]]] or ""
        key = self._bindings.get(choice)
        if key is None and choice and self._typing and event["type"] == "selection":
            key = self._key(_TYPED.get(choice, choice))
        if key is not None:
            log.info("%s %r", event["type"], choice)
            # Held, since a game looks at the keyboard only once a frame.
            with self._controller.pressed(key):
                time.sleep(self._hold)

    def _key(self, name: str) -> Any:
        if len(name) == 1:
            return name
        named = {key.replace("_", ""): each for key, each in self._library.Key.__members__.items()}
        wanted = re.sub(r"[\W_]|arrow", "", name.lower())
        if key := named.get(_SYNONYMS.get(wanted, wanted)):
            return key
        raise BciError(
            f"No key '{name}'. Give one character, or a name such as Left, Up, Space, Enter or F1."
        )


def _keyboard() -> Any:
    try:
        from pynput import keyboard
    except ModuleNotFoundError:
        raise BciError('Key presses need pynput. Install it: pip install ".[keys]"') from None
    except ImportError:
        raise BciError(
            "There is no desktop to press keys on. Run the bridge on the computer with the screen, "
            "with DISPLAY set, or use --osc."
        ) from None
    if os.environ.get("WAYLAND_DISPLAY"):
        log.warning("Under Wayland, only programs that run through XWayland get the keys.")
    return keyboard
