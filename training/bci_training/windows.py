"""Training data as a method sees it: the serving pipeline's windows, session by session."""

import mmap
from collections.abc import Callable, Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Self

import numpy as np

from bci_server.pipeline.data import Array
from bci_server.pipeline.model.spec import Preprocessing, Spec

Traits = Mapping[str, str | float]
FULL_COPIES = ("reversed", "mirrored", "dropout")


@dataclass(frozen=True, eq=False)
class Windows:
    """Arrays with one row for each window. Index it to take rows of them all."""

    data: Array
    """Shape (n, n_bands, n_channels, n_samples), float32 and read-only; or features made of it."""
    labels: Array
    """Index into the classes, or -1 between trials."""
    trials: Array
    """Numbers the cues within a session, or -1 between trials."""
    since_cue: Array
    """Seconds from the cue to the window's start, or NaN between trials."""
    start: Array
    """Seconds from the start of the window's file."""
    markers: Array
    """The text that triggered a marker-locked window, or spans an unlabelled one; else empty."""
    quality: Array
    """`good`, `degraded` or `bad`."""
    present: Array
    """Shape (n, n_channels): 1 where measured, 0 where interpolated."""
    people: Array
    sessions: Array
    copies: Array
    """Empty for the recording as it is; else the reduced cap's name, or one of `FULL_COPIES`."""

    @property
    def caps(self) -> Array:
        """The reduced cap's name, or empty."""
        return np.where(np.isin(self.copies, FULL_COPIES), "", self.copies)

    def __len__(self) -> int:
        return len(self.labels)

    def __getitem__(self, rows: Array | slice) -> Self:
        return type(self)(*(getattr(self, column.name)[rows] for column in fields(self)))

    def release(self) -> None:
        """Give back the memory of `data` that is mapped from disk. It can still be read."""
        mapping = getattr(self.data.base, "base", None)
        if isinstance(mapping, mmap.mmap) and hasattr(mmap, "MADV_DONTNEED"):
            mapping.madvise(mmap.MADV_DONTNEED)

    @classmethod
    def concatenate(cls, parts: Sequence[Self]) -> Self:
        columns = ([getattr(part, column.name) for part in parts] for column in fields(cls))
        return cls(*map(np.concatenate, columns))


@dataclass(frozen=True)
class TrainingData:
    """Everything that a method may learn from."""

    spec: Spec
    sessions: Sequence[Windows]
    """Each in time order, and mapped from disk: it takes memory only while it is read."""
    seed: int = 0
    traits: Mapping[str, Traits] = field(default_factory=dict)
    """What is known of each person, such as age and sex."""
    loader: Callable[[Preprocessing, Collection[str]], Sequence[Windows]] | None = None
    memo: dict[tuple[Hashable, Windows], Windows] = field(default_factory=dict)
    user: str | None = None
    """The person whom the model is for, if some of their own sessions are here."""

    @property
    def people(self) -> list[str]:
        return list(dict.fromkeys(str(session.people[0]) for session in self.sessions))

    def only(self, people: Collection[str]) -> Self:
        return replace(self, sessions=[s for s in self.sessions if s.people[0] in people])

    def reprocessed(self, preprocessing: Preprocessing) -> Self:
        """The same recordings through other preprocessing, such as fewer channels."""
        if self.loader is None:
            raise ValueError("These windows didn't come from recordings.")
        spec = self.spec.model_copy(update={"preprocessing": preprocessing})
        return replace(self, spec=spec, sessions=self.loader(preprocessing, self.people))

    def stack(
        self, reduce: Callable[[Windows], Array] | None = None, key: Hashable = None
    ) -> Windows:
        """Every labelled window that isn't bad, in memory.

        `reduce` turns one whole session into a row of features for each window, which then stand in
        for `data`. If it depends on nothing that was fitted, give a `key` that names it and its
        settings, and it runs once for all folds.
        """
        parts = []
        for session in self.sessions:
            part = self.memo.get((key, session))
            if part is None:
                part = replace(session, data=reduce(session)) if reduce else session
                part = part[(part.labels >= 0) & (part.quality != "bad")]
                session.release()
                if key is not None:
                    self.memo[key, session] = part
            parts.append(part)
        return Windows.concatenate(parts)
