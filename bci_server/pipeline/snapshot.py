"""A snapshot is what a session has learnt, as named arrays. It may come from a damaged file."""

import numpy as np

from bci_server.errors import BciError
from bci_server.pipeline.data import Array

_LARGEST = np.float64(1e100)  # As a plain float, it would overflow beside single precision.


def checked(snapshot: dict[str, Array], key: str, shape: tuple[int, ...]) -> Array:
    """One of its arrays, as floats."""
    part = np.asarray(snapshot.get(key))
    if part.shape != shape or part.dtype.kind not in "biuf" or not (abs(part) < _LARGEST).all():
        raise BciError(
            f"The profile's {key} is damaged, or is for other classes or features. Load it with "
            "the model and settings that it was saved with, or save it again."
        )
    return part.astype(float)
