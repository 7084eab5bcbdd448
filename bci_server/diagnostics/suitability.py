"""Which models suit a cap, and what each scored on sites like its own."""

from collections.abc import Mapping
from typing import Literal

from bci_server.errors import BciError, some
from bci_server.pipeline.data import Layout
from bci_server.pipeline.electrodes.scored_caps import FULL, ScoredCap, scored_cap, scored_caps
from bci_server.pipeline.model.spec import Frozen, Spec
from bci_server.pipeline.preprocessing.frontend import Frontend

Metric = Literal["trial_accuracy", "letters", "auc"]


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
    metric: Metric | None = None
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

    cap = scored_cap(spec, layout.ch_names)
    if cap is None or (metric := _metric(spec, cap)) is None:
        return Suitability(model=name, works=True, absent=frontend.absent, summary=_untested(spec))
    score = cap.scores[metric]
    if metric == "auc":
        chance, figure = 0.5, f"AUC {score:.2f} (chance 0.50)"
    elif metric == "letters":
        whose = "one person's " * (cap.scores.get("spellers") == 1)
        chance, figure = None, f"{score:.0%} of {whose}letters right"
    else:
        chance = cap.scores.get("chance")
        figure = f"{score:.0%} of trials right" + (f" (chance {chance:.0%})" if chance else "")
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


def _metric(spec: Spec, cap: ScoredCap) -> Metric | None:
    """Accuracy says little of a model that leans towards rest, or whose targets are rare."""
    is_detector = len(set(spec.classes) - set(spec.commands.idle)) == 1
    wanted: tuple[Metric, ...] = ("auc", "trial_accuracy") if is_detector else ("trial_accuracy",)
    if spec.preprocessing.trigger:
        wanted = ("letters", "auc")
    return next((metric for metric in wanted if metric in cap.scores), None)


def _untested(spec: Spec) -> str:
    if spec.untrained:
        return "Untested on sites like these. It learns from you as you spell."
    return "Untested on sites like these." if scored_caps(spec) else "Untested: it has no score."


def _conditions(cap: ScoredCap, layout: Layout) -> str:
    where = f"all its {len(cap.sites)} channels" if cap.name == FULL else some(cap.sites, 8)
    words = f"measured with {where}."
    if lacking := cap.lacking(layout.ch_names):
        words += f" This cap's sites are only near those: it lacks {some(lacking)}."
    return f"{words} That is not clearly better than guessing." if cap.at_chance else words
