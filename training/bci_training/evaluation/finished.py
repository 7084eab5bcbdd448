"""Scores a finished model on any recordings. It loads no recipe, and trains nothing."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from bci_server.errors import BciError, NotFoundError
from bci_server.fileio import write_file
from bci_server.pipeline.model.model import Model
from bci_server.pipeline.model.spec import Spec
from bci_server.pipeline.settings import Settings
from bci_server.recordings import list_recordings
from bci_server.sources.base import SourceOptions
from bci_training.data.finding import natural
from bci_training.data.runs import Run, by_person, with_recorded
from bci_training.data.sets import Files
from bci_training.evaluation.averaging import summarise
from bci_training.evaluation.folder import Json, Results
from bci_training.evaluation.report import render
from bci_training.evaluation.sessions import Session, play_sessions
from bci_training.evaluation.workers import workers
from bci_training.export import provenance
from bci_training.progress import say

_FOLD = "model"
# A folder or a file's name that begins as `s01`, `S001`, `sub-ab` or `Subject01` do.
_PERSON = re.compile(r"(?i)sub-([a-z0-9]+)|(?:subject|sub|s|participant|p(?!300))[-_ ]?(\d+)")


def find_runs(
    paths: Sequence[Path],
    spec: Spec,
    options: SourceOptions,
    labels: Mapping[str, str],
    person: str | None = None,
) -> list[Run]:
    """The files, and those in the folders, by person and then in the order of their names.

    Files named as the model's training data are read as its recipe read them.
    """
    layouts = [Files(pattern=person)] if person else provenance.file_layouts(spec)
    files: list[Path] = []
    for path in paths:
        files += _in_folder(path, layouts) if path.is_dir() else [path]
    if len({path.resolve() for path in files}) < len(files):
        raise BciError("A file is given twice, so it would count twice.")
    runs, homes = [], []
    for path in files:
        home, name = _person_of(path.absolute())
        run = Run(path.absolute(), name, options=options, label=labels.get(path.name))
        if found := _match(path, layouts):
            layout, match = found
            own = () if labels else tuple(layout.labels.items())
            label = run.label or layout.label
            run = replace(run, person=match["person"], labels=own, label=label)
        runs.append(run)
        homes.append(path.absolute().anchor if person else home)
    if len(set(homes)) > 1:  # Two laboratories' person 01 are two people.
        names = {home: Path(home).name for home in homes}
        names = names if len(set(names.values())) == len(names) else {h: h for h in homes}
        runs = [
            replace(run, person=f"{names[home]}/{run.person}", data_set=names[home])
            for run, home in zip(runs, homes, strict=True)
        ]
    return sorted(runs, key=lambda run: natural(run.person))


def _in_folder(folder: Path, layouts: Sequence[Files]) -> list[Path]:
    found = [folder / name for name in sorted(list_recordings(folder), key=natural)]
    if not found:
        raise NotFoundError(f"'{folder}' holds no recording.")
    if 0 < len(alike := [path for path in found if _match(path, layouts)]) < len(found):
        say(
            f"Scoring the {len(alike)} of {len(found)} files in '{folder}' that match "
            f"{' or '.join(each.pattern for each in layouts)}. To score others, name them."
        )
    return alike or found


def _match(path: Path, layouts: Sequence[Files]) -> tuple[Files, re.Match[str]] | None:
    matches = ((each, re.search(each.pattern, path.absolute().as_posix())) for each in layouts)
    return next(((each, match) for each, match in matches if match), None)


def _person_of(path: Path) -> tuple[str, str]:
    """The data set's folder, and the person. A file that names none is its folder's person's."""
    for place in path.parents[:3]:
        if match := _PERSON.fullmatch(place.name):
            return str(place.parent), match[1] or match[2]
    if match := _PERSON.match(path.name):
        return str(path.parent), match[1] or match[2]
    return str(path.parent.parent), path.parent.name


def score_model(
    content: bytes,
    runs: Sequence[Run],
    settings: Settings,
    out: Path,
    jobs: int = 1,
    scheduler: str | None = None,
) -> Json:
    """Write `results.json` and `report.html` in `out`. A person's files play as one session."""
    spec, store = Model(content, "to score").spec, Results(out)
    sessions = []
    for own in by_person(runs).values():
        chosen = with_recorded(settings, own, spec)
        columns = ("standard", *filter(None, [own[0].data_set]))
        sessions.append(Session(_FOLD, "standard", own, chosen, columns=columns))
    for rates in {each.settings.frequencies for each in sessions} - {settings.frequencies}:
        say(f"Flicker rates, from the recordings: {', '.join(f'{r:g}' for r in rates or ())} Hz.")
    store.begin()
    write_file(store.path(_FOLD, "model.onnx"), content, replace=True)
    with workers(jobs, scheduler) as run:
        play_sessions(sessions, store, run)
    summary = summarise(sessions, store)
    people = list(summary["conditions"]["standard"]["people"])
    about = f"The finished model {spec.name}. People scored: {len(people)}. Files: {len(runs)}."
    if seen := provenance.count_trained_on(spec, runs):
        about += f" Warning: {seen} of these files trained it, so the figures flatter it."
    fold = {"name": _FOLD, "train": [], "test": people, "notes": {}}
    summary |= {"name": spec.name, "about": about, "folds": [fold]}
    store.finish(summary, render(summary, {}))
    return summary
