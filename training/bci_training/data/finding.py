"""Finds the recordings that a recipe names."""

import csv
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from importlib.util import find_spec
from pathlib import Path

from bci_server.errors import BciError, NotFoundError
from bci_server.pipeline.electrodes.channels import canonical
from bci_server.text import read_text
from bci_training.data.runs import Run
from bci_training.data.sets import Data, DataSet, Recordings
from bci_training.progress import say
from bci_training.windows import Traits

_BIDS_SUFFIXES = (".edf", ".bdf", ".vhdr", ".set", ".fif")


@dataclass(frozen=True)
class Corpus:
    runs: list[Run]
    """By person, and then in time order."""
    traits: dict[str, Traits]


def find_corpus(data: Data, folder: Path, training_only: bool = False) -> Corpus:
    """Every recording that `data` names, or with `training_only` those of the sets that train."""
    if not data.sets:
        return _find(data, folder)
    sets = {name: each for name, each in data.sets.items() if each.train or not training_only}
    first = next(iter(sets))
    given = data.model_fields_set & {"source", "traits", "in_listed_order"}
    sets[first] = sets[first].model_copy(update={key: getattr(data, key) for key in given})
    people = [name if "/" in name else f"{first}/{name}" for name in data.people]
    runs: list[Run] = []
    traits: dict[str, Traits] = {}
    for name, own in _set_folders(sets, folder).items():
        each = sets[name]
        limits = each.max_people, None if people else data.max_people
        limit = min(filter(None, limits), default=None)
        found = _find(each.model_copy(update={"max_people": limit}), own)
        for run in found.runs:
            labels = tuple((each.labels | dict(run.labels)).items())
            person = f"{name}/{run.person}"
            runs.append(replace(run, person=person, labels=labels, data_set=name, cap=each.cap))
        traits |= {f"{name}/{person}": known for person, known in found.traits.items()}
    if len({run.path for run in runs}) < len(runs):
        raise BciError("Two data sets hold the same file. Give each set a folder of its own.")
    return Corpus(_of_people(runs, people, data.max_people if people else None), traits)


def _set_folders(sets: dict[str, DataSet], folder: Path) -> dict[str, Path]:
    """`folder` holds the sets' folders, or else is the first set's, with any others beside it."""
    paths = {name: folder / (each.folder or name) for name, each in sets.items()}
    first, *others = sets
    if not paths[first].is_dir() and not any(paths[name].is_dir() for name in others):
        paths = {name: folder.resolve().parent / (sets[name].folder or name) for name in others}
        if folder.resolve() in paths.values():
            raise NotFoundError(f"'{folder}' is one set of several. Give --data the folder above.")
        for name in [name for name in others if not paths[name].is_dir()]:
            say(f"Warning: going on without the data set {name}: no folder '{paths.pop(name)}'.")
        return {first: folder} | paths
    for name, path in paths.items():
        if not path.is_dir():
            raise NotFoundError(
                f"The data set {name} has no folder '{path}'. Give its place with "
                f"--set data.sets.{name}.folder=PATH, or go without it: --set data.sets.{name}=none"
            )
    return paths


def _of_people(runs: list[Run], chosen: Sequence[str], limit: int | None = None) -> list[Run]:
    people = list(dict.fromkeys(run.person for run in runs))
    if unknown := set(chosen) - set(people):
        raise BciError(f"data.people names {sorted(unknown)}, but there are {', '.join(people)}.")
    kept = [person for person in people if person in (chosen or people)][:limit]
    return [run for run in runs if run.person in kept]


def _find(data: Recordings, folder: Path) -> Corpus:
    if not folder.is_dir():
        raise NotFoundError(f"No folder '{folder}'. Give the data set's folder with --data.")
    folder = folder.resolve()
    traits: dict[str, Traits] = {}
    if data.moabb:
        from bci_training.data.from_moabb import moabb_runs

        _require("moabb", extra="moabb")
        runs = moabb_runs(data, folder)
    elif data.bids is not None:
        _require("mne_bids", extra="bids")
        runs, traits = _bids_runs(data, folder), _participants(folder / "participants.tsv")
    else:
        runs = _matching_runs(data, folder)
    if not data.in_listed_order:
        runs.sort(key=lambda run: natural(run.path.as_posix()))
    runs.sort(key=lambda run: natural(run.person))
    runs = _of_people(runs, data.people, data.max_people)
    for warning in runs[0].open().warnings:
        say(f"Warning: {warning}")
    return Corpus(runs, traits | dict(data.traits))


def _matching_runs(data: Recordings, folder: Path) -> list[Run]:
    found = (
        path.relative_to(folder).as_posix()
        for top in folder.iterdir()  # Listed apart, as `rglob` doesn't enter linked folders.
        for path in (top, *top.rglob("*"))
        if path.is_file() and not path.name.startswith(".")
    )
    names = sorted(found, key=natural)
    runs: dict[str, Run] = {}
    for files in data.files:
        matches = [match for name in names if (match := re.search(files.pattern, name))]
        if not matches:
            held = f"It holds {', '.join(names[:3])}, ..." if names else "It is empty."
            raise NotFoundError(f"No file in '{folder}' matches '{files.pattern}'. {held}")
        for match in matches:
            if match.string in runs:
                raise BciError(f"'{match.string}' matches two of the recipe's patterns.")
            person, session = match["person"] or "", match.groupdict().get("session") or ""
            labels = tuple(files.labels.items())
            runs[match.string] = Run(
                folder / match.string,
                person,
                session,
                files.format,
                data.source,
                labels,
                files.label,
            )
    _check_namesakes(list(runs.values()), folder)
    return list(runs.values())


def _check_namesakes(runs: list[Run], folder: Path) -> None:
    """Files of one person and session in two folders may be of two laboratories' people."""
    seen: dict[tuple[str, str], tuple[str, Run]] = {}
    for run in runs:
        top, *inner = run.path.relative_to(folder).parts
        other_top, other = seen.setdefault((run.person, run.session), (top if inner else "", run))
        if inner and other_top not in ("", top):
            text = (
                f"Person {run.person} has files in both '{other_top}' and '{top}'. If those are "
                "two data sets, list each under [data.sets]. If they are one person's sessions, "
                "give the pattern a (?P<session>...) group."
            )
            layouts = (each.open().layout for each in (run, other))
            if len({(each.sfreq, *sorted(map(canonical, each.ch_names))) for each in layouts}) > 1:
                raise BciError(f"{text} Their channels or rates differ.")
            say(f"Warning: {text}")
            return


def _bids_runs(data: Recordings, folder: Path) -> list[Run]:
    import mne_bids

    entities = {f"{entity}s": value for entity, value in (data.bids or {}).items()}
    if unknown := set(entities) - {"tasks", "sessions", "acquisitions", "runs"}:
        raise BciError(
            f"data.bids takes task, session, acquisition and run, not {unknown.pop()[:-1]}."
        )
    paths = mne_bids.find_matching_paths(
        folder, suffixes="eeg", extensions=_BIDS_SUFFIXES, ignore_nosub=True, **entities
    )
    if not paths:
        raise NotFoundError(
            f"'{folder}' has no BIDS EEG that matches {data.bids}. Give the folder of sub-*."
        )
    return [Run(p.fpath, p.subject, p.session or "", "bids", data.source) for p in paths]


def _participants(path: Path) -> dict[str, Traits]:
    if not path.is_file():
        return {}
    return {
        row.pop("participant_id", "").removeprefix("sub-"): {
            trait: float(value) if re.fullmatch(r"\d+(\.\d*)?", value) else value
            for trait, value in row.items()
            if trait and value not in ("n/a", "", None)
        }
        for row in csv.DictReader(read_text(path).splitlines(), delimiter="\t")
    }


def _require(module: str, extra: str) -> None:
    if find_spec(module) is None:
        raise BciError(f'This recipe needs {module}. In the checkout: pip install ".[{extra}]"')


def natural(text: str) -> list[str | int]:
    """A key by which run 2 comes before run 10."""
    return [int(part) if i % 2 else part for i, part in enumerate(re.split(r"(\d+)", text))]
