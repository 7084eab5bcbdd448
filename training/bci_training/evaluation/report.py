"""An evaluation as one HTML page that needs no other file."""

import base64
import io
import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from html import escape

import numpy as np
from matplotlib.figure import Figure

from bci_training.evaluation.folder import Json
from bci_training.evaluation.metrics import TITLES

_INK, _GREY = "#1f5fa8", "#8a8f98"
_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1c2128; background: #fff;
       max-width: 68rem; margin: 2rem auto; padding: 0 1rem }
h1 { margin-bottom: 0 } h2 { margin-top: 2.2rem; border-bottom: 1px solid #d8dce1 }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; white-space: nowrap }
th, td { padding: .2rem .7rem; text-align: right; border-bottom: 1px solid #eceef1 }
th:first-child, td:first-child { text-align: left; padding-left: 0 }
img { max-width: 100% } div, pre { overflow-x: auto } pre { background: #f5f6f8; padding: .8rem }
p { color: #4b535d } summary { cursor: pointer; margin: .5rem 0 }
"""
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
    title = escape(summary["name"])
    return (
        '<!doctype html><html lang="en"><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width">'
        '<meta http-equiv="Content-Security-Policy" '
        "content=\"default-src 'none'; img-src data:; style-src 'unsafe-inline'\">"
        f"<title>{title}: evaluation</title><style>{_STYLE}</style><h1>{title}</h1>"
        + "\n".join(_sections(summary, figures))
        + "</html>"
    )


def headline_rows(summary: Json) -> list[list[str]]:
    """Each figure's name, then its mean and interval in each condition."""
    columns = [condition["summary"] for condition in summary["conditions"].values()]
    return [
        [title, *(_interval(column[name]) if name in column else "" for column in columns)]
        for name, title in TITLES.items()
        if any(name in column for column in columns)
    ]


def _sections(summary: Json, figures: Mapping[str, str]) -> Iterator[str]:
    yield f"<p>{escape(summary['about'])}</p>"
    yield _table(["", *summary["conditions"]], headline_rows(summary))
    yield (
        "<p>Means over people, with 95% intervals, from recordings played in time order through "
        "the exported model. Chance is always answering the commonest class.</p>"
    )
    for name, condition in summary["conditions"].items():
        yield f"<h2>{escape(name)}</h2>"
        yield _picture(_people(condition["people"]), "Each person's trial accuracy")
        yield _picture(_errors(condition), "Confusion matrix, and accuracy since the cue")
        rows = (
            [person, *(f"{round(own[key], 3):g}" if key in own else "" for key in _PERSON)]
            for person, own in condition["people"].items()
        )
        yield _folded("Each person", _table(["Person", *map(_TITLES.__getitem__, _PERSON)], rows))
    if pairs := summary.get("pairwise"):
        yield "<h2>Who transfers to whom</h2>"
        yield "<p>Trial accuracy: the row trains, the column is scored.</p>"
        people = list(summary["conditions"]["standard"]["people"])
        rows = (
            [a, *(f"{pairs[a][b]:.2f}" if b in pairs[a] else "" for b in people)] for a in pairs
        )
        yield _table(["", *people], rows)
    first = summary["folds"][0]
    if figures or first["notes"]:
        yield f"<h2>What the method learnt in fold {escape(first['name'])}</h2>"
    for title, picture in figures.items():
        yield f"<h3>{escape(title)}</h3>{_image(picture, title)}"
    yield _notes(first)
    if "recipe" not in summary:
        return
    yield "<h2>How it was run</h2>"
    for fold in summary["folds"]:
        split = f"Trained on {', '.join(fold['train'])}. Scored on {', '.join(fold['test'])}."
        yield _folded(f"Fold {fold['name']}", f"<p>{escape(split)}</p>{_notes(fold)}")
    recipe = json.dumps(summary["recipe"], indent=2, ensure_ascii=False)
    yield _folded(f"Recipe, on bci-server {summary['version']}", f"<pre>{escape(recipe)}</pre>")


def _people(people: Json) -> Figure:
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
    return figure


def _errors(condition: Json) -> Figure:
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
    return figure


def _interval(figure: Mapping[str, float]) -> str:
    margin = f" ± {figure['high'] - figure['mean']:.3f}" if "high" in figure else ""
    return f"{figure['mean']:.3f}{margin}"


def _table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    def line(tag: str, cells: Sequence[str]) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"

    return f"<div><table>{line('th', header)}{''.join(line('td', r) for r in rows)}</table></div>"


def _notes(fold: Json) -> str:
    notes = fold["notes"].items()
    return "".join(f"<h3>{escape(title)}</h3><pre>{escape(text)}</pre>" for title, text in notes)


def _folded(title: str, html: str) -> str:
    return f"<details><summary>{escape(title)}</summary>{html}</details>"


def _picture(figure: Figure, description: str) -> str:
    figure.savefig(content := io.BytesIO(), format="png", dpi=110)
    return _image(base64.b64encode(content.getvalue()).decode(), description)


def _image(png: str, description: str) -> str:
    return f'<img alt="{escape(description)}" src="data:image/png;base64,{escape(png)}">'
