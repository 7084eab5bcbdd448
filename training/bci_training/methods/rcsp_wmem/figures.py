"""The report's pictures of the sources, the transfer between people and the grid."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from bci_server.pipeline.data import Array
from bci_training.methods.rcsp_wmem.head import Head


def sources(
    maps: Array, head: Head, classes: Sequence[str], channels: Sequence[str], picked: Array
) -> Figure:
    figure = Figure(figsize=(4.4 * len(classes), 4.6), layout="constrained")
    figure.suptitle("Seen from above, nose up. Picked channels are filled.", fontsize="medium")
    for axes, name, power in zip(figure.subplots(1, len(classes)), classes, maps, strict=True):
        axes.tripcolor(*_from_above(head.sources).T, power, shading="gouraud", cmap="Reds")
        for index, (x, y) in enumerate(_from_above(head.electrodes)):
            axes.plot(x, y, "o", color="black", mfc="black" if index in picked else "none", ms=4)
            axes.text(x, y + 0.07, channels[index], ha="center", fontsize=7)
        axes.set(title=name, aspect="equal")
        axes.set_axis_off()
    return figure


def transfer(table: Array, people: Sequence[str]) -> Figure:
    return _table(table, people, people, "Trained on", "Scored on")


def grid(table: Array, betas: Sequence[float], gammas: Sequence[float]) -> Figure:
    return _table(table, [f"{b:g}" for b in betas], [f"{g:g}" for g in gammas], "Beta", "Gamma")


def _table(
    table: Array, rows: Sequence[str], columns: Sequence[str], down: str, across: str
) -> Figure:
    side = float(np.clip(len(columns) / 8, 5, 12))
    figure = Figure(figsize=(side + 1, side), layout="constrained")
    axes = figure.subplots()
    figure.colorbar(axes.imshow(table), label="Accuracy", shrink=0.7)
    size = 9 if len(columns) < 20 else 6
    axes.set_xticks(range(len(columns)), columns, rotation=90, fontsize=size)
    axes.set_yticks(range(len(rows)), rows, fontsize=size)
    axes.set(xlabel=across, ylabel=down)
    return figure


def _from_above(points: Array) -> Array:
    """Unit vectors to the plane, at their angle from the vertex."""
    flat = points[:, :2] / (np.linalg.norm(points[:, :2], axis=1, keepdims=True) + 1e-12)
    return np.asarray(flat * np.arccos(points[:, 2:].clip(-1, 1)))
