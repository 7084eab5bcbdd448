"""Finds the recordings that a recipe names."""

import csv
import re
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path

from bci_server.pipeline.errors import BciError, NotFoundError
from bci_server.text import read_text
from bci_training.data.runs import Run
from bci_training.progress import say
from bci_training.recipe import Data
from bci_training.windows import Traits

_BIDS_SUFFIXES = (".edf", ".bdf", ".vhdr", ".set", ".fif")


@dataclass(frozen=True)
class Corpus:
    runs: list[Run]
    """By person, and then in time order."""
    traits: dict[str, Traits]


def find_corpus(data: Data, folder: Path) -> Corpus:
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
        runs.sort(key=lambda run: _natural(run.path.as_posix()))
    runs.sort(key=lambda run: _natural(run.person))
    people = list(dict.fromkeys(run.person for run in runs))
    if unknown := set(data.people) - set(people):
        raise BciError(f"data.people names {sorted(unknown)}, but there are {', '.join(people)}.")
    chosen = [person for person in people if person in (data.people or people)][: data.max_people]
    runs = [run for run in runs if run.person in chosen]
    for warning in runs[0].open().warnings:
        say(f"Warning: {warning}")
    return Corpus(runs, traits | dict(data.traits))


def _matching_runs(data: Data, folder: Path) -> list[Run]:
    found = (
        path.relative_to(folder).as_posix()
        for top in folder.iterdir()  # Listed apart, as `rglob` doesn't enter linked folders.
        for path in (top, *top.rglob("*"))
        if path.is_file() and not path.name.startswith(".")
    )
    names = sorted(found, key=_natural)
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
    return list(runs.values())


def _bids_runs(data: Data, folder: Path) -> list[Run]:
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


def _natural(text: str) -> list[str | int]:
    """A key by which run 2 comes before run 10."""
    return [int(part) if i % 2 else part for i, part in enumerate(re.split(r"(\d+)", text))]
