"""Electrodes laid flat: who neighbours whom, and pictures of what lies between them."""

from collections.abc import Sequence
from itertools import permutations

import numpy as np
from scipy.interpolate import RBFInterpolator
from scipy.spatial import Delaunay

from bci_server.errors import BciError
from bci_server.pipeline.data import Array
from bci_server.pipeline.electrodes.channels import position


def flatten(channels: Sequence[str]) -> Array:
    """Places (n_channels, 2) as seen from above, nose up, with the head's equator at radius 1."""
    if unknown := [name for name in channels if position(name) is None]:
        raise BciError(f"A topogram can't place {', '.join(unknown)}. Use 10-05 channel names.")
    right, front, up = np.array([position(name) for name in channels]).reshape(-1, 3).T
    radius, angle = np.arccos(up.clip(-1, 1)) / (np.pi / 2), np.arctan2(front, right)
    places = np.column_stack([radius * np.cos(angle), radius * np.sin(angle)])
    if len(places) < 4 or np.linalg.matrix_rank(places - places.mean(0), 1e-3) < 2:
        raise BciError(
            f"A topogram needs four channels or more, not in one line, but has {list(channels)}. "
            "Add some to preprocessing.channels."
        )
    return places


def neighbours(places: Array) -> Array:
    """A mask (n_channels, n_channels) of the short edges of a triangulation."""
    linked = np.zeros((len(places),) * 2, bool)
    for triangle in Delaunay(places).simplices:
        for pair in permutations(triangle, 2):
            linked[pair] = True
    lengths = np.linalg.norm(places[:, None] - places, axis=-1)
    return np.asarray(linked & (lengths <= 2 * np.median(lengths[linked])))


def reach(places: Array) -> float:
    """The radius of the disc that a topogram covers."""
    return 1.1 * float(np.linalg.norm(places, axis=1).max())


def painter(places: Array, pixels: int) -> Array:
    """A biharmonic spline (n_channels, pixels, pixels), top row first and 0 outside the disc."""
    line = np.linspace(-1, 1, pixels) * reach(places)
    grid = np.stack(np.meshgrid(line, line[::-1]), axis=-1).reshape(-1, 2)
    weights = RBFInterpolator(places, np.eye(len(places)), kernel="thin_plate_spline")(grid)
    weights[np.linalg.norm(grid, axis=1) > reach(places)] = 0
    return np.asarray(weights.T.reshape(-1, pixels, pixels), np.float32)
