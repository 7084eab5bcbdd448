"""Where two classes differ across people: the cluster test of Maris and Oostenveld 2007."""

import warnings
from dataclasses import dataclass

import numpy as np
from mne.stats import combine_adjacency, permutation_cluster_1samp_test
from pydantic import Field
from scipy import sparse, stats

from bci_server.errors import BciError
from bci_server.pipeline.data import Array
from bci_server.pipeline.model.spec import Frozen


@dataclass(frozen=True)
class Cluster:
    mask: Array
    """(n_channels, n_times, n_frequencies)."""
    mass: float
    """The sum of its t values."""
    p: float

    def bounds(self, times: Array, frequencies: Array) -> Array:
        """[[first, last] time, [lowest, highest] frequency]."""
        _, when, where = self.mask.nonzero()
        return np.array([times[[when.min(), when.max()]], frequencies[[where.min(), where.max()]]])

    @property
    def box(self) -> Array:
        """A mask (n_times, n_frequencies) of everything within its bounds."""
        return np.outer(self.mask.any((0, 2)), self.mask.any((0, 1)))


@dataclass(frozen=True)
class Contrast:
    t: Array
    """(n_channels, n_times, n_frequencies)."""
    clusters: list[Cluster]
    """The significant ones, heaviest first."""
    without: list[list[Cluster]]
    """All the significant ones with each person left out in turn."""


class ClusterTest(Frozen):
    threshold: float = Field(0.01, gt=0, lt=1)
    """The two-tailed p value under which a point can join a cluster."""
    min_neighbours: int = Field(2, ge=0)
    """How many neighbouring channels must pass the threshold with it."""
    alpha: float = Field(0.05, gt=0, le=1)
    """The false alarm rate over both tails. With 1, every cluster counts."""
    permutations: int = Field(2000, ge=20)
    max_clusters: int = Field(12, ge=1)
    """Keep no more than this many, the heaviest."""

    def run(self, differences: Array, linked: Array, seed: int) -> Contrast:
        """Test each person's difference (n_people, n_channels, n_times, n_frequencies) against 0.

        `linked` is a mask (n_channels, n_channels) of neighbours.
        """
        n_people = len(differences)
        if n_people < (needed := max(3, 1 + int(np.ceil(-np.log2(self.alpha))))):
            raise BciError(
                f"The cluster test needs {needed} training people with both classes to reach "
                f"p = {self.alpha:g}, and has {n_people}. Add people."
            )
        adjacency = combine_adjacency(sparse.coo_array(linked), *differences.shape[2:])

        def search(sample: Array, permutations: int) -> tuple[Array, list[Array], Array]:
            critical = stats.t.isf(self.threshold / 2, len(sample) - 1)
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "No clusters found")
                t, masks, _, null = permutation_cluster_1samp_test(
                    sample,
                    threshold=critical,
                    n_permutations=permutations,
                    stat_fun=lambda flat: self._supported(_t_values(flat), critical, linked),
                    adjacency=adjacency,
                    out_type="mask",
                    buffer_size=None,
                    rng=seed,
                    verbose="error",
                )
            return t, [mask.reshape(t.shape) for mask in masks], np.abs(null)

        t, masks, null = search(differences, self.permutations)
        everything = _ranked(t, masks, null)
        if not (clusters := self._significant(everything)):
            best = f"the best has p = {everything[0].p:.2g}" if everything else "none formed"
            raise BciError(
                f"No significant cluster among {n_people} training people ({best}): their power "
                "doesn't differ between the classes in any common way. Check the labels, "
                "add people, or change method.interval or method.band."
            )
        # One person hardly moves the null distribution, which is nearly all of the cost.
        samples = (np.delete(differences, person, axis=0) for person in range(n_people))
        without = [self._significant(_ranked(*search(each, 2)[:2], null)) for each in samples]
        return Contrast(_t_values(differences), clusters[: self.max_clusters], without)

    def _significant(self, clusters: list[Cluster]) -> list[Cluster]:
        return [cluster for cluster in clusters if cluster.p <= self.alpha]

    def _supported(self, t: Array, critical: float, linked: Array) -> Array:
        """Zero the points with too few neighbours: FieldTrip's `minnbchan`, which MNE lacks."""
        t = t.reshape(len(linked), -1)
        above, below = (linked.astype(np.float32) @ (sign * t > critical) for sign in (1, -1))
        return np.where(np.where(t > 0, above, below) >= self.min_neighbours, t, 0).ravel()


def shifts(cluster: Cluster, others: list[Cluster], times: Array, frequencies: Array) -> Array:
    """How far a cluster's times and frequencies lie from its match among `others`.

    Equations 4 and 5: the mean move of the two bounds, as a share of the cluster's extent. The
    match is the cluster of the same sign that overlaps it most; without one, both are NaN.
    """
    overlaps = [
        (each.mask & cluster.mask).sum() * (each.mass * cluster.mass > 0) for each in others
    ]
    if not any(overlaps):
        return np.full(2, np.nan)
    ours, theirs = (
        each.bounds(times, frequencies) for each in (cluster, others[np.argmax(overlaps)])
    )
    # A cluster one point wide is as wide as the grid's step.
    extents = np.maximum(np.ptp(ours, axis=1), [times[1] - times[0], np.diff(frequencies)[0]])
    return np.asarray(np.abs(theirs - ours).mean(1) / extents)


def _t_values(sample: Array) -> Array:
    mean = sample.mean(0)
    variance = np.einsum("i...,i...->...", sample, sample) / len(sample) - mean**2
    return np.asarray(mean * np.sqrt((len(sample) - 1) / np.maximum(variance, 1e-20)))


def _ranked(t: Array, masks: list[Array], null: Array) -> list[Cluster]:
    masses = (float(t[mask].sum()) for mask in masks)
    clusters = (
        Cluster(mask, mass, max(1, int((null >= abs(mass) * (1 - 1e-6)).sum())) / len(null))
        for mask, mass in zip(masks, masses, strict=True)
    )
    return sorted(clusters, key=lambda cluster: -abs(cluster.mass))
