"""EDF, BDF and GDF."""

import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from bci_server.pipeline.channels import position
from bci_server.pipeline.stream import Array, Marker
from bci_server.sources.base import SourceOptions
from bci_server.sources.files.paths import Guard
from bci_server.sources.files.raw import raw_contents
from bci_server.sources.files.recording import Contents, ReadError

_ANNOTATIONS = ("EDF Annotations", "BDF Annotations")


@dataclass(frozen=True)
class _Header:
    """What MNE reads past: the stated length, the units as written, and the pauses of EDF+D."""

    discontinuous: bool
    n_records: int
    labels: list[str]
    units: list[str]
    samples: list[int]
    """Each signal's samples in one record."""
    width: int
    """Bytes in one sample."""

    def offset(self, record: int, signal: int = 0) -> int:
        before = record * sum(self.samples) + sum(self.samples[:signal])
        return 256 * (len(self.labels) + 1) + self.width * before


def read(path: Path, options: SourceOptions, guard: Guard) -> Contents:
    from mne.io import read_raw_bdf, read_raw_edf

    header = _read_header(path)
    size, stated = path.stat().st_size, header.offset(header.n_records)
    if size < stated:
        raise ReadError(f"it is truncated, to {size:,} of {stated:,} bytes. Copy it again")

    signals = [i for i, label in enumerate(header.labels) if label not in _ANNOTATIONS]
    scalp = [i for i in signals if position(header.labels[i]) is not None]
    rates = {header.samples[i] for i in scalp or signals}
    # MNE raises every signal to the fastest one's rate, so a fast ECG would resample the EEG.
    faster = [header.labels[i] for i in signals if header.samples[i] > max(rates)]
    reader = read_raw_bdf if header.width == 3 else read_raw_edf
    raw = reader(path, exclude=faster, preload=len(rates) > 1, encoding="latin1", verbose="error")

    units = [header.units[i] for i in signals if header.labels[i] not in faster]
    contents = _as_written(raw, path, units)
    if not header.discontinuous:
        return replace(contents, markers=[_as_utf8(marker) for marker in contents.markers])
    onsets, markers = _read_annotations(path, header)
    per_record, sfreq = max(rates), raw.info["sfreq"]

    def clock(samples: Array) -> Array:
        return np.asarray(onsets[samples // per_record] + samples % per_record / sfreq)

    return replace(contents, clock=clock, markers=markers)


def read_gdf(path: Path, options: SourceOptions, guard: Guard) -> Contents:
    from mne.io import read_raw_gdf

    raw = read_raw_gdf(path, verbose="error")
    return _as_written(raw, path, [""] * len(raw.ch_names))


def _as_written(raw: Any, path: Path, units: list[str]) -> Contents:
    """MNE takes a unit that it doesn't know for volts. Undo its scaling, and let wiring judge."""
    gains = raw._raw_extras[0]["units"]
    known = {1e-6: "uV", 1e-3: "mV"}
    units = [known.get(gain, unit) for gain, unit in zip(gains, units, strict=True)]
    # MNE calls every signal EEG, which would hide what a label such as `ECG II` says.
    types = ["" if kind == "eeg" else kind for kind in raw.get_channel_types()]
    return raw_contents(raw, path.name, types, units, 1 / gains)


def _read_header(path: Path) -> _Header:
    with path.open("rb") as file:
        fixed = file.read(256)
        if not fixed.startswith((b"0 ", b"\xffBIOSEMI")):
            raise ReadError("it doesn't begin as an EDF or BDF file does")
        n = int(fixed[252:256]) if len(fixed) == 256 else 1
        rest = file.read(256 * n)
    if len(rest) < 256 * n:
        raise ReadError("it is truncated, within its header. Copy it again")

    def field(start: int, width: int) -> list[str]:
        cells = (rest[start * n + i * width :][:width] for i in range(n))
        return [cell.strip().decode("latin-1") for cell in cells]

    return _Header(
        discontinuous=fixed[195:197] == b"+D",
        n_records=int(fixed[236:244].strip(b"\0")),
        labels=field(0, 16),
        units=field(96, 8),
        samples=[int(count.strip("\0")) for count in field(216, 8)],
        width=3 if fixed[0] == 0xFF else 2,
    )


def _read_annotations(path: Path, header: _Header) -> tuple[Array, list[Marker]]:
    """When each record began, and the markers, which MNE would cut off at the summed length."""
    signals = [i for i, label in enumerate(header.labels) if label in _ANNOTATIONS]
    entry = re.compile(rb"([+-][\d.]+)(?:\x15([\d.]+))?\x14([^\0]*)")
    onsets: list[float] = []
    markers: list[Marker] = []
    with path.open("rb") as file:
        while header.offset(len(onsets) + 1) <= path.stat().st_size:
            entries = []
            for signal in signals:
                file.seek(header.offset(len(onsets), signal))
                entries += entry.findall(file.read(header.width * header.samples[signal]))
            if not entries:
                raise ReadError(f"it is discontinuous, and record {len(onsets) + 1} has no time")
            onsets.append(float(entries[0][0]))
            markers += [
                Marker(float(onset) - onsets[0], text.decode(errors="replace"), float(length or 0))
                for onset, length, texts in entries
                for text in texts.split(b"\x14")
                if text
            ]
    return np.array(onsets) - onsets[0], markers


def _as_utf8(marker: Marker) -> Marker:
    """EDF+ prescribes UTF-8, but many recorders write Latin-1."""
    try:
        return replace(marker, text=marker.text.encode("latin-1").decode())
    except UnicodeError:
        return marker
