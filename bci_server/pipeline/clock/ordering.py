"""Puts swapped packets back in order, and drops doubled ones.

This is only possible where a sender stamps by its count of samples, so that a stamp says which
sample it is. Stamps taken on arrival are passed on as they are.
"""

from collections.abc import Iterator

import numpy as np

from bci_server.pipeline.data import Array

LONGEST_PACKET = 0.25  # Seconds.
OFF_GRID = 0.3  # The share of a period by which a counted stamp may miss, if it was rounded.
PROOF = 4  # Evenly stamped samples that must come before any is taken for a double.


class Ordering:
    """The result doesn't depend on how the samples were chunked."""

    def __init__(self, sfreq: float) -> None:
        self._sfreq = sfreq
        self._is_counted = True
        self._held: tuple[Array, Array] | None = None
        self._last: tuple[Array, float] | None = None
        self._n_passed = 0

    @property
    def n_held(self) -> int:
        return len(self._held[1]) if self._held else 0

    def follow(self, data: Array, stamps: Array) -> Iterator[tuple[Array, Array]]:
        """Take samples (n_channels, n_samples), and give those whose turn is sure."""
        if self._held:
            data, stamps = np.hstack([self._held[0], data]), np.concatenate([self._held[1], stamps])
            self._held = None
        while len(stamps) and self._is_counted:
            # How many samples each stamp skips: fewer than none if it goes back.
            skips = stamps * self._sfreq - 1
            skips[0] -= self._last[1] * self._sfreq if self._last else skips[0]
            skips[1:] -= stamps[:-1] * self._sfreq
            odd = np.abs(skips) > OFF_GRID
            size = int(odd.argmax()) if odd.any() else len(stamps)
            if not size and abs(skips[0]) > LONGEST_PACKET * self._sfreq:
                size = 1  # A pause, or a step of the clock.
            elif not size:
                skip = round(skips[0])
                if abs(skips[0] - skip) > OFF_GRID or self._n_passed < PROOF:
                    self._is_counted = False
                    break
                # A swapped packet follows the one that overtook it, which may be a little longer.
                if len(stamps) < (reach := 3 * skip if skip > 0 else -skip):
                    self._held = data.copy(), stamps.copy()
                    return
                if skip < 0:
                    if self._is_counted_twice(data[:, reach - 1], stamps[reach - 1]):
                        data, stamps = data[:, reach:], stamps[reach:]
                    else:
                        self._is_counted = False
                    continue
                if self._fills_the_hole(stamps[:reach]):
                    order = np.r_[stamps[:reach].argsort(), reach : len(stamps)]
                    data, stamps = data[:, order], stamps[order]
                size = 1
            self._last = data[:, size - 1].copy(), stamps.item(size - 1)
            self._n_passed += size
            yield data[:, :size], stamps[:size]
            data, stamps = data[:, size:], stamps[size:]
        if len(stamps):
            yield data, stamps

    def _is_counted_twice(self, values: Array, stamp: float) -> bool:
        """Whether this is the last sample again, and not a new one whose chunk overlaps."""
        assert self._last
        return stamp == self._last[1] and np.array_equal(values, self._last[0], equal_nan=True)

    def _fills_the_hole(self, stamps: Array) -> bool:
        """Whether, once sorted, these stamps begin with the missing ones and repeat none."""
        assert self._last
        steps = np.diff(np.sort(stamps), prepend=self._last[1]) * self._sfreq
        return bool(abs(steps[0] - 1) <= OFF_GRID and steps.min() >= 1 - OFF_GRID)
