"""The header of an EDF or BDF file, and where it puts each signal's samples."""

from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

import numpy as np

from bci_server.pipeline.data import Array
from bci_server.recordings.recording import ReadError, parse_date
from bci_server.text import decode_text

_FIXED = 256  # Bytes that describe the file, and then each signal.
_ANONYMOUS = "01.01.85"  # The standard's date for a file that has none.


@dataclass(frozen=True)
class Signal:
    label: str
    unit: str
    gain: float
    offset: float
    samples: int
    """How many one record holds."""
    start: int
    """Where they begin in a record, in bytes."""


@dataclass(frozen=True)
class Header:
    discontinuous: bool
    n_records: int
    duration: float
    """Seconds in one record."""
    signals: list[Signal]
    width: int
    """Bytes in one sample: 2 in EDF, and 3 in BDF."""
    date: datetime | None

    @property
    def size(self) -> int:
        return _FIXED * (len(self.signals) + 1)

    @property
    def record_size(self) -> int:
        return self.width * sum(signal.samples for signal in self.signals)

    def content(self, records: Array, signal: Signal) -> Array:
        """One signal's bytes, from records of shape (n_records, record_size)."""
        return records[:, signal.start : signal.start + self.width * signal.samples]

    def digital(self, records: Array, signal: Signal) -> Array:
        """One signal's whole numbers, in time order."""
        samples = self.content(records, signal).reshape(-1, self.width)
        if self.width == 2:
            return np.ascontiguousarray(samples).view("<i2")[:, 0].astype(np.int32)
        # Placed in the top bytes of four and shifted back down, they keep their sign.
        words = np.zeros((len(samples), 4), np.uint8)
        words[:, -self.width :] = samples
        return np.asarray(words.view("<i4")[:, 0] >> (32 - 8 * self.width))


def read_header(path: Path) -> Header:
    """The format is told by the first byte, since a BDF is often named `.edf`."""
    with path.open("rb") as file:
        fixed = file.read(_FIXED)
        # Emotiv writes a date where the version, 0, belongs.
        if not (fixed[:1].isdigit() or fixed.startswith(b"\xffBIOSEMI")):
            raise ReadError("it doesn't begin as an EDF or BDF file does")
        n = int(_number(_text(fixed[252:]))) if len(fixed) == _FIXED else 1
        rest = file.read(_FIXED * max(n, 0))
    if len(rest) < _FIXED * n:
        raise ReadError("it is truncated, within its header. Copy it again")

    def field(start: int, width: int) -> list[str]:
        return [_text(rest[start * n + i * width :][:width]) for i in range(n)]

    width = 3 if fixed[0] == 0xFF else 2
    signals, start = [], 0
    columns = (field(at, 8) for at in (96, 104, 112, 120, 128, 216))
    for label, unit, *numbers in zip(field(0, 16), *columns, strict=True):
        low, high, digital_low, digital_high, samples = map(_number, numbers)
        gain = (high - low or 1) / (digital_high - digital_low or 1)
        signals.append(Signal(label, unit, gain, low - gain * digital_low, int(samples), start))
        start += width * int(samples)
    if not start or any(signal.samples < 0 for signal in signals):
        raise ReadError("its header lists no samples")

    size, stated = path.stat().st_size, int(_number(_text(fixed[236:244])))
    if size < (whole := _FIXED * (n + 1) + stated * start):
        raise ReadError(f"it is truncated, to {size:,} of {whole:,} bytes. Copy it again")
    started = _text(fixed[168:184])
    return Header(
        discontinuous=fixed[195:197] == b"+D",
        # A recorder that didn't stop cleanly leaves the count too low, or at -1.
        n_records=(size - _FIXED * (n + 1)) // start,
        duration=_number(_text(fixed[244:252])) or 1.0,
        signals=signals,
        width=width,
        date=None if started.startswith(_ANONYMOUS) else parse_date(started, "%d.%m.%y%H.%M.%S"),
    )


def _text(field: bytes) -> str:
    return decode_text(field).partition("\0")[0].strip()


def _number(text: str) -> float:
    return float(text.replace(",", "."))
