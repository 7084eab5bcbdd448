"""The flashes for one symbol, as the learner keeps them."""

from dataclasses import dataclass, field

import numpy as np

from bci_server.pipeline.data import Array

# A target soon after another evokes a smaller response: none for a time, and then it recovers.
DEAD, RECOVERY = 0.8, 3.0  # Flashes.


def recovered(flashes: Array | float) -> Array:
    """The size of a response, this many flashes after the last."""
    return np.asarray(1 - np.exp((DEAD - flashes) / RECOVERY))


@dataclass(eq=False)
class Flashes:
    """Its options are the symbols, then attending to none."""

    prior: Array
    """(n_symbols,)."""
    features: list[Array] = field(default_factory=list)
    belief: Array | None = None
    """(n_options,), once the learner has read them."""
    starts: dict[int, Array] = field(default_factory=dict)
    """The beliefs with which the best runs of EM carry on."""
    _sizes: list[Array] = field(default_factory=list)
    _last_lit: Array | float = -np.inf
    _totals: tuple[Array, Array] | None = None

    def add(self, features: Array, lit: Array, seq: int) -> None:
        self.features.append(features)
        self._sizes.append(np.append(lit * recovered(seq - self._last_lit), 0))
        self._last_lit, self._totals = np.where(lit, seq, self._last_lit), None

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
