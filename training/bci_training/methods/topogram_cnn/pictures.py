"""The clusters in pictures and words."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Circle

from bci_server.pipeline.data import Array
from bci_training.methods.topogram_cnn import scalp
from bci_training.methods.topogram_cnn.clusters import Cluster, Contrast, shifts


def cluster_maps(contrast: Contrast, places: Array, times: Array, frequencies: Array) -> Figure:
    """A row for each cluster: t on the scalp, t in time and frequency, and its shifts."""
    figure = Figure((11, 3 * len(contrast.clusters)), layout="constrained")
    rows = figure.subplots(len(contrast.clusters), 3, squeeze=False)
    for number, (cluster, panels) in enumerate(zip(contrast.clusters, rows, strict=True), 1):
        head, plane, moves = panels
        members = np.asarray(cluster.mask.any((1, 2)))
        _draw_head(head, contrast.t[:, cluster.box].mean(1), places, members)
        head.set_title(f"Cluster {number}, p = {cluster.p:.2g}")

        t = contrast.t[members].mean(0).T
        limit = np.abs(t).max()
        mesh = plane.pcolormesh(times, frequencies, t, cmap="RdBu_r", vmin=-limit, vmax=limit)
        _, when, where = cluster.mask.nonzero()
        plane.plot(times[when], frequencies[where], "k.", markersize=2)
        plane.set(xlabel="Seconds after the marker", ylabel="Hz", title="Mean t of its channels")
        figure.colorbar(mesh, ax=plane)

        moved = 100 * _all_shifts(cluster, contrast, times, frequencies)
        moves.plot(moved[:, 0], "o", markersize=4, label="time")
        moves.plot(moved[:, 1], "x", markersize=4, label="frequency")
        moves.set(xlabel="Person left out", ylabel="% of its extent", title="Shift of its bounds")
        moves.legend()
    return figure


def blink_map(pattern: Array, places: Array) -> Figure:
    figure = Figure((3.5, 3.2), layout="constrained")
    _draw_head(figure.subplots(), pattern, places, np.zeros(len(places), bool))
    return figure


def describe(
    contrast: Contrast,
    classes: Sequence[str],
    sites: Sequence[str],
    times: Array,
    frequencies: Array,
) -> str:
    lines = []
    for number, cluster in enumerate(contrast.clusters, 1):
        (first, last), (low, high) = cluster.bounds(times, frequencies)
        members = " ".join(np.array(sites)[cluster.mask.any((1, 2))])
        moved = _all_shifts(cluster, contrast, times, frequencies)
        found = moved[~np.isnan(moved[:, 0])]
        lines.append(
            f"{number}. More power for {classes[int(cluster.mass < 0)]} at {low:g}-{high:g} Hz, "
            f"{first:.2f}-{last:.2f} s, over {members} (p = {cluster.p:.2g}).\n"
            f"   With one person left out, it is found {len(found)} times in {len(moved)}."
        )
        if len(found):
            mean, most = found.mean(0), found.max(0)
            lines.append(
                f"   Its times move by {mean[0]:.1%} of their extent (at most {most[0]:.0%}), "
                f"and its frequencies by {mean[1]:.1%} (at most {most[1]:.0%})."
            )
    return "\n".join(lines)


def _all_shifts(cluster: Cluster, contrast: Contrast, times: Array, frequencies: Array) -> Array:
    return np.array([shifts(cluster, others, times, frequencies) for others in contrast.without])


def _draw_head(axes: Axes, values: Array, places: Array, marked: Array) -> None:
    painter, radius = scalp.painter(places, 96), scalp.reach(places)
    image = np.where(painter.any(0), np.tensordot(values, painter, 1), np.nan)
    limit, extent = np.abs(values).max(), (-radius, radius, -radius, radius)
    shown = axes.imshow(image, cmap="RdBu_r", vmin=-limit, vmax=limit, extent=extent)
    axes.add_patch(Circle((0, 0), 1, fill=False))
    axes.plot([-0.12, 0, 0.12], [0.99, 1.12, 0.99], "k", linewidth=1)
    axes.scatter(places[:, 0], places[:, 1], s=np.where(marked, 22, 3), c="black")
    axes.set(xlim=(-1.2, 1.2), ylim=(-1.2, 1.2))
    axes.set_axis_off()
    axes.figure.colorbar(shown, ax=axes)
