"""A study as one HTML page, with a paragraph on its methods. `study.html` lays it out."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from importlib.metadata import version
from statistics import fmean

from bci_server.errors import some
from bci_server.report import charts
from bci_server.report.page import templates
from bci_server.report.study import UNKNOWN, Result, grouped, in_order, pooled, without_overlap
from bci_server.scoring.scores import Score, mean_with_interval
from bci_server.scoring.sentences import count


@dataclass(frozen=True)
class Condition:
    """One model, used one way."""

    name: str
    sentence: str
    rows: list[tuple[str, str, Score]]
    """A person, a day or `all`, and the score."""
    step: str
    """What the learning curve counts: `day`, or `recording` if nobody came back."""
    curves: dict[str, list[float]]
    chance: float


def conditions(results: Sequence[Result]) -> Iterator[Condition]:
    scored = [each for each in in_order(results) if each.marks]
    for name, own in grouped(scored, lambda each: each.condition).items():
        people = grouped(own, lambda each: each.participant)
        days = {who: grouped(theirs, lambda each: each.day) for who, theirs in people.items()}
        by_day = any(len(theirs) > 1 for theirs in days.values())
        rows, totals, curves = [], [], {}
        for who, theirs in people.items():
            daily = _scores(days[who].values())
            totals += _scores([theirs])
            rows += [(who, day, found) for day, found in zip(days[who], daily, strict=True)]
            rows += [(who, "all", totals[-1])] * (len(daily) > 1)
            steps = (
                daily if by_day else _scores([r] for r in without_overlap(theirs, longest=False))
            )
            curves[who] = [found.value for found in steps]
        step, chance = "day" if by_day else "recording", fmean(each.chance for each in totals)
        yield Condition(name, _sentence(totals, chance), rows, step, curves, chance)


def _scores(groups: Iterable[list[Result]]) -> list[Score]:
    return [found for group in groups if (found := pooled(group))]


def _sentence(people: list[Score], chance: float) -> str:
    if len(people) == 1:
        low, high = people[0].interval
        return f"{people[0]}. The 95% interval is {low:.0%} to {high:.0%}."
    mean = mean_with_interval([each.value for each in people])
    low, high = max(mean["low"], 0), min(mean["high"], 1)
    # If all happen to score the same, their spread says nothing.
    interval = f" (95% interval {low:.0%} to {high:.0%})" * (high - low > 1e-9)
    return (
        f"{len(people)} people averaged {mean['mean']:.0%}{interval}. Chance is {chance:.0%}. "
        f"{sum(each.beats_chance for each in people)} of them did better than chance."
    )


def notes(results: Sequence[Result]) -> Iterator[str]:
    identities = [(each.condition, mark.identity) for each in results for mark in each.marks]
    if twice := len(identities) - len(set(identities)):
        yield f"Trials that are in two of these recordings count once. There are {twice}."
    for names, what in (
        ([r for r in results if r.participant == UNKNOWN], "name no participant, and count as one"),
        ([r for r in results if not r.is_dated], "show no date, so the file's own is used"),
        ([r for r in results if not r.marks], "have no scored trial or symbol"),
    ):
        if names:
            yield f"These {what}: {some([each.name for each in names], 6)}."


def methods(results: Sequence[Result], is_live: bool) -> str:
    """Only what the recordings show. The author adds the people, the ethics and the reference."""

    def either(values: Iterable[object]) -> str:
        return " or ".join(dict.fromkeys(map(str, filter(None, values))))

    results = without_overlap(results, longest=True)
    people = {each.participant for each in results}
    who = "" if UNKNOWN in people else f" from {count(len(people), 'participant')}"
    amplifiers = either(each.amplifier for each in results)
    models = either(f"{r.model} (SHA-256 {r.sha256[:12]})" for r in results if r.model)
    n_adapting = sum(each.adapts for each in results)
    seconds = sum(each.seconds for each in results)
    loss = sum(each.loss * each.seconds for each in results) / seconds
    units = {each.unit for each in results if each.marks}
    sentences = [
        f"EEG was recorded{who} in {count(len(results), 'recording')} ({seconds / 60:.1f} min), "
        f"with {either(each.n_channels for each in results)} channels at "
        f"{either(f'{each.sfreq:g}' for each in results)} Hz"
        f"{f' ({amplifiers})' * bool(amplifiers)}; losses and pauses took {loss:.1%} of the time.",
        models and f"It was decoded causally, {'online' if is_live else 'offline'}, by bci-server "
        f"with the model {models}.",
        n_adapting and f"In {count(n_adapting, 'recording')} the decoder adapted online "
        "(FTRL-Proximal), and each window was predicted before its label was learnt.",
        "trials" in units and "A trial's answer was the decoder's best guess, whether or not it "
        "was sure. Trials with no usable signal were left out "
        f"({sum(each.left_out for each in results)}). Chance was the share of the commonest class, "
        "or that of a random answer if higher.",
        "symbols" in units and "Symbols were scored after any revision, against a chance of one "
        "in the number of symbols in the grid.",
        units and "Each participant's accuracy has a 95% Wilson interval, and was tested against "
        "chance by a one-sided binomial test at 0.05, uncorrected. Means over participants have "
        "95% t intervals.",
        f"Scores were computed with bci-server {version('bci-server')}.",
    ]  # fmt: skip
    return " ".join(each for each in sentences if isinstance(each, str) and each)


def study_page(results: Sequence[Result], is_live: bool) -> str:
    return (
        templates("bci_server.report")
        .get_template("study.html")
        .render(
            results=in_order(results), conditions=list(conditions(results)), is_live=is_live,
            notes=list(notes(results)), methods=methods(results, is_live),
            pooled=pooled, charts=charts, count=count,
        )
    )  # fmt: skip
