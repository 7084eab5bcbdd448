"""What the keyboard tells a display."""

from typing import Literal

from typing_extensions import TypedDict

PRESS = "switch"
"""The marker of a switch that isn't in the EEG, such as a button."""


class Prompt(TypedDict):
    """What to show next."""

    marker: str
    """To send as it reaches the screen."""
    keys: dict[str, list[str]]
    """Each way of answering, with the keys that it votes for."""
    seconds: float
    """Until the next prompt. With classes, a `decision` usually ends it sooner."""


class KeyboardState(TypedDict):
    """All that a display draws."""

    text: str
    suggestions: list[str]
    phrases: list[str]
    asleep: bool
    input: Literal["flash", "classes", "switch"]
    layout: list[list[str]]
