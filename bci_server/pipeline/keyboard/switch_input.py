"""Answers by one switch: the user presses it when their key is lit."""

from collections.abc import Sequence

import numpy as np
import scipy

from bci_server.pipeline.data import Array, Marker, RawWindow
from bci_server.pipeline.events import Event
from bci_server.pipeline.keyboard.display import PRESS
from bci_server.pipeline.keyboard.grouping import confusions, light
from bci_server.pipeline.keyboard.input import Groups, Input
from bci_server.pipeline.snapshot import DETECTOR, checked

REACTION, SPREAD = 0.5, 0.25  # Seconds from a prompt to its press, until the user's own is known.
REACTIONS = (0.3, 3.0)  # The least and the most that is learnt.
LEARNING_RATE = 0.05
MARGIN = 0.7  # Seconds for which a prompt outlasts the usual reaction.
GESTURE = 0.8  # Seconds that a long blink or a clench takes, and so adds to that.
MISSED = 0.12  # The share of cues that get no press.
STRAY = 0.02  # Unmeant presses a second.
CLARITY = 2.0
SNAPSHOT = f"{DETECTOR}keyboard.reaction"


class SwitchInput(Input):
    """A press counts for each prompt by how well its time fits, so a late one misleads little."""

    name = "switch"

    def __init__(self, n_keys: int, gestures: Sequence[str]) -> None:
        """With no gestures, the switch is a marker."""
        super().__init__(n_keys)
        self._names, self._reaction = gestures or [PRESS], REACTION
        self._margin = MARGIN + (GESTURE if gestures else 0)
        self._delay = GESTURE if gestures else 0.0
        """Seconds that a press takes to be detected."""
        self._now = 0.0
        self._cues: list[tuple[float, Array]] = []
        self._presses: list[float] = []

    @property
    def seconds(self) -> float:  # type: ignore[override]
        return round(self._reaction + self._margin, 2)

    def begin(self, prior: Array, keep: bool) -> None:
        super().begin(prior, keep)
        self._cues, self._presses = [], []

    def group(self, belief: Array) -> Groups:
        answered = self._now - self._delay - self._reaction - SPREAD
        awaited = [lit for time, lit in self._cues if time > answered]
        awaited += [lit for groups in self.coming.values() for lit in [*groups.values()][:1]]
        sizes = np.append(belief[:-1] > 0, False).astype(float)
        lit = light(confusions(belief, awaited, CLARITY), sizes, len(belief))
        return dict.fromkeys(self._names, lit)

    def on_prompt(self, marker: Marker, groups: Groups) -> None:
        self._cues += [(marker.time, lit) for lit in [*groups.values()][:1]]

    def on_press(self, time: float, delay: float) -> None:
        self._presses.append(time)
        self._delay = delay
        self._weigh(time + delay)

    def on_raw_window(self, window: RawWindow, seq: int) -> list[Event]:
        self._weigh(window.end)
        return []

    def on_key(self) -> list[Event]:
        """Learn how soon this user presses."""
        key = (self.prior * self.odds).argmax()
        cues = [time for time, lit in self._cues if lit[key]]
        for press in self._presses if cues else ():
            error = min((press - cue - self._reaction for cue in cues), key=abs)
            step = LEARNING_RATE * np.clip(error, -2 * SPREAD, 2 * SPREAD)
            self._reaction = float(np.clip(self._reaction + step, *REACTIONS))
        return []

    def snapshot(self) -> dict[str, Array]:
        return {SNAPSHOT: np.array(self._reaction)}

    def restore(self, snapshot: dict[str, Array]) -> None:
        if SNAPSHOT in snapshot:
            self._reaction = float(np.clip(checked(snapshot, SNAPSHOT, ()), *REACTIONS))

    def _weigh(self, now: float) -> None:
        self._now = now
        if not self._cues:
            return
        due = np.array([time for time, _ in self._cues]) + self._reaction
        lit = np.array([mask[:-1] for _, mask in self._cues])
        # For each cue of the wanted key: the probability that no press would have been seen by now,
        silent = 1 - (1 - MISSED) * scipy.special.ndtr((now - self._delay - due) / SPREAD)
        # and how much better than chance it explains each press.
        errors = (np.array(self._presses)[:, None] - due) / SPREAD
        fits = (1 - MISSED) * np.exp(-(errors**2) / 2) / (SPREAD * np.sqrt(2 * np.pi)) / STRAY
        logs = np.log(silent) @ lit + np.log1p((fits / silent) @ lit).sum(axis=0)
        self.odds = np.exp(np.clip(logs, -300, 300))
