"""The keyboard on Linux, through X11's XTEST. pynput would need a C compiler to install here."""

import atexit
import logging
import os
from collections import deque
from collections.abc import Collection

from Xlib import XK, X
from Xlib.display import Display
from Xlib.error import DisplayError

from bci_server.errors import BciError

log = logging.getLogger(__name__)

XK.load_keysym_group("xf86")
_MODIFIERS = {"alt": "Alt", "cmd": "Super", "ctrl": "Control", "shift": "Shift"}
_SAME = "BackSpace Caps_Lock Delete Down End Home Insert Left Menu Num_Lock Page_Down Page_Up Pause"
_SAME += " Right Scroll_Lock space Tab Up"
_KEYSYMS = {  # By the names that pynput has on the other systems.
    **{name.lower().replace("_", ""): name for name in _SAME.split()},
    **{f"f{number}": f"F{number}" for number in range(1, 21)},
    **{
        name + side: f"{keysym}_{side.upper() or 'L'}"
        for name, keysym in _MODIFIERS.items()
        for side in ("", "l", "r")
    },
    "altgr": "Mode_switch",
    "enter": "Return",
    "esc": "Escape",
    "printscreen": "Print",
    "medianext": "XF86_AudioNext",
    "mediaplaypause": "XF86_AudioPlay",
    "mediaprevious": "XF86_AudioPrev",
    "mediavolumedown": "XF86_AudioLowerVolume",
    "mediavolumemute": "XF86_AudioMute",
    "mediavolumeup": "XF86_AudioRaiseVolume",
}
_UNICODE = 0x1000000  # Beyond Latin-1, a character's keysym is its code point plus this.
_OTHER_LAYOUT = 0x6000  # The bits of the keyboard's state that say which layout is active.


class X11Keyboard:
    names: Collection[str] = _KEYSYMS.keys()

    def __init__(self) -> None:
        try:
            self._display = display = Display()
        except DisplayError:
            raise BciError(
                "There is no desktop to press keys on. Run the bridge on the computer with the "
                "screen, with DISPLAY set, or use --osc."
            ) from None
        if os.environ.get("WAYLAND_DISPLAY"):
            log.warning("Under Wayland, only programs that run through XWayland get the keys.")
        first, last = display.display.info.min_keycode, display.display.info.max_keycode
        rows = enumerate(display.get_keyboard_mapping(first, last - first + 1), first)
        self._spare = deque(keycode for keycode, keysyms in rows if not any(keysyms))
        self._borrowed: set[int] = set()
        atexit.register(self._give_back)

    def chord(self, key: str) -> list[int]:
        display = self._display
        if len(key) > 1:
            keysym = XK.string_to_keysym(_KEYSYMS[key])
        else:
            keysym = ord(key) + (_UNICODE if ord(key) > 255 else 0)
        # The table is of the first layout. In any other, the same key makes another character.
        if len(key) > 1 or not display.screen().root.query_pointer().mask & _OTHER_LAYOUT:
            for keycode, column in display.keysym_to_keycodes(keysym):
                if column < 2:
                    return [*(self.chord("shift") if column else ()), keycode]
        return self._borrow(keysym)

    def touch(self, physical: int, is_down: bool) -> None:
        self._display.xtest_fake_input(X.KeyPress if is_down else X.KeyRelease, physical)
        self._display.sync()

    def _borrow(self, keysym: int) -> list[int]:
        """Put it on an unused key. Those take turns, since a window looks the key up later."""
        if not self._spare:
            log.warning("A key is not in this keyboard's layout, and was left out.")
            return []
        self._spare.rotate()
        self._borrowed.add(keycode := self._spare[0])
        self._display.change_keyboard_mapping(keycode, [(keysym, keysym)])
        return [keycode]

    def _give_back(self) -> None:
        for keycode in self._borrowed:
            self._display.change_keyboard_mapping(keycode, [(X.NoSymbol, X.NoSymbol)])
            self._display.sync()
