"""The keyboard on Windows and macOS, through pynput."""

import ctypes
import sys
from collections.abc import Collection
from typing import Any

from pynput.keyboard import Controller, Key, KeyCode

_MODIFIERS = {1: "shift", 2: "ctrl", 4: "alt"}  # The bits of VkKeyScanW's high byte.


class NativeKeyboard:
    def __init__(self) -> None:
        self._controller = Controller()
        self._named = {name.replace("_", ""): key for name, key in Key.__members__.items()}
        self.names: Collection[str] = self._named.keys()

    def chord(self, key: str) -> list[Any]:
        if len(key) > 1:
            return [self._named[key]]
        if sys.platform == "win32" and ord(key) <= 0xFFFF:
            # pynput sends a shifted character as bare text, with no virtual key for a game to see.
            found = ctypes.windll.user32.VkKeyScanW(ctypes.c_wchar(key))
            state, virtual_key = divmod(found & 0xFFFF, 256)
            if state <= sum(_MODIFIERS):  # It is 255 if the layout has no such key.
                held = [self._named[name] for bit, name in _MODIFIERS.items() if state & bit]
                return [*held, KeyCode.from_vk(virtual_key)]
        return [key]

    def touch(self, physical: Any, is_down: bool) -> None:
        self._controller.touch(physical, is_down)
