"""BCI2000's `.dat`. MNE's reader drops the channels' names and gains, and holds every sample."""

import re
from collections.abc import Iterator
from pathlib import Path
from urllib.parse import unquote

import numpy as np

from bci_server.pipeline.data import Array
from bci_server.recordings import mne_formats
from bci_server.recordings.paths import PathGuard
from bci_server.recordings.recording import BLOCK, MAX_HEADER, Contents, ReadError
from bci_server.sources.base import SourceOptions
from bci_server.sources.description import Description
from bci_server.sources.units import microvolts
from bci_server.text import decode_text

_DTYPES = {"int16": "<i2", "int32": "<i4", "float32": "<f4"}
_CUES = ("StimulusCode", "TargetCode")  # The states that stimulus and cursor tasks set.


def is_bci2000(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(9).startswith((b"BCI2000V", b"HeaderLen"))


def read(path: Path, options: SourceOptions, guard: PathGuard) -> Contents:
    if not is_bci2000(path):
        return mne_formats.read_other(path, options, guard)
    with path.open("rb") as file:
        sizes = dict(re.findall(r"(\w+)=\s*(\S+)", decode_text(file.readline(1024))))
        if (start := int(sizes["HeaderLen"])) > MAX_HEADER:
            raise ReadError(f"its header is too large, at {start:,} bytes")
        header = decode_text(file.read(max(0, start - file.tell())))
    n = int(sizes["SourceCh"])
    values = "values", _DTYPES[sizes.get("DataFormat", "int16")], (n,)
    sample = np.dtype([values, ("states", "u1", (int(sizes["StatevectorLen"]),))])
    n_samples, rest = divmod(path.stat().st_size - start, sample.itemsize)
    if rest or n_samples < 0:
        raise ReadError("it is truncated. Copy it again")

    gains = [_gain(text) for text in _list(header, "SourceChGain", n)]
    offsets = [float(text) for text in _list(header, "SourceChOffset", n)] or [0.0] * n
    cues = (re.search(rf"^{name} (\d+) \d+ (\d+) (\d+)", header, re.MULTILINE) for name in _CUES)
    cue = next(filter(None, cues), None)

    def blocks() -> Iterator[Array]:
        with path.open("rb") as file:
            file.seek(start)
            while content := file.read(BLOCK * sample.itemsize):
                samples = np.frombuffer(content, sample)
                codes = _state(samples["states"], cue) if cue else np.zeros(len(samples))
                yield np.vstack([((samples["values"] - offsets) * (gains or 1)).T, codes])

    rate = re.search(r"\bSamplingRate=\s*([\d.]+)(k?)", header)
    if not rate:
        raise ReadError("its header has no SamplingRate")
    names = _list(header, "ChannelNames", n)
    description = Description(
        name=path.name,
        sfreq=float(rate[1]) * (1000 if rate[2] else 1),
        labels=(*(names or map(str, range(1, n + 1))), "StimulusCode"),
        units=("uV" if gains else "",) * n,
    )
    return Contents(description, n_samples, blocks)


def _list(header: str, name: str, count: int) -> list[str]:
    """A list's first `count` values, or none. It begins with its length, or labels in braces."""
    found = re.search(rf"\b{name}=\s*(?:(\d+)|\{{([^}}]*)\}})(.*)", header)
    if not found or (int(found[1]) if found[1] else len(found[2].split())) < count:
        return []
    values = [unquote(value) for value in found[3].split()[:count]]
    return [] if "auto" in values else values


def _gain(text: str) -> float:
    """Microvolts for each step, from `0.1` or `0.1muV`."""
    unit = re.sub(r"^[-+\d.]+([eE][-+]?\d+)?", "", text)
    return float(text.removesuffix(unit)) * (microvolts(unit) or 1)


def _state(vectors: Array, definition: re.Match[str]) -> Array:
    """One state's values. It is defined by its length in bits, and its first byte and bit."""
    length, byte, bit = map(int, definition.groups())
    bits = np.unpackbits(vectors, axis=1, bitorder="little")[:, 8 * byte + bit :][:, :length]
    return np.asarray(bits @ 2.0 ** np.arange(length))
