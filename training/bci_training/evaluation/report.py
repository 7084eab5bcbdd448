"""An evaluation as one HTML page that needs no other file."""

import base64
import io
import json
from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure

from bci_server.report.page import templates
from bci_training.evaluation.folder import Json
from bci_training.evaluation.metrics import TITLES

_INK, _GREY = "#1f5fa8", "#8a8f98"
_PERSON = (
    "trials", "trial_accuracy", "trial_low", "trial_high", "chance", "chance_limit",
    "window_accuracy", "balanced_accuracy", "auc", "bits_per_minute",
)  # fmt: skip
_TITLES = TITLES | {
    "trials": "Trials",
    "trial_low": "from",
    "trial_high": "to",
    "chance_limit": "Luck's limit",
}


def render(summary: Json, figures: Mapping[str, str]) -> str:
    """`figures` are the method's own from the first fold, as base64 PNG by title."""
    template = templates("bci_training.evaluation").get_template("report.html")
    return template.render(
        summary=summary, figures=figures, headlines=headline_rows(summary),
        recipe=json.dumps(summary.get("recipe"), indent=2, ensure_ascii=False),
        people_chart=_people_chart, errors_chart=_errors_chart,
        people_table=_people_table, transfer_table=_transfer_table,
    )  # fmt: skip


def headline_rows(summary: Json) -> list[list[str]]:
    """Each figure's name, then its mean and interval in each condition."""
    columns = [condition["summary"] for condition in summary["conditions"].values()]
    return [
        [title, *(_interval(column[name]) if name in column else "" for column in columns)]
        for name, title in TITLES.items()
        if any(name in column for column in columns)
    ]


def _people_table(people: Json) -> tuple[list[str], list[list[str]]]:
    return ["Person", *map(_TITLES.__getitem__, _PERSON)], [
        [person, *(f"{round(own[key], 3):g}" if key in own else "" for key in _PERSON)]
        for person, own in people.items()
    ]


def _transfer_table(pairs: Json, people: Json) -> tuple[list[str], list[list[str]]]:
    rows = [[a, *(f"{pairs[a][b]:.2f}" if b in pairs[a] else "" for b in people)] for a in pairs]
    return ["", *people], rows


def _people_chart(people: Json) -> str:
    order = sorted(people, key=lambda person: people[person]["trial_accuracy"])
    accuracy, low, high, chance, limit = (
        np.array([people[person][key] for person in order]) for key in _PERSON[1:6]
    )
    figure = Figure(figsize=(10, 3), layout="constrained")
    axes, at = figure.subplots(), np.arange(len(order))
    edges = np.arange(len(order) + 1) - 0.5
    axes.stairs(chance, edges, baseline=None, color=_GREY, label="chance")
    axes.stairs(limit, edges, baseline=None, color=_GREY, ls=":", label="luck's limit (p = 0.05)")
    axes.vlines(at, low, high, color=_INK, alpha=0.4, label="95% interval")
    axes.plot(at, accuracy, "o", color=_INK, markersize=4)
    axes.set_xticks(at, order, rotation=90 * (len(order) > 15), fontsize=7, parse_math=False)
    axes.set(ylim=(0, 1.03), xlim=edges[[0, -1]], xlabel="Person", ylabel="Trial accuracy")
    axes.legend(frameon=False, ncols=3, loc="lower right", fontsize=8)
    return _png(figure)


def _errors_chart(condition: Json) -> str:
    figure = Figure(figsize=(10, 3), layout="constrained")
    matrix, course = figure.subplots(1, 2, width_ratios=(1, 2))
    counts, classes = np.array(condition["confusion"]), condition["classes"]
    shares = counts / np.maximum(counts.sum(axis=1, keepdims=True), 1)
    matrix.imshow(shares, cmap="Blues", vmin=0, vmax=1)
    for (row, column), share in np.ndenumerate(shares):
        colour, text = "white" if share > 0.6 else "black", f"{share:.0%}\n{counts[row, column]}"
        matrix.text(column, row, text, ha="center", va="center", color=colour, fontsize=8)
    matrix.set_xticks(range(len(classes)), classes, parse_math=False)
    matrix.set_yticks(range(len(classes)), classes, parse_math=False)
    matrix.set(xlabel="Window decoded as", ylabel="Cued")
    time, mean, low, high = (
        [point.get(key, point["mean"]) for point in condition["time_course"]]
        for key in ("time", "mean", "low", "high")
    )
    course.fill_between(time, low, high, color=_INK, alpha=0.15, linewidth=0)
    course.plot(time, mean, "o-", color=_INK, markersize=4)
    course.axhline(condition["summary"]["chance"]["mean"], color=_GREY)
    course.set(ylim=(0, 1.03), xlabel="Seconds from the cue to the window's end", ylabel="Accuracy")
    return _png(figure)


def _interval(figure: Mapping[str, float]) -> str:
    margin = f" ± {figure['high'] - figure['mean']:.3f}" if "high" in figure else ""
    return f"{figure['mean']:.3f}{margin}"


def _png(figure: Figure) -> str:
    figure.savefig(content := io.BytesIO(), format="png", dpi=110)
    return base64.b64encode(content.getvalue()).decode()
