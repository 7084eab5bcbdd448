"""Which models suit a cap, and what each scored on the measured cap that is most like it."""

from collections.abc import Mapping, Sequence
from typing import Literal

import numpy as np

from bci_server.errors import BciError, some
from bci_server.pipeline.data import Layout
from bci_server.pipeline.electrodes.channels import canonical, position
from bci_server.pipeline.model.spec import Frozen, Preprocessing, Spec
from bci_server.pipeline.preprocessing.frontend import Frontend

FULL = "full"


class Suitability(Frozen):
    """How one model suits one cap."""

    model: str
    works: bool
    summary: str
    """All of this in a sentence."""
    reason: str | None = None
    """Why it doesn't work."""
    absent: tuple[str, ...] = ()
    """The model's channels that the cap lacks."""
    cap: str | None = None
    """The nearest cap that the model was scored on; `full` is the model's own."""
    cap_channels: tuple[str, ...] = ()
    metric: Literal["trial_accuracy", "auc"] | None = None
    score: float | None = None
    """Measured with that cap, on people unseen in training."""
    chance: float | None = None


def suitable_models(layout: Layout, specs: Mapping[str, Spec]) -> list[Suitability]:
    """Those that work come first; of them the recommended ones, by how few channels they lack."""

    def rank(each: Suitability) -> tuple[bool, bool, float]:
        spec = specs[each.model]
        return not each.works, bool(spec.paper), len(each.absent) / len(spec.preprocessing.channels)

    return sorted((_judge(name, spec, layout) for name, spec in specs.items()), key=rank)


def _judge(name: str, spec: Spec, layout: Layout) -> Suitability:
    preprocessing = spec.preprocessing
    try:
        frontend = Frontend(preprocessing, layout)
    except BciError as error:
        return Suitability(model=name, works=False, reason=str(error), summary=error.cause)

    metric: Literal["trial_accuracy", "auc"] = "auc" if preprocessing.trigger else "trial_accuracy"
    caps = {cap: names for cap, names in _caps(spec).items() if _key(cap, metric) in spec.scores}
    if not caps:
        summary = "It learns from you as you spell." if spec.untrained else "It carries no score."
        return Suitability(model=name, works=True, absent=frontend.absent, summary=summary)
    cap = min(caps, key=lambda cap: _distance(frontend.ch_names, caps[cap]))
    score = spec.scores[_key(cap, metric)]
    chance = 0.5 if metric == "auc" else spec.scores.get(_key(cap, "chance"))
    figure = f"AUC {score:.2f}" if metric == "auc" else f"{score:.0%} of trials right"
    if chance:
        figure += f" (chance {chance:.2f})" if metric == "auc" else f" (chance {chance:.0%})"
    return Suitability(
        model=name,
        works=True,
        summary=f"{figure}, {_conditions(preprocessing, cap, caps[cap], frontend.ch_names)}",
        absent=frontend.absent,
        cap=cap,
        cap_channels=caps[cap],
        metric=metric,
        score=score,
        chance=chance,
    )


def _conditions(
    preprocessing: Preprocessing, cap: str, measured: Sequence[str], ours: Sequence[str]
) -> str:
    if cap == FULL and preprocessing.any_channels:
        return (
            f"measured with other caps. It takes any channels, at best near {some(measured[:5])}."
        )
    where = f"the '{cap}' cap ({some(measured, 8)})"
    if cap == FULL:
        where = f"all its {len(measured)} channels"
    lacking = sum(canonical(site) not in ours for site in measured)
    caution = f" This cap lacks {lacking} of them, so expect less." if lacking else ""
    return f"measured with {where}.{caution}"


def _caps(spec: Spec) -> dict[str, tuple[str, ...]]:
    listed = spec.provenance.get("caps")
    return {FULL: spec.preprocessing.channels} | {
        name: tuple(map(str, channels))
        for name, channels in (listed if isinstance(listed, dict) else {}).items()
        if isinstance(channels, list)
    }


def _key(cap: str, metric: str) -> str:
    return metric if cap == FULL else f"{cap}.{metric}"


def _distance(ours: Sequence[str], theirs: Sequence[str]) -> float:
    """The mean angle from each electrode to the other cap's nearest, both ways."""
    one, other = (
        np.array([place for place in map(position, names) if place is not None])
        for names in (ours, theirs)
    )
    if not len(one) or not len(other):
        return np.inf
    angles = np.arccos(np.clip(one @ other.T, -1, 1))
    # An electrode that only the measured cap had flatters the score, so it counts double.
    return float(angles.min(axis=1).mean() + 2 * angles.min(axis=0).mean())
