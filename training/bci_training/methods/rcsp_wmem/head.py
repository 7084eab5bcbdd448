"""A template head that needs no download: four concentric spheres and a smooth cortex."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from scipy.linalg import expm
from scipy.spatial import ConvexHull

from bci_server.errors import BciError
from bci_server.pipeline.data import Array
from bci_server.pipeline.electrodes.channels import position

SCALP = 0.09  # Radii in metres.
CORTEX = 0.072
LOWEST = -0.2  # The cortex ends this share of its radius below the plane of Fpz, T7 and Oz.
SMOOTHING = 0.6


@dataclass(frozen=True, eq=False)
class Head:
    electrodes: Array
    """Unit vectors (n_channels, 3): right, front, up."""
    sources: Array
    """Unit vectors (n_sources, 3). Each dipole is at right angles to the cortex."""
    gain: Array
    """The lead field (n_channels, n_sources)."""

    @cached_property
    def adjacency(self) -> Array:
        """Whether two sources share an edge of the mesh."""
        triangles = ConvexHull(self.sources).simplices
        edges = np.zeros((len(self.sources),) * 2, bool)
        edges[triangles, np.roll(triangles, 1, axis=1)] = True
        # The hull also closes the open base, with edges far longer than the mesh's.
        lengths = distances(self.sources, self.sources)
        return np.asarray((edges | edges.T) & (lengths < 2 * np.median(lengths[edges])))

    def smoother(self, members: Array) -> Array:
        """The Green's function of diffusion among these sources."""
        edges = self.adjacency[np.ix_(members, members)]
        return np.asarray(expm(SMOOTHING * (edges - np.diag(edges.sum(axis=1)))))


@cache
def template(channels: tuple[str, ...]) -> Head:
    return build_head(electrodes(channels))


def electrodes(channels: Sequence[str]) -> Array:
    if unknown := [name for name in channels if position(name) is None]:
        raise BciError(
            f"Source localisation needs 10-05 sites, which {', '.join(unknown)} are not. "
            "Leave them out of preprocessing.channels, or --set method.sources=off."
        )
    return np.array([position(name) for name in channels])


def build_head(sites: Array, n_sources: int = 800, skull: float = 0.004) -> Head:
    """The head under electrodes at unit vectors `sites`. `skull` is a conductivity in S/m."""
    import mne

    # A Fibonacci lattice: equal areas without a subdivided solid's fixed counts.
    steps = np.arange(n_sources)
    up = 1 - (1 - LOWEST) * (steps + 0.5) / n_sources
    turn = np.pi * (3 - np.sqrt(5)) * steps
    sources = np.c_[np.sqrt(1 - up**2)[:, None] * np.c_[np.cos(turn), np.sin(turn)], up]
    names = [str(index) for index in range(len(sites))]
    with mne.use_log_level("error"):
        info = mne.create_info(names, 1.0, "eeg")
        places = dict(zip(names, SCALP * sites, strict=True))
        info.set_montage(mne.channels.make_dig_montage(places, coord_frame="head"))
        spheres = mne.make_sphere_model((0, 0, 0), SCALP, sigmas=(0.33, 1.0, skull, 0.33))
        space = mne.setup_volume_source_space(pos={"rr": CORTEX * sources, "nn": sources})
        forward = mne.make_forward_solution(info, None, space, spheres, meg=False)
    free = forward["sol"]["data"].reshape(len(sites), n_sources, 3)
    return Head(sites, sources, (free * sources).sum(axis=-1))


def distances(these: Array, those: Array) -> Array:
    """Millimetres along the cortex between unit vectors (n, 3) and (m, 3)."""
    return np.asarray(1000 * CORTEX * np.arccos(np.clip(these @ those.T, -1, 1)))
