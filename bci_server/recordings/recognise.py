"""Tells whether a file may hold a recording, so that no output takes its place."""

import re
from pathlib import Path

from bci_server.recordings import SUFFIXES

_TABLES = (".csv", ".tsv", ".txt")
_COMPANIONS = (".vmrk", ".amrk", ".21e", ".pnt", ".log", "events.tsv", "channels.tsv", "eeg.json")
# The formats that are left to MNE. Some have headers of plain text.
_OTHERS = (
    ".asc", ".bin", ".cdt", ".cef", ".cnt", ".con", ".dap", ".data", ".dpa", ".hdr", ".lay",
    ".mat", ".nedf", ".ns3", ".nxe", ".rs3", ".snirf", ".sqd",
)  # fmt: skip
FOLDER_FORMATS = (".mff", ".ds")
_HEAD = 2**18  # Bytes to judge by.
_FEWEST_SAMPLES = 100


def may_be_recording(path: Path) -> bool:
    """Errs towards yes: a recording that is damaged, or needs options to open, is still one."""
    with path.open("rb") as file:
        head = file.read(_HEAD)
    name = path.name.lower()
    if not head or name.endswith(".onnx"):
        return False
    if name.endswith(_COMPANIONS) or b"\0" in head or path.parent.suffix in FOLDER_FORMATS:
        return True
    if has_recording_suffix(path):
        return True
    # Our own tables of results are mostly numbers too.
    is_ours = head.startswith((b"file,", b"<!"))
    return not is_ours and sum(map(_count_samples, head.splitlines())) >= _FEWEST_SAMPLES


def has_recording_suffix(path: Path) -> bool:
    """Of a format other than a table."""
    name = path.name.lower()
    return not name.endswith(_TABLES) and name.endswith((*SUFFIXES, *_OTHERS))


def _count_samples(line: bytes) -> int:
    """The numbers in a line, unless it is mostly words."""
    is_numeric = len(re.findall(rb"\d", line)) > len(re.findall(rb"[A-Za-z]", line))
    return len(re.findall(rb"[\d.]+", line)) if is_numeric else 0
