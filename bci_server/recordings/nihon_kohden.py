"""Nihon Kohden: samples in `.EEG`, the electrodes' names in `.21E`, and events in `.LOG`.

It is read here and not by MNE, which misses companions in lower case, assumes names that may swap
left and right, can't read across a pause in parts, and sees one channel in an EEG-1200A's file.
"""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import accumulate
from pathlib import Path
from typing import BinaryIO

import numpy as np
from charset_normalizer import from_bytes

from bci_server.pipeline.data import Array, Marker
from bci_server.recordings.paths import PathGuard
from bci_server.recordings.raw import JOINS, distinct, joined
from bci_server.recordings.recording import (
    BLOCK,
    MAX_HEADER,
    Contents,
    ReadError,
    parse_date,
    read_small,
)
from bci_server.sources.base import SourceOptions
from bci_server.sources.description import Description
from bci_server.sources.markers import marker_text
from bci_server.text import decode_text

# The recording computer's code page is often Japanese. Latin-1 keeps any other's texts apart.
_ENCODINGS = ["utf_8", "cp1252", "cp932", "latin_1"]
_STEP = 6399.902 / 65535  # Microvolts in one count of an electrode.
_NOT_ELECTRODES = range(37, 100)  # The codes of references, DC inputs and marks.
_DC_INPUTS = (*range(42, 74), 76, 77)
_DC_STEP = 24_005_460 / 65535
_RUN = b"\x01TIME"  # How a run's header begins.
_ENTRY = 45  # Bytes in an entry of the log.
_SUB_LOGS = 22  # The log's blocks from this one on add to the entries of those before it.


@dataclass(frozen=True)
class _Run:
    """Samples recorded without a pause."""

    sfreq: int
    codes: tuple[int, ...]
    """Each channel's electrode, as the .21E numbers it."""
    start: int
    n_samples: int

    @property
    def width(self) -> int:
        """The 16-bit words in a sample, of which the last is the state of the event buttons."""
        return len(self.codes) + 1

    @property
    def end(self) -> int:
        return self.start + 2 * self.width * self.n_samples


def is_nihon_kohden(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(4).startswith((b"EEG-", b"QI-", b"DAE-"))


def read(path: Path, options: SourceOptions, guard: PathGuard) -> Contents:
    if not is_nihon_kohden(path):
        raise ReadError("it is not from Nihon Kohden. If it is BrainVision's, give the .vhdr file")
    names_file, log = (guard.companion(path.with_suffix(s), False) for s in (".21E", ".LOG"))
    runs = _runs(path)
    sfreq, codes = float(runs[0].sfreq), runs[0].codes
    names = _names(names_file) if names_file.is_file() else {}
    if not (names or options.channels or options.rename):
        raise ReadError(
            f"its electrodes are named in '{names_file.name}', which is missing or empty, and "
            "systems differ in whether left or right comes first. Put it in the same folder, or "
            f"name all {len(codes)} channels with `channels`"
        )
    description = Description(
        name=path.name,
        sfreq=sfreq,
        labels=distinct([names.get(code) or f"#{code}" for code in codes]),
        types=tuple("misc" if code in _NOT_ELECTRODES else "" for code in codes),
        units=("uV",) * len(codes),
        manufacturer="Nihon Kohden",
        gains=tuple(_DC_STEP if code in _DC_INPUTS else _STEP for code in codes),
    )

    def blocks() -> Iterator[Array]:
        for run in runs:
            for at in range(0, run.n_samples, BLOCK):
                count = min(BLOCK, run.n_samples - at) * run.width
                words = np.fromfile(path, "<u2", count, offset=run.start + 2 * at * run.width)
                yield words.reshape(-1, run.width).T[:-1] - 3200 / _STEP

    *pauses, n_samples = accumulate(run.n_samples for run in runs)
    notes, warnings = [Marker(sample / sfreq, JOINS[0]) for sample in pauses], []
    if log.is_file():
        notes += [note for note in _log(log) if note.time * sfreq <= n_samples]
    else:
        warnings.append(f"The log '{log.name}' is missing, so there are no markers.")
    markers, clock = joined(notes, sfreq, n_samples)
    started = np.fromfile(path, "S14", 1, offset=0x40).item().decode("latin-1")
    date = parse_date(started, "%Y%m%d%H%M%S")
    return Contents(description, n_samples, blocks, markers, clock, warnings=warnings, date=date)


def _runs(path: Path) -> list[_Run]:
    with path.open("rb") as file:
        is_extended = file.read(7) == b"EEG-120" and _number(file, 0x3EE, 4)
        runs = _extended_runs(file) if is_extended else list(_plain_runs(file))
    if not runs:
        raise ReadError("it holds no samples")
    if max(run.end for run in runs) > path.stat().st_size:
        raise ReadError("it is truncated. Copy it again")
    if len({(run.sfreq, run.codes) for run in runs}) > 1:
        raise ReadError("its channels or its rate change after a pause. Export each part as EDF")
    return runs


def _plain_runs(file: BinaryIO) -> Iterator[_Run]:
    """The file's header lists control blocks, and each of those lists runs."""
    for control in _addresses(file, 0x91):
        for at in _addresses(file, control + 17):
            sfreq, count = _number(file, at + 26, 2) & 0x3FFF, _number(file, at + 38, 1)
            codes = tuple(_number(file, at + 39 + 10 * row, 1) for row in range(count))
            tenths = _number(file, at + 28, 4)
            yield _Run(sfreq, codes, at + 39 + 10 * count, tenths * sfreq // 10)


def _extended_runs(file: BinaryIO) -> list[_Run]:
    """An EEG-1200 keeps a dummy run in the usual place, and the real ones in an extension."""
    controls = list(_addresses(file, _number(file, 0x3EE, 4) + 17))
    at, runs = _number(file, controls[0] + 20, 4), []
    # Only the first run's address has a known place. Each later one follows the one before.
    while file.seek(at) and file.read(len(_RUN)) == _RUN:
        sfreq, count = _number(file, at + 40, 4), _number(file, at + 68, 2)
        codes = tuple(_number(file, at + 72 + 10 * row, 2) for row in range(count))
        tenths = _number(file, at + 44, 4)
        runs.append(_Run(sfreq, codes, at + 72 + 10 * count, tenths * sfreq // 10))
        at = runs[-1].end
    listed = sum(_number(file, control + 18, 2) for control in controls)
    if len(runs) < max(listed, 1) or not all(run.n_samples for run in runs):
        raise ReadError("this layout of an EEG-1200's file isn't known. Export it as EDF")
    return runs


def _addresses(file: BinaryIO, at: int) -> Iterator[int]:
    """A list of blocks: their count, and then 20 bytes for each that begin with its address."""
    return filter(None, [_number(file, at + 1 + 20 * n, 4) for n in range(_number(file, at, 1))])


def _number(file: BinaryIO, at: int, size: int) -> int:
    file.seek(at)
    if len(content := file.read(size)) < size:
        raise ReadError(f"'{Path(file.name).name}' is truncated. Copy it again")
    return int.from_bytes(content, "little")


def _names(path: Path) -> dict[int, str]:
    """By code, from lines such as `0004=C4` in the sections on electrodes and references."""
    text = decode_text(read_small(path, MAX_HEADER))
    sections = re.findall(r"\[(?:ELECTRODE|REFERENCE)\](.*?)(?=^\[|\Z)", text, re.I | re.M | re.S)
    entries = re.findall(r"^(\d+) *=(.*)", "\n".join(sections), re.MULTILINE)
    return {int(code): name.strip() for code, name in entries}


def _log(path: Path) -> list[Marker]:
    """An entry is 20 bytes of text and `hhmmss`, counted in recorded time, without the pauses.

    Its entry in the sub-log, if there is one, has 20 more bytes of text and the microseconds.
    """
    times, texts = [], []
    with path.open("rb") as file:
        count = _number(file, 0x91, 1)
        for block in range(count):
            entries = _entries(file, block)
            more = _entries(file, _SUB_LOGS + block) if count < _SUB_LOGS else []
            if len(more) != len(entries):
                more = [b""] * len(entries)
            for entry, rest in zip(entries, more, strict=True):
                hours, minutes, seconds = (int(entry[at : at + 2]) for at in (20, 22, 24))
                fraction = int(rest[24:30]) / 1e6 if rest[24:30].isdigit() else 0
                times.append(3600 * hours + 60 * minutes + seconds + fraction)
                texts.append((entry[:20] + rest[:20]).partition(b"\0")[0].replace(b"\n", b" "))
    # All at once, since one entry is too short to tell its code page.
    text = from_bytes(b"\n".join(texts), cp_isolation=_ENCODINGS, threshold=math.inf).best()
    lines = str(text).split("\n")
    return [Marker(t, marker_text(line)) for t, line in zip(times, lines, strict=False) if line]


def _entries(file: BinaryIO, block: int) -> list[bytes]:
    if not (at := _number(file, 0x92 + 20 * block, 4)):
        return []
    count = _number(file, at + 18, 1)
    file.seek(at + 20)
    return [file.read(_ENTRY) for _ in range(count)]
