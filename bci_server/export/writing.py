"""Where each recording's export goes, and writing it there."""

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from bci_server.errors import BciError
from bci_server.export.placing import place
from bci_server.export.raw import session_file, to_raw
from bci_server.fileio import WriteError, write_file
from bci_server.recordings import Recording
from bci_server.recordings.exported import (
    parse_session_file,
    read_session_file,
    session_path,
    sha256,
)
from bci_server.recordings.paths import PathGuard
from bci_server.recordings.recording import reading


@dataclass(frozen=True)
class Export:
    recording: Recording
    participant: str
    folder: Path
    path: Path
    """The file that a reader opens."""
    bids_path: Any = None

    def write(self, mains: float | None) -> list[str]:
        """Returns warnings."""
        placed = place(self.recording)
        raw = to_raw(self.recording, placed, self.participant, mains)
        try:
            self.folder.mkdir(mode=0o700, parents=True, exist_ok=True)  # It is someone's EEG.
            if self.bids_path:
                files = self._write_bids(raw)
            else:
                files = raw.save(self.path, fmt="double", overwrite=True, verbose="error")
        except OSError as error:
            raise WriteError(self.path, error.strerror) from None
        digests = {file.name: sha256(file) for file in files if file.is_file()}
        stored = session_file(self.recording, placed, self.participant, digests)
        path = session_path(self.path)
        assert path  # Its name is one of ours.
        write_file(path, stored.model_dump_json().encode(), replace=True)
        unknown = f"'{self.recording.name}' shows no clear mains hum. Give --mains 50 or 60."
        return [] if raw.info["line_freq"] else [unknown]

    def _write_bids(self, raw: Any) -> list[Path]:
        from mne_bids import update_sidecar_json, write_raw_bids

        target = self.bids_path
        write_raw_bids(
            raw, target, format="BrainVision", allow_preload=True, overwrite=True, verbose="error"
        )
        # mne-bids would name the file format's maker as the amplifier's.
        said = {"SoftwareFilters": "n/a", "Manufacturer": "n/a"}
        if amplifier := self.recording.layout.amplifier:
            said["ManufacturersModelName"] = amplifier
        update_sidecar_json(target.copy().update(extension=".json"), said, verbose="error")
        stem = self.path.name.removesuffix("eeg.vhdr")
        endings = ("eeg.vhdr", "eeg.eeg", "events.tsv", "channels.tsv")
        return [self.path.with_name(stem + ending) for ending in endings]


def to_fif(recording: Recording, folder: Path, participant: str | None) -> Export:
    stem = Path(recording.name).name.rpartition(".")[0]
    return Export(recording, _code(recording, participant), folder, folder / f"{stem}_raw.fif")


def to_bids(recording: Recording, root: Path, participant: str | None, task: str | None) -> Export:
    """A day is a session. Its recordings are named by their time, so any order of export works."""
    if not (find_spec("mne_bids") and find_spec("pybv")):
        raise BciError(
            "BIDS needs more packages. Install them with `pip install 'bci-server[bids]'`."
        )
    from mne_bids import BIDSPath

    header, code = recording.header, _code(recording, participant)
    if not (subject := _label(code.removeprefix("sub-"))):
        raise BciError(
            f"'{recording.name}' has no participant's code that BIDS can use. "
            "Give one with `participant`, in English letters and digits."
        )
    # Other programs' files may all bear one time, as a public data set's do.
    date, stem = recording.date, _label(Path(recording.name).stem)
    usual = (header.task.kind if header.task else header.model) if header else ""
    path = BIDSPath(
        subject=subject,
        session=f"{date:%Y%m%d}" if date else None,
        task=_label(task or usual) or "unnamed",
        acquisition=f"{date:%H%M%S}" if header and date else stem or None,
        datatype="eeg",
        suffix="eeg",
        extension=".vhdr",
        root=root,
    )
    return Export(recording, code, root, path.directory / path.basename, path)


def check(exports: Sequence[Export], force: bool) -> None:
    """Refuse before anything is written. Only an export that nobody has edited is replaced."""
    paths: dict[Path, Export] = {}
    people: dict[str, str] = {}
    for each in exports:
        if (other := paths.setdefault(each.path, each)) is not each:
            raise BciError(
                f"'{other.recording.name}' and '{each.recording.name}' would both be written to "
                f"'{each.path}'. Leave one out, or export them to different folders."
            )
        subject = each.bids_path.subject.lower() if each.bids_path else each.participant
        if subject not in people:
            people[subject] = _exported_code(each) or each.participant
        if (code := people[subject]) != each.participant:
            raise BciError(
                f"'{code}' and '{each.participant}' would be one person in BIDS. "
                "Export one apart, with `participant` for another code, or for the same."
            )
        if not os.path.lexists(each.path):
            continue
        with reading(str(each.path)):
            stored = read_session_file(each.path, PathGuard())
        if not (stored and stored.fits(each.path.parent, PathGuard())):
            raise BciError(
                f"'{each.path}' exists, and is edited or no export of ours, so it is never "
                "overwritten. Move it, or give another folder."
            )
        if not force:
            raise BciError(f"'{each.path}' exists. Give another folder, or --force to replace it.")


def _exported_code(export: Export) -> str | None:
    """The code of whoever has this export's subject in the data set already."""
    if not (target := export.bids_path):
        return None
    for path in sorted(Path(target.root, "sourcedata").glob("sub-*_session.json")):
        if path.name.lower().startswith(f"sub-{target.subject.lower()}_"):
            with reading(str(path)):
                return parse_session_file(path).participant
    return None


def _code(recording: Recording, given: str | None) -> str:
    return given or recording.participant_code or ""


def _label(text: str) -> str:
    return re.sub("[^A-Za-z0-9]", "", text)
