"""Spatial patterns (n_bands, n_channels), for the report."""

from typing import TYPE_CHECKING

import numpy as np

from bci_server.pipeline.data import Array
from bci_server.pipeline.model.spec import Preprocessing
from bci_training.layers.scalp import positions

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def tabulate(patterns: Array, preprocessing: Preprocessing) -> str:
    left = np.flatnonzero(positions(preprocessing.channels)[:, 0] < -0.01)
    return "\n".join(
        f"{low:g}-{high:g} Hz: "
        + ", ".join(f"{preprocessing.channels[i]} {pattern[i]:+.2f}" for i in left)
        for (low, high), pattern in zip(preprocessing.bands, patterns, strict=True)
    )


def draw(patterns: Array, preprocessing: Preprocessing) -> "Figure":
    from matplotlib.figure import Figure
    from matplotlib.patches import Circle

    x, y, z = positions(preprocessing.channels).T
    x, y = np.array([x, y]) * np.arccos(z) / (np.hypot(x, y) + 1e-9)
    figure, limit = Figure(figsize=(3.4 * len(patterns), 3.2)), 1.4 * np.abs(patterns).max()
    heads = figure.subplots(1, len(patterns), squeeze=False)[0]
    for head, pattern, (low, high) in zip(heads, patterns, preprocessing.bands, strict=True):
        head.add_patch(Circle((0, 0), 1.85, fill=False, color="grey"))
        dots = head.scatter(x, y, 230, pattern, cmap="RdBu_r", vmin=-limit, vmax=limit)
        for name, across, up in zip(preprocessing.channels, x, y, strict=True):
            head.text(across, up, name, ha="center", va="center", size=5)
        head.set(title=f"{low:g}-{high:g} Hz", aspect=1)
        head.set_axis_off()
    figure.colorbar(dots, ax=list(heads), shrink=0.7)
    return figure
