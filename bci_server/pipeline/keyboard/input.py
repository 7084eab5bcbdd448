"""What the keyboard needs from a way of answering prompts."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import Literal

import numpy as np

from bci_server.pipeline.data import Array, Marker
from bci_server.pipeline.events import Event
from bci_server.pipeline.stage import Stage

Groups = dict[str, Array]
"""For each way of answering, a mask of the options that it votes for."""


class Input(Stage, ABC):
    """Gathers the evidence for one selection at a time.

    Its options are the keys, and last of all, attending to none.
    """

    name: Literal["flash", "classes", "switch"]
    seconds: float
    """From one prompt to the next."""
    next_key_odds = 50.0
    """The odds of attending that a key needs straight after the user chose another."""

    def __init__(self, n_keys: int) -> None:
        self.prior = np.full(n_keys, 1 / n_keys)
        self.odds = np.ones(n_keys)
        """For each key, how much likelier the answers are if it is wanted than if none is."""
        self.coming: dict[str, Groups] = {}
        """By marker, the prompts that have been handed out and not yet shown."""
        self._random = np.random.default_rng(0)

    @property
    def is_unattended(self) -> bool:
        """Whether the answers speak against every key."""
        return bool(self.odds[self.prior > 0].max() < 1)

    def begin(self, prior: Array, keep: bool) -> None:
        """Open the next selection. `keep` says that the last one is fit to learn from."""
        self.prior, self.odds = prior, np.ones(len(prior))

    @abstractmethod
    def group(self, belief: Array) -> Groups:
        """The next prompt, given each option's probability."""

    def on_prompt(self, marker: Marker, groups: Groups) -> None:
        """A prompt has reached the screen."""

    def on_press(self, time: float, delay: float) -> None:
        """A switch was pressed, and that took `delay` seconds to detect."""

    def on_key(self) -> Iterable[Event]:
        """The answers have chosen a key. Any events go before its `text`."""
        return ()
