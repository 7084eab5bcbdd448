"""Plays each scored person under each condition, and keeps their events in the folder."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache, partial

from bci_server.pipeline.model.model import Model
from bci_server.pipeline.settings import Settings
from bci_training.data import cache
from bci_training.data.runs import Run
from bci_training.evaluation.folder import Json, Results, read, write
from bci_training.evaluation.playback import play
from bci_training.evaluation.workers import Workers
from bci_training.progress import track


@dataclass(frozen=True)
class Session:
    """One person's recordings, played one way through one fold's model."""

    fold: str
    condition: str
    runs: list[Run]
    settings: Settings
    cap: tuple[str, ...] = ()
    columns: tuple[str, ...] = ()
    """The columns of the results that it counts in, if not just its condition's."""
    rest: tuple[str, ...] = ()

    @property
    def person(self) -> str:
        return self.runs[0].person


def play_sessions(sessions: Sequence[Session], store: Results, run: Workers) -> None:
    """Those whose events are already there, from the same model, files and code, are skipped."""
    code = cache.source_digest("bci_server.pipeline", "bci_server.sources", play.__module__)
    models = {each.fold: store.path(each.fold, "model.onnx").read_bytes() for each in sessions}
    tasks, targets = [], []
    for each in sessions:
        files = [run.identity() for run in each.runs]
        model = _model(models[each.fold]).sha256
        key = cache.key(model, code, each.runs, files, each.settings, each.cap, each.rest)
        path = store.path(each.fold, each.condition, f"{each.person}.json")
        if read(path, key) is None:
            tasks.append(partial(_play, models[each.fold], each))
            targets.append((path, key))
    for number, events in track(run(tasks), "Scoring sessions", len(tasks)):
        path, key = targets[number]
        write(path, {"key": key, "events": events})


def _play(content: bytes, session: Session) -> list[Json]:
    return play(_model(content), session.runs, session.settings, session.cap, session.rest)


@lru_cache(maxsize=1)
def _model(content: bytes) -> Model:
    return Model(content, "of this fold")
