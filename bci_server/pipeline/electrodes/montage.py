"""Maps the channels that a cap has onto those that a model needs."""

from functools import lru_cache

import numpy as np
from numpy.polynomial.legendre import legval

from bci_server.errors import BciError, some
from bci_server.pipeline.data import Array, Layout
from bci_server.pipeline.electrodes.channels import canonical, position
from bci_server.pipeline.electrodes.sites import read_sites
from bci_server.pipeline.model.spec import Preprocessing

REACH = np.cos(np.radians(37))  # A little under the distance between 10-20 neighbours.
MIN_COVERAGE = 0.6
NEIGHBOURS = 4


class Montage:
    """Picks the model's channels by name, and the neighbours of any that are absent."""

    def __init__(self, preprocessing: Preprocessing, layout: Layout) -> None:
        self._targets = tuple(map(canonical, preprocessing.channels))
        self._essential = tuple(map(canonical, preprocessing.essential)) or self._targets
        self._average = preprocessing.average_reference
        self._stand_ins: dict[str, str] = {}
        offered = self._offered(layout, reads_power=preprocessing.trigger is None)
        if preprocessing.any_channels and offered:
            self._stand_ins = stand_ins(self._targets, offered)
            # A place that stays empty is not absent: such a model needs none of them.
            self._targets = tuple(self._stand_ins.get(name, "") for name in self._targets)
        self.absent = tuple(name for name in self._targets if name and name not in offered)
        helpers = {near for name in self.absent for near in _nearest(name, offered)}
        # In an order of our own, so that the source's order changes nothing.
        self.ch_names = (
            *(name for name in self._targets if name in offered),
            *sorted(helpers - set(self._targets)),
        )
        self.picks = np.array([offered.index(name) for name in self.ch_names], dtype=np.intp)
        if twice := [name for name in self.ch_names if offered.count(name) > 1]:
            raise BciError(
                f"This cap has more than one channel at {some(twice)}.",
                f"In '{layout.name}', give all but one another name with `rename` or `channels`.",
            )
        if not self.covers(self.ch_names):
            raise BciError(
                "This cap has no channel at or near "
                f"{some(_uncovered(self._essential, self.ch_names))}, which the model needs.",
                f"'{layout.name}' has {some(layout.ch_names) or 'none'}. If those are misnamed, "
                "name them with `channels` or `rename`; if not, use a model that suits this cap.",
            )

    def _offered(self, layout: Layout, reads_power: bool) -> list[str]:
        """Each channel's site. A bipolar pair has its site's rhythms, but not its waveform.

        A free-running window has no moment to time a waveform by, so its model reads rhythms.
        """
        sites = read_sites(layout.ch_names)
        plain = [
            name if bipolar else site
            for name, site, bipolar in zip(layout.ch_names, sites.names, sites.bipolar, strict=True)
        ]
        chosen = sites.names if reads_power and not self.covers(tuple(plain)) else plain
        # A model may have been trained on the very pairs that the cap has.
        own = map(canonical, layout.ch_names)
        return [n if n in self._targets else site for n, site in zip(own, chosen, strict=True)]

    def covers(self, usable: tuple[str, ...]) -> bool:
        """Whether these channels see enough of the scalp that the model needs."""
        if self._stand_ins:
            return bool(usable)
        return 1 - len(_uncovered(self._essential, usable)) / len(self._essential) >= MIN_COVERAGE

    def projection(self, usable: tuple[str, ...]) -> Array:
        """The matrix (n_model_channels, n_usable) that interpolates and re-references."""
        return _projection(self._targets, usable, self._average, not self._stand_ins)

    def present(self, usable: tuple[str, ...]) -> Array:
        return _present(self._targets, usable)


def closeness(name: str, other: str) -> float:
    """The cosine of the angle between two sites; -1 if either is unknown."""
    here, there = position(name), position(other)
    return -1.0 if here is None or there is None else float(here @ there)


def _nearest(name: str, offered: list[str]) -> list[str]:
    ranked = sorted((-round(closeness(name, other), 9), other) for other in set(offered))
    return [other for distance, other in ranked[:NEIGHBOURS] if distance < 0]


def stand_ins(places: tuple[str, ...], offered: list[str]) -> dict[str, str]:
    """A channel for each place while they last, nearest pairs first and unknown names last."""
    pairs = sorted(
        (-round(closeness(place, name), 9), rank, name)
        for rank, place in enumerate(places)
        for name in set(offered)
    )
    chosen: dict[str, str] = {}
    for _, rank, name in pairs:
        if places[rank] not in chosen and name not in chosen.values():
            chosen[places[rank]] = name
    return chosen


@lru_cache(maxsize=256)
def _uncovered(needed: tuple[str, ...], usable: tuple[str, ...]) -> list[str]:
    return [
        name
        for name in needed
        if name not in usable and all(closeness(name, other) < REACH for other in usable)
    ]


@lru_cache(maxsize=256)
def _projection(
    targets: tuple[str, ...], usable: tuple[str, ...], average: bool, interpolate: bool
) -> Array:
    matrix = np.array([[name == other for other in usable] for name in targets], dtype=float)
    rows = [i for i, name in enumerate(targets) if name not in usable and _placed(name)]
    columns = [i for i, name in enumerate(usable) if _placed(name)]
    if interpolate and rows and columns:
        matrix[np.ix_(rows, columns)] = spherical_spline(
            np.array([position(usable[i]) for i in columns]),
            np.array([position(targets[i]) for i in rows]),
        )
    return matrix - matrix.mean(axis=0) if average else matrix


@lru_cache(maxsize=256)
def _present(targets: tuple[str, ...], usable: tuple[str, ...]) -> Array:
    return np.array([name in usable for name in targets], dtype=np.float32)


def _placed(name: str) -> bool:
    return position(name) is not None


def spherical_spline(known: Array, wanted: Array, smoothing: float = 1e-5) -> Array:
    """Weights (n_wanted, n_known) between unit vectors, after Perrin et al. 1989."""
    n = np.arange(1.0, 51)
    series = np.r_[0, (2 * n + 1) / (n * (n + 1)) ** 4 / (4 * np.pi)]
    system = np.ones((len(known) + 1, len(known) + 1))
    system[:-1, :-1] = legval(known @ known.T, series) + smoothing * np.eye(len(known))
    system[-1, -1] = 0
    kernel = np.c_[legval(wanted @ known.T, series), np.ones(len(wanted))]
    return np.linalg.solve(system, kernel.T).T[:, :-1]
