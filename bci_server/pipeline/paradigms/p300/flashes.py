"""The flashes for one symbol, as the learner keeps them."""

from dataclasses import dataclass, field

import numpy as np

from bci_server.pipeline.data import Array

# A target soon after another evokes a smaller response: none for a time, and then it recovers.
DEAD, RECOVERY = 0.8, 3.0  # Flashes.


@dataclass(eq=False)
class Flashes:
    """Its options are the symbols, then attending to none."""

    prior: Array
    """(n_symbols,)."""
    away: float | None = None
    """The prior probability of attending to none. If unset, the learner sets it."""
    features: list[Array] = field(default_factory=list)
    belief: Array | None = None
    """(n_options,), once the learner has read them."""
    starts: dict[int, Array] = field(default_factory=dict)
    """The beliefs with which the best runs of EM carry on."""
    _sizes: list[Array] = field(default_factory=list)
    _last_lit: Array | float = -np.inf
    _totals: tuple[Array, Array] | None = None

    def add(self, features: Array, lit: Array, seq: int) -> None:
        recovered = 1 - np.exp((self._last_lit + DEAD - seq) / RECOVERY)
        self.add_sized(features, lit * recovered)
        self._last_lit = np.where(lit, seq, self._last_lit)

    def add_sized(self, features: Array, sizes: Array) -> None:
        """A flash, with the size of the response that it would evoke for each symbol."""
        self.features.append(features)
        self._sizes.append(np.append(sizes, 0))
        self._totals = None

    def totals(self) -> tuple[Array, Array]:
        """Each flash's response under each option, less the mean; and the features summed by it."""
        if self._totals is None:
            expected = np.array(self._sizes)
            expected -= expected.mean(axis=0)
            self._totals = expected, expected.T @ np.array(self.features)
        return self._totals

    @property
    def posterior(self) -> Array:
        """(n_symbols,). Without a response, the symbol is as unknown as it was."""
        belief = self.belief
        return self.prior if belief is None else belief[:-1] + belief[-1] * self.prior

    @property
    def responded(self) -> bool:
        return self.belief is None or bool(self.belief[-1] < 0.5)
