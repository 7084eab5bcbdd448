"""Lets a page or a program take the simulated person away from their own script."""

import re
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import replace
from math import inf
from typing import get_args

from bci_server.demo.mind import scene_of
from bci_server.demo.person import ATTENDED, GESTURE, SEEN, Scene
from bci_server.demo.tasks import speller_lines
from bci_server.pipeline.data import Marker
from bci_server.pipeline.events import SwitchName
from bci_server.pipeline.keyboard.display import PRESS

MOMENT = 0.032  # Seconds between looks at the page. Every scripted flash lasts a whole number.
PATIENCE = 10.0  # Seconds with no word from the page, after which the script goes on.
REACTION = 0.5  # Seconds from a prompt to the press of a switch.
_FLASH = re.compile(r"(?:(target|nontarget)(?:/|$))?((?:row|col)\d+)?")


class Attention:
    """A cue comes first, then whatever the pointer rests on, and last the script.

    Times are the person's own: seconds since their first sample. Any thread may call `see`,
    `point` and `make`, since each only appends to a queue or replaces one value.
    """

    def __init__(self) -> None:
        self._now = 0.0
        self._held_until = -inf
        self._cue: tuple[str, float] = ("rest", -inf)
        self._pointer: tuple[str | None, str | None, float] = (None, None, -inf)
        self._letter: str | None = None
        self._flashes: deque[tuple[float, bool]] = deque(maxlen=16)
        self._gestures: deque[SwitchName] = deque(maxlen=16)
        self._next_gesture = 0.0

    @property
    def held(self) -> bool:
        """Whether something other than the script has the person's attention."""
        return self._now < self._held_until

    def point(self, task: str | None = None, symbol: str | None = None) -> None:
        """Do a task, attend to a symbol or a key, or with neither, wait."""
        self._pointer = (task, symbol, self._now + PATIENCE)
        self._hold(0)

    def make(self, gesture: SwitchName) -> None:
        """Blink or clench as soon as the last gesture is over, whatever else is going on."""
        self._gestures.append(gesture)

    def see(self, marker: Marker, grid: Sequence[str]) -> None:
        """Take in a cue or a flash that a client has marked."""
        kind, _, rest = marker.text.partition("/")
        if flash := _FLASH.fullmatch(marker.text):
            label, line = flash.groups()
            wanted, lit = self._letter or self._pointed[1], speller_lines(grid).get(line, "")
            attended = label == "target" if label else wanted in [*lit]
            self._flashes.append((marker.time, attended))
        elif kind == "select":
            self._letter = rest if len(rest) == 1 else None
        elif kind == "pause":
            self._cue = ("rest", -inf)
        elif kind not in ("decide", PRESS):
            self._cue = (kind, marker.time + (marker.duration or PATIENCE))
        self._hold(marker.duration)

    def answer(self, time: float, keys: dict[str, list[str]]) -> bool:
        """Take in a keyboard's prompt. Returns whether it calls for a press of a button."""
        ways = [way for way, its_keys in keys.items() if self._pointed[1] in its_keys]
        if "flash" in keys:
            self._flashes.append((time, bool(ways)))
        elif gestures := [name for name in get_args(SwitchName) if name in ways]:
            self._next_gesture = max(self._next_gesture, time + REACTION)
            self.make(gestures[-1])
        elif PRESS not in keys:
            self._cue = (ways[0] if ways else "rest", time + PATIENCE)
        self._hold(0)
        return PRESS in ways

    def scenes(self, script: Iterator[Scene]) -> Iterator[Scene]:
        """The person's life, moment by moment. An interrupted scene of the script is dropped."""
        moments: Iterator[Scene] = iter(())
        while True:
            if self.held:
                scene, moments = self._attend(), iter(())
            elif scripted := next(moments, None):
                scene = scripted
            else:
                moments = _moments(next(script))
                continue
            if self._gestures and self._now >= self._next_gesture:
                scene = replace(scene, gesture=self._gestures.popleft())
                self._next_gesture = self._now + GESTURE
            self._now += scene.seconds
            yield scene

    @property
    def _pointed(self) -> tuple[str | None, str | None]:
        task, symbol, until = self._pointer
        return (task, symbol) if self._now < until else (None, None)

    def _hold(self, seconds: float) -> None:
        self._held_until = max(self._held_until, self._now + seconds + PATIENCE)

    def _attend(self) -> Scene:
        cue, until = self._cue
        task = cue if self._now < until else self._pointed[0] or "rest"
        scene = scene_of(task, MOMENT)
        if self._flashes and self._flashes[0][0] < self._now + MOMENT:
            onset, attended = self._flashes.popleft()
            return replace(scene, waves=SEEN + ATTENDED * attended, lag=self._now - onset)
        return scene


def _moments(scene: Scene) -> Iterator[Scene]:
    yield replace(scene, seconds=MOMENT, cue_seconds=scene.seconds)
    for _ in range(1, round(scene.seconds / MOMENT)):
        yield replace(scene, seconds=MOMENT, marker=None, waves=())
