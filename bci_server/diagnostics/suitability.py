"""Which models suit a cap, and what each scored on sites like its own."""

from collections.abc import Mapping
from typing import Literal

from bci_server.errors import BciError, some
from bci_server.pipeline.data import Layout
from bci_server.pipeline.electrodes.scored_caps import FULL, ScoredCap, scored_cap, scored_caps
from bci_server.pipeline.model.spec import Frozen, Spec
from bci_server.pipeline.preprocessing.frontend import Frontend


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
    """The scored cap whose sites this one has, if any; `full` is the model's own."""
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
    cap = scored_cap(spec, layout.ch_names)
    if cap is None or metric not in cap.scores:
        return Suitability(model=name, works=True, absent=frontend.absent, summary=_untested(spec))
    score = cap.scores[metric]
    chance = 0.5 if metric == "auc" else cap.scores.get("chance")
    figure = f"AUC {score:.2f}" if metric == "auc" else f"{score:.0%} of trials right"
    if chance:
        figure += f" (chance {chance:.2f})" if metric == "auc" else f" (chance {chance:.0%})"
    return Suitability(
        model=name,
        works=True,
        summary=f"{figure}, {_conditions(cap, layout)}",
        absent=frontend.absent,
        cap=cap.name,
        cap_channels=cap.sites,
        metric=metric,
        score=score,
        chance=chance,
    )


def _untested(spec: Spec) -> str:
    if spec.untrained:
        return "Untested on sites like these. It learns from you as you spell."
    return "Untested on sites like these." if scored_caps(spec) else "It carries no score."


def _conditions(cap: ScoredCap, layout: Layout) -> str:
    where = f"all its {len(cap.sites)} channels" if cap.name == FULL else some(cap.sites, 8)
    words = f"measured with {where}."
    if lacking := cap.lacking(layout.ch_names):
        words += f" This cap's sites are only near those: it lacks {some(lacking)}."
    return f"{words} That is not clearly better than guessing." if cap.at_chance else words
