"""The flashes for one symbol, as the learner keeps them."""

from dataclasses import dataclass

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
    count: int = 0
    belief: Array | None = None
    """(n_options,), once the learner has read them."""
    by_run: Array | None = None
    """(n_runs, n_options): each run of EM's belief, from which the best carry on."""
    _last_lit: Array | float = -np.inf
    _moments: Array | float = 0.0
    """The sum over the flashes of [sizes, 1] times [sizes, 1, features]."""

    def add(self, features: Array, lit: Array, seq: int) -> None:
        recovered = 1 - np.exp((self._last_lit + DEAD - seq) / RECOVERY)
        self.add_sized(features, lit * recovered)
        self._last_lit = np.where(lit, seq, self._last_lit)

    def add_sized(self, features: Array, sizes: Array) -> None:
        """A flash, with the size of the response that it would evoke for each symbol."""
        both = np.concatenate([sizes, (0, 1), features])
        self._moments = self._moments + both[: len(sizes) + 2, None] * both
        self.count += 1

    def totals(self) -> tuple[Array, Array]:
        """The `overlaps` and, before whitening, the `sums` of a `Letter`."""
        moments, n_options = np.asarray(self._moments), len(self.prior) + 1
        centred = moments[:-1] - moments[:-1, n_options, None] / self.count * moments[-1]
        return centred[:, :n_options], centred[:, n_options + 1 :]

    @property
    def posterior(self) -> Array:
        """(n_symbols,). Without a response, the symbol is as unknown as it was."""
        belief = self.belief
        return self.prior if belief is None else belief[:-1] + belief[-1] * self.prior

    @property
    def responded(self) -> bool:
        return self.belief is None or bool(self.belief[-1] < 0.5)
