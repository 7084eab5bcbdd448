"""Holds a probability for each key, and types one when it is probable enough."""

from collections.abc import Iterator, Sequence
from itertools import chain, compress
from typing import Literal

import numpy as np
from pydantic import BaseModel

from bci_server.errors import BciError
from bci_server.pipeline.adaptation.history import History
from bci_server.pipeline.data import Array, Decoded, Marker, RawWindow, Window
from bci_server.pipeline.events import Event, Typed
from bci_server.pipeline.keyboard.class_input import ClassInput
from bci_server.pipeline.keyboard.display import PRESS, KeyboardState, Prompt
from bci_server.pipeline.keyboard.flash_input import FlashInput
from bci_server.pipeline.keyboard.input import Input
from bci_server.pipeline.keyboard.keys import WEIGHTY, layout
from bci_server.pipeline.keyboard.message import Message, Saved
from bci_server.pipeline.keyboard.settings import KeyboardSettings
from bci_server.pipeline.keyboard.switch_input import SwitchInput
from bci_server.pipeline.paradigms.continuous import Continuous
from bci_server.pipeline.paradigms.p300.speller import Speller
from bci_server.pipeline.paradigms.paradigm import Paradigm
from bci_server.pipeline.snapshot import DETECTOR
from bci_server.pipeline.stage import Stage

SURE, SURER = 0.9, 0.98  # The probability at which a key is typed, and a weighty one.
FIRST_KEY, WEIGHTY_KEY = 300.0, 3000.0
"""How much likelier the answers must be if the user attends than if not: for a key that follows
none of theirs, and for a weighty one. Whatever the prior, chance reaches such odds in about one
selection of that many (Ville's inequality), so the language model can't type by itself."""
PATIENCE = 15.0  # Seconds of prompts before a selection that nobody attends to begins again.
LONGEST = 500  # Prompts before any selection does.
SLEEP_AFTER = 40.0  # Seconds of prompts that nobody attends to.
MOST_AHEAD = 256  # Prompts that are handed out and not yet shown.
SNAPSHOT = f"{DETECTOR}keyboard.message"


class _Saved(BaseModel):
    format_version: Literal[1] = 1
    message: Saved
    asleep: bool


class Keyboard(Stage):
    """It comes last, after the paradigm and the detectors whose evidence it uses."""

    def __init__(
        self,
        settings: KeyboardSettings,
        paradigm: Paradigm | None,
        history: History,
        has_switches: bool,
    ) -> None:
        self._message, self._history = Message(settings), history
        self._layout = layout(self._message.language.alphabet)
        self._keys = list(chain(*self._layout))
        self._gestures = settings.switches if has_switches else ()
        self._input = _input_for(paradigm, len(self._keys), self._gestures)
        self._asleep = False
        self.n_pressed = self._n_prompts = 0
        self._end, self._lsl_time = 0.0, float("nan")
        self._n_shown, self._shown_at, self._prompted = 0, 0.0, 0.0
        """Of this selection's prompts: how many, the newest one's time, and their seconds."""
        self._open_selection(keep=False)

    @property
    def state(self) -> KeyboardState:
        message = self._message
        return KeyboardState(
            text=message.text,
            suggestions=message.suggestions,
            phrases=message.phrases,
            asleep=self._asleep,
            input=self._input.name,
            layout=self._layout,
        )

    def press(self, key: str, end: float, lsl_time: float) -> Typed:
        """A key that was chosen by hand, at this time."""
        self._end, self._lsl_time = end, lsl_time
        return self._press(key)

    def prompt(self) -> Prompt:
        weights = self._input.prior * self._input.odds
        # Attending to no key is an option too, for as long as it stands in the way of typing.
        none = min((1 - SURE) * self._least_odds, 0.3 * weights.sum())
        groups = self._input.group(np.append(weights, none) / (weights.sum() + none))
        self._n_prompts += 1
        prompt = Prompt(
            marker=f"prompt/{self._n_prompts}",
            keys={name: list(compress(self._keys, mask)) for name, mask in groups.items()},
            seconds=self._input.seconds,
        )
        self.expect(prompt)
        return prompt

    def expect(self, prompt: Prompt) -> None:
        """Take a prompt as handed out. A recording's are given again this way."""
        coming = self._input.coming
        coming[prompt["marker"]] = {
            name: np.array([key in keys for key in self._keys] + [False])
            for name, keys in prompt["keys"].items()
        }
        if len(coming) > MOST_AHEAD:
            del coming[next(iter(coming))]

    def on_marker(self, marker: Marker) -> Iterator[Event]:
        coming = self._input.coming
        if marker.text == PRESS:
            self._lsl_time += marker.time - self._end
            self._end = marker.time
            yield from self._on_press(marker.time, 0.0)
        elif marker.text in coming:
            # Those that were handed out before it have been skipped, and will never be answered.
            while (oldest := next(iter(coming))) != marker.text:
                del coming[oldest]
            groups = coming.pop(marker.text)
            pause = marker.time - self._shown_at
            self._prompted += min(max(pause, 0), 2 * self._input.seconds) if self._n_shown else 0
            self._shown_at, self._n_shown = marker.time, self._n_shown + 1
            self._input.on_prompt(marker, groups)

    def on_prediction(self, decoded: Decoded, window: Window) -> Iterator[Event]:
        self._end, self._lsl_time = window.end, window.lsl_time
        yield from self._input.on_prediction(decoded, window)
        yield from self._judge()

    def on_raw_window(self, window: RawWindow, seq: int) -> Iterator[Event]:
        self._end, self._lsl_time = window.end, window.lsl_time
        if self._input.name == "switch":
            yield from self._input.on_raw_window(window, seq)
            yield from self._judge()

    def on_event(self, event: Event) -> Iterator[Event]:
        """Hear the other stages' news."""
        if event["type"] == "switch" and event["name"] in self._gestures:
            self._end, self._lsl_time = event["end"], event["lsl_time"]
            yield from self._on_press(event["start"], event["end"] - event["start"])
        elif event["type"] == "status" and event["state"] == "unworn" and not self._asleep:
            yield self._press("sleep")

    def finish(self) -> Iterator[Event]:
        yield from self._input.finish()

    def rewind(self) -> None:
        self._input.coming.clear()
        self._open_selection(keep=False)

    def snapshot(self) -> dict[str, Array]:
        saved = _Saved(message=self._message.save(), asleep=self._asleep)
        content = np.frombuffer(saved.model_dump_json().encode(), np.uint8)
        return {SNAPSHOT: content} | self._input.snapshot()

    def restore(self, snapshot: dict[str, Array]) -> None:
        if SNAPSHOT in snapshot:
            try:
                saved = _Saved.model_validate_json(snapshot[SNAPSHOT].tobytes())
                self._message.load(saved.message)
            except ValueError:  # Its own message would quote the user's text.
                raise BciError(
                    "The profile's keyboard is damaged, or is from a newer bci-server. Upgrade, or "
                    "use another profile."
                ) from None
            self._asleep = saved.asleep
        self._input.restore(snapshot)
        self.rewind()

    def _on_press(self, time: float, delay: float) -> Iterator[Event]:
        if self._asleep:
            yield self._press("wake")
        elif self._n_shown:
            self._input.on_press(time, delay)
            yield from self._judge()

    def _judge(self) -> Iterator[Event]:
        weights = self._input.prior * self._input.odds
        attending, key = weights.sum(), self._keys[weights.argmax()]
        probability = weights.max() / attending if attending else 0.0
        sure, least_odds = (SURER, WEIGHTY_KEY) if key in WEIGHTY else (SURE, self._least_odds)
        if probability >= sure and attending >= least_odds:
            yield from self._input.on_key()
            yield self._press(key, doubt=max(1 - probability, 1e-6))
        elif self._prompted >= PATIENCE and self._input.is_unattended:
            unattended = self._unattended + self._prompted
            if unattended >= SLEEP_AFTER and not self._asleep:
                yield from self._input.finish()
                yield self._press("sleep")
            else:
                self._open_selection(keep=False, unattended=unattended)
        elif self._n_shown >= LONGEST:
            self._open_selection(keep=not self._asleep)

    def _press(self, key: str, doubt: float = 0.0) -> Typed:
        edit, say = self._message.press(key, doubt)
        self._asleep = key == "sleep"
        self.n_pressed += 1
        self._input.coming.clear()
        least_odds = self._input.next_key_odds if doubt else FIRST_KEY
        self._open_selection(keep=doubt > 0, least_odds=least_odds)
        is_typing = edit.key != "clear"  # Other programs keep what they were sent.
        return Typed(
            type="text",
            seq=self._history.seq,
            end=round(self._end, 6),
            lsl_time=self._lsl_time if np.isfinite(self._lsl_time) else None,
            key=key,
            text=self._message.text,
            suggestions=self._message.suggestions,
            phrases=self._message.phrases,
            asleep=self._asleep,
            say=say,
            erased=len(edit.erased) if is_typing else 0,
            typed=edit.typed if is_typing else "",
        )

    def _open_selection(
        self, keep: bool, unattended: float = 0.0, least_odds: float = FIRST_KEY
    ) -> None:
        keys = self._keys
        weights = np.equal(keys, "wake") if self._asleep else np.array(self._message.expected(keys))
        self._input.begin(weights / weights.sum(), keep)
        self._n_shown, self._shown_at, self._prompted = 0, 0.0, 0.0
        self._least_odds = least_odds
        self._unattended = unattended
        """Seconds of prompts in the selections just before, to which nobody attended."""


def _input_for(paradigm: Paradigm | None, n_keys: int, gestures: Sequence[str]) -> Input:
    if paradigm is None:
        return SwitchInput(n_keys, gestures)
    if isinstance(paradigm, Speller):
        return FlashInput(n_keys, paradigm)
    if isinstance(paradigm, Continuous):
        return ClassInput(n_keys, paradigm)
    raise BciError(
        f"Model '{paradigm.predictor.spec.name}' can't answer the keyboard's prompts. Choose a "
        "P300 or a free-running model, or leave out `keyboard`."
    )
