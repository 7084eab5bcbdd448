"""The report as one HTML page. `page.html` lays it out."""

import re
from collections import Counter
from collections.abc import Callable
from pathlib import Path

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup, escape

from bci_server.diagnostics.checkup import describe_file_timing
from bci_server.diagnostics.signal import SignalQuality
from bci_server.report import charts, summary
from bci_server.report.advice import advice
from bci_server.report.run import DecodedRun
from bci_server.scoring import sentences
from bci_server.scoring.scores import Score, scorable, score
from bci_server.scoring.task_score import task_score

FEW_CHANNELS, MOST_CHANNELS = 8, 32  # Of more than a few, only those with faults get a row.


def templates(package: str) -> Environment:
    """A package's HTML templates. They escape all that they are given, unless it is `safe`."""
    loader = PackageLoader(package, "")
    pages = Environment(loader=loader, autoescape=True, undefined=StrictUndefined, trim_blocks=True)
    pages.filters["code"] = _code
    return pages


def _code(text: str) -> Markup:
    """Shows what is in backticks as code."""
    return Markup(re.sub("`(.+?)`", r"<code>\1</code>", str(escape(text))))


def page(run: DecodedRun, reword: Callable[[str], str] = str) -> str:
    """`reword` gives the options that warnings and advice name in a front end's own words."""
    trials, signal = scorable(run.trials), run.signal
    found = score(trials)
    faults = {name: sum(s != "good" for _, s in states) for name, states in signal.channels.items()}
    shown = list(faults)
    if len(shown) > FEW_CHANNELS:
        shown = [name for name, n in Counter(faults).most_common(MOST_CHANNELS) if n]
    strips = {"Samples": signal.arrival} | ({"Worn": signal.worn} if signal.tally.unworn else {})
    template = templates("bci_server.report").get_template("page.html")
    return template.render(
        run=run, trials=trials, found=found, charts=charts, summary=summary, say=sentences,
        name=Path(run.recording.name).name, about=_about(run), tiles=_tiles(run, found, signal),
        answers=list(dict.fromkeys([*run.classes, *(trial.answer for trial in trials)])),
        confusion=Counter((trial.truth, trial.answer) for trial in trials),
        timing=describe_file_timing(run.recording, signal.timing),
        strips=strips | {name: signal.channels[name] for name in shown},
        hidden=[n for name, n in faults.items() if name not in shown],
        notes=list(map(reword, run.warnings)), advice=map(reword, advice(run, found, signal)),
    )  # fmt: skip


def _about(run: DecodedRun) -> list[str]:
    layout, seconds = run.recording.layout, round(run.recording.duration)
    planned = len(run.task.plan) if run.task else 0
    return [
        run.recording.participant_code or "",
        f"{run.recording.date:%Y-%m-%d %H:%M}" if run.recording.date else "",
        # A stream's name tells, among other things, that a demo's person is simulated.
        f"from '{layout.name}'" if layout.name != Path(run.recording.name).name else "",
        f"{seconds // 60} min {seconds % 60} s",
        f"{len(layout.ch_names)} channels at {layout.sfreq:g} Hz",
        f"model {run.spec.name}" if run.spec else "",
        ", ".join(f"{name} at {rate}" for rate, name in run.task.names.items()) if run.task else "",
        f"stopped after {run.progress} of {planned} planned" if run.progress < planned else "",
        "adapting" if run.settings.adapt else "",
    ]


def _tiles(
    run: DecodedRun, found: Score | None, signal: SignalQuality
) -> list[tuple[str, str, str]]:
    """The headline figures, each with its title and a note."""
    tiles: list[tuple[str, str, str]] = []
    if run.task and not found and not run.symbols:
        tiles.append(("Task", task_score(run).headline, run.task.kind))
    if found:
        verdict = "above" if found.beats_chance else "not clearly above"
        title = "AUC" if found.is_auc else "Trials right"
        tiles.append(
            (title, found.spell(found.value), f"{verdict} chance ({found.spell(found.chance)})")
        )
    if known := [each for each in run.symbols if each.truth]:
        right = sum(each.is_right for each in known)
        tiles.append(("Symbols right", f"{right} of {len(known)}", "after any revision"))
    if (speed := run.transcript.per_minute) is not None:
        tiles.append(("Typing speed", f"{speed:.1f}", "characters a minute"))
    if run.decisions:
        sure = sum(bool(decision["label"]) for decision in run.decisions)
        tiles.append(("Sure decisions", f"{sure} of {len(run.decisions)}", "before their deadline"))
    if total := signal.tally.qualities.total():
        clean = signal.tally.qualities["good"] / total
        tiles.append(("Clean signal", f"{clean:.0%}", "of the time, on every channel"))
        if signal.tally.unworn:
            tiles.append(("Unworn", f"{signal.tally.unworn / total:.0%}", "of the time"))
    if due := sum(run.frames):
        tiles.append(("Frames dropped", f"{run.frames.dropped / due:.1%}", f"of {due:,}"))
    tiles.append(("Samples lost", f"{signal.timing.loss:.1%}", sentences.count(signal.gaps, "gap")))
    return tiles
