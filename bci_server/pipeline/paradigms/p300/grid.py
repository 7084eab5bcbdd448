"""Which symbols a marker lights."""

import re
from collections.abc import Sequence

import numpy as np

from bci_server.pipeline.data import Array

LINE = re.compile(r"(?:^|/)(row|col)(\d{1,4})$")
SYMBOLS = re.compile(r"(?:^|/)flash/(.+)$")


class Grid:
    def __init__(self, rows: Sequence[str]) -> None:
        self.symbols = list("".join(rows))
        places = [(r, c) for r, row in enumerate(rows, 1) for c in range(1, len(row) + 1)]
        self._lines = dict(zip(("row", "col"), np.array(places).T, strict=True))
        self._n_axes = sum(int(numbers.max() > 1) for numbers in self._lines.values())

    def flash(self, text: str) -> tuple[Array, float] | None:
        """A mask over the symbols and the share of a round that it is, if the marker names any."""
        if line := LINE.search(text):
            lit = self._lines[line[1]] == int(line[2])
            return lit, np.count_nonzero(lit) / len(lit) / self._n_axes
        if symbols := SYMBOLS.search(text):
            lit = np.isin(self.symbols, list(symbols[1]))
            return lit, lit.mean()
        return None
