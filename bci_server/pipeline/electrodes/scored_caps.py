"""Which of the scores in a model's file, if any, speaks for a user's cap."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import cos, radians

import numpy as np
import scipy
from pydantic import JsonValue

from bci_server.pipeline.electrodes.channels import canonical
from bci_server.pipeline.electrodes.montage import closeness
from bci_server.pipeline.electrodes.sites import read_sites
from bci_server.pipeline.model.spec import Spec

FULL = "full"
NEAR = cos(radians(25))  # Neighbours in the 10-10 system are 17 to 23 degrees apart.
SPARE = 1 / 8  # The share of a scored cap's sites that a cap like it may do without.


@dataclass(frozen=True)
class ScoredCap:
    """Sites that a model was scored on, with people unseen in training."""

    name: str
    sites: tuple[str, ...]
    scores: dict[str, float]
    at_chance: bool
    """Whether the 95% interval of its AUC reaches down to 0.5."""

    def lacking(self, ch_names: Sequence[str]) -> list[str]:
        """Its sites that these channels don't include."""
        worn = _sites(ch_names)
        return [site for site in self.sites if canonical(site) not in worn]

    def is_like(self, ch_names: Sequence[str]) -> bool:
        """Whether nearly each of its sites has a channel of its own there, or next to it."""
        lacking = tuple(map(canonical, self.lacking(ch_names)))
        free = _sites(ch_names) - set(map(canonical, self.sites))
        pairs = [closeness(site, other) >= NEAR for site in lacking for other in free]
        near = np.reshape(pairs, (len(lacking), len(free)))
        needed = len(lacking) - SPARE * len(self.sites)
        # Counting settles most caps, and SciPy's matching takes 40 MB to load.
        if needed <= 0 or min(near.any(axis=0).sum(), near.any(axis=1).sum()) < needed:
            return needed <= 0
        return bool(near[scipy.optimize.linear_sum_assignment(near, maximize=True)].sum() >= needed)


def scored_caps(spec: Spec) -> list[ScoredCap]:
    """The model's own cap, and the reduced ones that its evaluation was stamped with."""
    listed = _table(spec.provenance.get("caps"))
    caps = {name: tuple(map(str, v)) for name, v in listed.items() if isinstance(v, list) and v}
    # A model that takes any channels was not scored on those that it would like best.
    if not spec.preprocessing.any_channels:
        caps = {FULL: spec.preprocessing.channels} | caps
    margins = _table(_table(spec.provenance.get("evaluation")).get("margins"))
    found = []
    for name, sites in caps.items():
        prefix = "" if name == FULL else f"{name}."
        scores = {k.removeprefix(prefix): v for k, v in spec.scores.items() if k.startswith(prefix)}
        margin = margins.get(f"{prefix}auc")
        lowest = scores.get("auc", 1.0) - (margin if isinstance(margin, float) else 0.0)
        if scores:
            found.append(ScoredCap(name, sites, scores, at_chance=lowest <= 0.5))
    return found


def scored_cap(spec: Spec, ch_names: Sequence[str]) -> ScoredCap | None:
    """Of the scored caps that these channels are like, the one that shares most sites with them.

    The sites that the model reads count first, so a large cap isn't judged by a headset within it.
    """
    read, worn = _sites(spec.preprocessing.channels), _sites(ch_names)

    def rank(cap: ScoredCap) -> tuple[int, ...]:
        sites = set(map(canonical, cap.sites))
        return len(sites & read & worn), len(sites & read), len(sites & worn), -len(sites)

    ranked = sorted(scored_caps(spec), key=rank, reverse=True)
    return next((cap for cap in ranked if cap.is_like(ch_names)), None)


def may_be_sure(spec: Spec, ch_names: Sequence[str]) -> bool:
    """Whether the model beat chance on sites like these. True if it carries no scores."""
    cap = scored_cap(spec, ch_names)
    return not cap.at_chance if cap else not scored_caps(spec)


def _sites(ch_names: Sequence[str]) -> set[str]:
    """A bipolar pair counts under its own name, and as its site."""
    return {*map(canonical, ch_names), *read_sites(tuple(ch_names)).names}


def _table(value: JsonValue) -> dict[str, JsonValue]:
    return value if isinstance(value, dict) else {}
