"""The report as one HTML page."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from html import escape
from pathlib import Path

from bci_server.diagnostics.checkup import describe_file_timing
from bci_server.diagnostics.signal import Signal, measure
from bci_server.report import charts, summary
from bci_server.report.advice import advice
from bci_server.report.run import Run, Trial
from bci_server.report.scores import Score, score, scored_trials

FEW_CHANNELS, MOST_CHANNELS = 8, 32  # Of more than a few, only those with faults get a row.


def page(run: Run) -> str:
    trials, signal = scored_trials([run]), measure(run.recording)
    found, name = score(trials), escape(Path(run.recording.name).name)
    notes = run.warnings
    sections = [
        _tiles(run, found, signal),
        _section("Take note", _list(notes), css="notes") if notes else "",
        _decoded(run),
        _accuracy(run, trials, found) if found else "",
        _decisions(run),
        _signal(run, signal),
        _section("What to try next", _list(advice(run, found, signal))),
    ]
    style = Path(__file__).with_name("report.css").read_text(encoding="utf-8")
    return (
        '<!doctype html><html lang="en"><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<title>{name}: report</title><style>{style}</style>"
        f"<header><h1>{name}</h1>{_note(_about(run))}</header><main>{''.join(sections)}</main>"
        "<footer>Made by bci-server. Not for medical use.</footer></html>\n"
    )


def _about(run: Run) -> str:
    layout, seconds = run.recording.layout, round(run.recording.duration)
    parts = [
        # A stream's name tells, among other things, that a demo's person is simulated.
        f"from '{layout.name}'" if layout.name != Path(run.recording.name).name else "",
        f"{seconds // 60} min {seconds % 60} s",
        f"{len(layout.ch_names)} channels at {layout.sfreq:g} Hz",
        f"model {run.spec.name}" if run.spec else "",
        "adapting" if run.settings.adapt else "",
    ]
    return " \u00b7 ".join(filter(None, parts))


def _tiles(run: Run, found: Score | None, signal: Signal) -> str:
    tiles = []
    if found:
        verdict = "above" if found.beats_chance else "not clearly above"
        title = "AUC" if found.is_auc else "Trials right"
        tiles.append(
            (title, found.spell(found.value), f"{verdict} chance ({found.spell(found.chance)})")
        )
    if known := [letter for letter in run.letters if letter.truth]:
        right = sum(letter.symbol == letter.truth for letter in known)
        tiles.append(("Symbols right", f"{right} of {len(known)}", "after any revision"))
    if run.decisions:
        sure = sum(bool(decision["label"]) for decision in run.decisions)
        tiles.append(("Sure decisions", f"{sure} of {len(run.decisions)}", "before their deadline"))
    if total := signal.tally.qualities.total():
        clean = signal.tally.qualities["good"] / total
        tiles.append(("Clean signal", f"{clean:.0%}", "of the time, on every channel"))
    tiles.append(("Samples lost", f"{signal.timing.loss:.1%}", summary.count(signal.gaps, "gap")))
    cells = (f"<div><dt>{a}</dt><dd><b>{b}</b>{c}</dd></div>" for a, b, c in tiles)
    return f'<dl class="tiles">{"".join(cells)}</dl>'


def _decoded(run: Run) -> str:
    title = "What was decoded"
    markers = _note(f"Markers: {run.marker_counts.listing()}.")
    if not run.predictions:
        return _section(title, _text("Nothing: there are no predictions."), markers)
    lines = [summary.summary([run])[0], summary.commands([run]), summary.letters([run])]
    parts = [_text(" ".join(filter(None, lines)))]
    if run.letters:
        parts.append(_letters(run))
    if not run.is_marker_locked:
        keys = [(charts.colour(run.classes, name), name) for name in run.classes]
        parts += [
            charts.probabilities(run),
            _legend([*keys, *[("unsure", "unsure")] * bool(run.decisions)]),
            _note("Each lane is a class's probability, from 0 to 1, over minutes and seconds."),
        ]
    return _section(title, *parts, markers)


def _letters(run: Run) -> str:
    cells = []
    for letter in run.letters:
        wrong = letter.truth and letter.truth != letter.symbol
        under = f"not {letter.truth}" if wrong else f"{letter.flashes} flashes"
        css = ' class="wrong"' if wrong else ""
        cells.append(f"<li{css}><b>{escape(letter.symbol)}</b>{escape(under)}</li>")
    return f'<ol class="letters">{"".join(cells)}</ol>'


def _accuracy(run: Run, trials: Sequence[Trial], found: Score) -> str:
    keys = [("score", "the score so far"), ("luck", "what guessing gives, 19 times in 20")]
    parts = [_text(summary.accuracy([run])), charts.accuracy(trials, found)]
    if found.is_auc:
        about = "The AUC is how often a target outscores another stimulus. Guessing gives 0.5."
        return _section("Accuracy against chance", *parts, _legend(keys), _note(about))
    counts = Counter((trial.truth, trial.answer) for trial in trials)
    rows = [
        [truth, *(counts[truth, answer] for answer in run.classes)]
        for truth in run.classes
        if any(trial.truth == truth for trial in trials)
    ]
    about = (
        "A trial's answer is the decoder's best guess, sure or not. The dashed line is chance: "
        "the accuracy of always naming the commonest class."
    )
    return _section(
        "Accuracy against chance",
        *parts,
        _legend([*keys, ("good", "right"), ("bad", "wrong")]),
        _table(["Cue", *(f"Decoded as {name}" for name in run.classes)], rows),
        _note(about),
    )


def _decisions(run: Run) -> str:
    rows = [
        [
            number,
            f"{decision['start'] - run.origin:.1f} s",
            trial.truth or "unknown",
            decision["label"] or "unsure",
            decision["best"] or "no signal",
            f"{decision['probability']:.2f}",
            f"{decision['end'] - decision['start']:.1f} s",
        ]
        for number, trial in enumerate(run.trials, 1)
        if (decision := trial.decision)
    ]
    if not rows:
        return ""
    table = _table(["Trial", "Start", "Truth", "Decision", "Best", "Probability", "Took"], rows)
    listing = (
        f"<details{' open' * (len(rows) <= 10)}><summary>Each decision</summary>{table}</details>"
    )
    return _section("Decisions", _text(summary.decisions([run])), listing)


def _signal(run: Run, signal: Signal) -> str:
    def faults(name: str) -> int:
        return sum(state != "good" for _, state in signal.channels[name])

    shown = list(signal.channels)
    if len(shown) > FEW_CHANNELS:
        shown = sorted(filter(faults, shown), key=faults, reverse=True)[:MOST_CHANNELS]
    rows = {"Samples": signal.arrival} | {name: signal.channels[name] for name in shown}
    keys = [
        ("good", "good"),
        ("degraded", "a fault, or lost samples filled in"),
        ("bad", "unusable, or a gap"),
    ]
    hidden = [name for name in signal.channels if name not in shown]
    state = "had fewer faults" if any(map(faults, hidden)) else "had no fault"
    return _section(
        "Signal quality and loss",
        _text(f"{describe_file_timing(run.recording, signal.timing)}."),
        charts.strips(rows, run.recording.duration),
        _legend(keys),
        _note(f"Not shown: {summary.count(len(hidden), 'channel')} that {state}.")
        if hidden
        else "",
    )


def _section(title: str, *parts: str, css: str = "") -> str:
    return f'<section class="{css}"><h2>{title}</h2>{"".join(parts)}</section>'


def _text(text: str) -> str:
    return f"<p>{escape(text)}</p>"


def _note(text: str) -> str:
    return f'<p class="muted">{escape(text)}</p>'


def _list(items: Iterable[str]) -> str:
    marked = (re.sub(r"`([^`]+)`", r"<code>\1</code>", escape(item)) for item in items)
    return f"<ul>{''.join(f'<li>{item}</li>' for item in marked)}</ul>"


def _legend(keys: Iterable[tuple[str, str]]) -> str:
    entries = (f'<span><i class="{css}"></i>{escape(text)}</span>' for css, text in keys)
    return f'<p class="legend">{"".join(entries)}</p>'


def _table(titles: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    head = "".join(f"<th>{escape(title)}</th>" for title in titles)
    body = ("".join(f"<td>{escape(str(cell))}</td>" for cell in row) for row in rows)
    return f"<table><tr>{head}</tr>{''.join(f'<tr>{row}</tr>' for row in body)}</table>"
