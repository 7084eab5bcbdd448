"""A snapshot is what a session has learnt, as named arrays. It may come from a damaged file."""

import io

import numpy as np

from bci_server.errors import BciError
from bci_server.pipeline.data import Array

DETECTOR = "detector."
"""Begins the keys that owe nothing to a model, and so suit a session with any model or none."""
SESSION_ONLY = f"{DETECTOR}session."
"""Begins those that a recording or a resumed session needs, but that no profile keeps."""
_LARGEST = np.float64(1e100)  # As a plain float, it would overflow beside single precision.


def pack(snapshot: dict[str, Array]) -> bytes:
    """As a NumPy archive of plain arrays."""
    np.savez(buffer := io.BytesIO(), allow_pickle=False, **snapshot)
    return buffer.getvalue()


def unpack(content: bytes) -> dict[str, Array]:
    """Raises ValueError if the archive is damaged."""
    try:
        with np.lib.npyio.NpzFile(io.BytesIO(content), allow_pickle=False) as saved:
            # NumPy stops at an array's last byte, and so may skip the checksum that follows.
            if saved.zip is not None and saved.zip.testzip() is None:
                return dict(saved)
    except Exception as error:  # One changed byte can make zipfile or NumPy raise almost anything.
        raise ValueError("a snapshot is damaged") from error
    raise ValueError("a snapshot is damaged")


def detector_part(snapshot: dict[str, Array]) -> dict[str, Array]:
    return {key: part for key, part in snapshot.items() if key.startswith(DETECTOR)}


def checked(snapshot: dict[str, Array], key: str, shape: tuple[int, ...]) -> Array:
    """One of its arrays, as floats."""
    part = np.asarray(snapshot.get(key))
    if part.shape != shape or part.dtype.kind not in "biuf" or not (abs(part) < _LARGEST).all():
        raise BciError(
            f"The profile's {key} is damaged, or is for other classes or features. Load it with "
            "the model and settings that it was saved with, or save it again."
        )
    return part.astype(float)
