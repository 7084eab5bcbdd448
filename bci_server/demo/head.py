"""How a patch of cortex shows on the scalp, through brain, skull and skin."""

from collections.abc import Sequence

import numpy as np

from bci_server.pipeline.data import Array
from bci_server.pipeline.electrodes.channels import position

BRAIN, SKULL = 0.87, 0.92  # Outer radii, with the scalp's as 1.
SKULL_CONDUCTIVITY = 1 / 25  # Of the brain's and the scalp's.
CORTEX = 0.75
_ORDERS = 60


def sites(names: Sequence[str]) -> Array:
    """Unit vectors, shape (n_sites, 3)."""
    return np.array([position(name) for name in names])


def lead_field(electrodes: Array, sources: Array, radius: float = CORTEX) -> Array:
    """Potentials of outward radial dipoles in three concentric spheres, in arbitrary units.

    Both arguments are unit vectors; the result has shape (n_electrodes, n_sources). The series
    is that of Ary, Klein and Fender 1981.
    """
    n, xi = np.arange(1, _ORDERS), SKULL_CONDUCTIVITY
    k = 2 * n + 1
    shells = ((n + 1) * xi + n) * (n * xi / (n + 1) + 1 + (1 - xi) * (BRAIN**k - SKULL**k))
    shells -= n * (1 - xi) ** 2 * (BRAIN / SKULL) ** k
    terms = radius ** (n - 1) * xi * k**3 / (shells * (n + 1))
    return np.asarray(np.polynomial.legendre.legval(electrodes @ sources.T, [0, *terms]))


def cortex(count: int) -> Array:
    """Directions spread evenly over the top of the head, down to the ears."""
    up = np.linspace(1, -0.2, count)
    turn = np.arange(count) * np.pi * (3 - np.sqrt(5))
    across = np.sqrt(1 - up**2)
    return np.column_stack([across * np.sin(turn), across * np.cos(turn), up])


def eyes(electrodes: Array) -> Array:
    """A blink's pattern, 1 at the forehead. The eyes lie outside the skull, so no series fits."""
    distance = np.linalg.norm(electrodes - sites(["Nz"]), axis=1)
    pattern: Array = np.minimum(1, (0.5 / np.maximum(distance, 0.1)) ** 2.5)
    return pattern
