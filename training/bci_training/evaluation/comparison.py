"""Two evaluations, paired person by person."""

from dataclasses import dataclass

import numpy as np
from scipy import stats

from bci_server.errors import BciError
from bci_server.scoring.scores import mean_with_interval
from bci_training.evaluation.folder import Json
from bci_training.evaluation.metrics import TITLES


@dataclass(frozen=True)
class Comparison:
    table: list[list[str]]
    notes: list[str]


def compare(
    first: Json, second: Json, conditions: tuple[str, str], n_comparisons: int = 1
) -> Comparison:
    """The second less the first, with a 95% t interval and Wilcoxon's signed-rank test.

    Where it is one of several comparisons, p has Bonferroni's correction.
    """
    a, b = _people(first, conditions[0]), _people(second, conditions[1])
    if any("/" in person for person in a) != any("/" in person for person in b):
        a, b = _without_set(a), _without_set(b)
    shared = [person for person in a if person in b]
    if len(shared) < 2:
        raise BciError(
            f"A comparison needs two people who are in both evaluations, and these have "
            f"{len(shared)}. The first scored {', '.join(list(a)[:5])}; the second "
            f"{', '.join(list(b)[:5])}."
        )
    notes = [f"People in both: {len(shared)}."]
    if alone := len(a) + len(b) - 2 * len(shared):
        notes.append(f"People left out, as they are in only one: {alone}.")
    files = [each.get("recordings", {}) for each in (first, second)]
    if strangers := [p for p in shared if len({each[p] for each in files if p in each}) > 1]:
        if len(strangers) == len(shared) and not _share_a_file(files, shared):
            raise BciError(
                "These evaluations share people's names, but no recording. Score both on the same "
                "data, since person 01 of one data set is not person 01 of another."
            )
        notes.append(f"Warning: {len(strangers)} people were scored on different recordings.")
    table = [["", "First", "Second", "Difference", "95% interval", "Higher", "Lower", "p"]]
    for name, title in TITLES.items():
        pairs = [(a[p][name], b[p][name]) for p in shared if name in a[p] and name in b[p]]
        if len(pairs) > 1 and name != "chance":
            table.append([title.removesuffix(", pooled"), *_row(np.array(pairs), n_comparisons)])
    return Comparison(table, notes)


def _people(summary: Json, condition: str) -> Json:
    if condition not in summary["conditions"]:
        raise BciError(f"No condition '{condition}'. There are {', '.join(summary['conditions'])}.")
    people: Json = summary["conditions"][condition]["people"]
    return people


def _without_set(people: Json) -> Json:
    """`SET/01` as `01`, if all are of one set."""
    if len({person.rpartition("/")[0] for person in people}) > 1:
        return people
    return {person.rpartition("/")[2]: figures for person, figures in people.items()}


def _share_a_file(files: list[Json], people: list[str]) -> bool:
    return any(set(files[0][person].split()) & set(files[1][person].split()) for person in people)


def _row(pairs: np.ndarray, n_comparisons: int) -> list[str]:
    first, second = pairs.T
    gains = (second - first).round(12)
    gain = mean_with_interval(gains.tolist())
    p = stats.wilcoxon(gains).pvalue if gains.any() else 1.0
    return [
        f"{first.mean():.3f}",
        f"{second.mean():.3f}",
        f"{gain['mean']:+.3f}",
        f"{gain['low']:+.3f} to {gain['high']:+.3f}",
        str(np.sum(gains > 0)),
        str(np.sum(gains < 0)),
        f"{min(1.0, p * n_comparisons):.2g}",
    ]
