"""A session's recordings through the serving front end, once, and from then on from the cache."""

import contextlib
import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from bci_server.errors import BciError
from bci_server.pipeline.adaptation.labels import SLACK, Cue, Labels
from bci_server.pipeline.data import Marker, Window
from bci_server.pipeline.model.spec import Preprocessing, Trial
from bci_server.pipeline.preprocessing.frontend import Frontend
from bci_training.data import cache
from bci_training.data.probe import Probe
from bci_training.data.runs import Run
from bci_training.windows import Windows


@dataclass(frozen=True)
class Cutting:
    """All that decides which windows a recording gives."""

    preprocessing: Preprocessing
    trial: Trial
    classes: tuple[str, ...]
    labels: Mapping[str, str]
    step: float | None = None
    unlabelled: bool = False
    swaps: Mapping[str, str] | None = None
    """Classes that stand in for others, in a mirrored copy."""

    @functools.cached_property
    def key(self) -> str:
        """Changes with these settings, and with what the front end makes of a fixed signal."""
        found = self.cut([Probe(self.preprocessing, [*self.classes, *self.labels], taken_off=True)])
        # Roughly, since the last digits change with the order of a sum.
        sizes = [f"{size:.3g}" for size in np.abs(found.data.cumsum(axis=3)).mean(axis=(1, 2, 3))]
        columns = found.start.round(3), found.labels, found.quality, found.present
        return cache.key(self, sizes, [column.tolist() for column in columns])

    def windows(self, runs: Sequence[Run], copy: str = "", cap: Sequence[str] = ()) -> Windows:
        """The runs as one session, mapped from disk."""
        files = [run.identity() for run in runs]
        key = cache.key(self.key, runs, files, copy, cap)

        def build(folder: Path) -> None:
            windows = self.cut(runs, copy, cap)
            for column in fields(windows):
                np.save(folder / column.name, getattr(windows, column.name), allow_pickle=False)

        return _open(cache.entry(key, build))

    def cut(
        self,
        runs: Sequence[Run | Probe],
        copy: str = "",
        cap: Sequence[str] = (),
        marker_offset: float = 0.0,
    ) -> Windows:
        frontend = None
        kept: list[tuple[Window, Cue | None, int]] = []
        trials: dict[tuple[int, Cue], int] = {}
        for number, run in enumerate(runs):
            layout, items = run.play(cap)
            frontend = frontend or Frontend(self.preprocessing, layout, self.step, marker_offset)
            frontend.rewind(layout)
            labels = Labels(self.classes, self.labels, self.trial)
            periods: list[Marker] = []
            for output in (output for item in items for output in frontend.stream(item)):
                if isinstance(output, Marker):
                    labels.add(output)
                    periods += [output] * (output.duration > 0)
                elif isinstance(output, Window):
                    if cue := labels.of(output):
                        kept.append((output, cue, trials.setdefault((number, cue), len(trials))))
                    elif self.unlabelled:
                        kept.append((self._named(output, periods), None, -1))

        def column(name: str, dtype: Any, *shape: int) -> Any:
            values = [getattr(window, name) for window, _, _ in kept]
            return np.array(values, dtype).reshape(len(kept), *shape)

        swaps = self.swaps or {}
        index = {name: self.classes.index(swaps.get(name, name)) for name in self.classes}
        tmin = self.preprocessing.tmin if self.preprocessing.trigger else 0.0
        return Windows(
            data=column("data", np.float32, *self.preprocessing.shape),
            labels=np.array([index[c.label] if c else -1 for _, c, _ in kept], np.int64),
            trials=np.array([trial for _, _, trial in kept], np.int64),
            since_cue=np.array([w.start - c.time + tmin if c else np.nan for w, c, _ in kept]),
            start=column("start", float),
            markers=np.array([window.marker or "" for window, _, _ in kept], str),
            quality=column("quality", str),
            present=column("present", np.float32, len(self.preprocessing.channels)),
            people=np.full(len(kept), runs[0].person),
            sessions=np.full(len(kept), runs[0].session),
            copies=np.full(len(kept), copy),
        )

    def _named(self, window: Window, periods: list[Marker]) -> Window:
        """With the text of a marker that spans it as a cue would, though it names no class."""
        for marker in periods[-2:]:  # The newest may have come ahead of this window.
            start, end = marker.time + self.trial.start, marker.time + marker.duration
            if window.marker is None and start - SLACK <= window.start < window.end <= end + SLACK:
                return replace(window, marker=marker.text)
        return window


def require_classes(classes: Sequence[str], sessions: Sequence[Windows], runs: list[Run]) -> None:
    """Refuse data in which a class has no window to learn from."""
    labelled = {int(label) for s in sessions for label in np.unique(s.labels)}
    usable = {int(label) for s in sessions for label in np.unique(s.labels[s.quality != "bad"])}
    if missing := [name for label, name in enumerate(classes) if label not in labelled]:
        texts = sorted({marker.text for marker in runs[0].open().markers})
        raise BciError(
            f"No window to train on is labelled {' or '.join(missing)}, and each class needs one. "
            f"'{runs[0].path.name}' has the markers {texts[:12]}: map markers to classes with "
            "`labels`, and check that a trial is long enough to hold a window."
        )
    if spoilt := [name for label, name in enumerate(classes) if label not in usable]:
        raise BciError(
            f"Every window of {' and '.join(spoilt)} has bad quality. Check the recordings' unit "
            "and channels with `bci check`, and the model's `reject` threshold."
        )


@functools.cache  # Every fold gets the same object, so features made of it can be kept too.
def _open(folder: Path) -> Windows:
    _allow_open_files()
    return Windows(
        np.asarray(np.load(folder / "data.npy", mmap_mode="r")),
        *(np.load(folder / f"{column.name}.npy") for column in fields(Windows)[1:]),
    )


@functools.cache
def _allow_open_files() -> None:
    """Each mapping holds a file open, and macOS allows 256 unless asked. Windows has no limit."""
    with contextlib.suppress(ImportError, ValueError):
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, 4096), hard))
