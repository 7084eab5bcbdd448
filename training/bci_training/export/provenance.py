"""What a model file remembers of its recordings, and of the pipeline that scored it."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bci_server.pipeline.model.model import Model
from bci_server.pipeline.model.spec import Spec
from bci_server.pipeline.settings import Settings
from bci_training.data.probe import Probe
from bci_training.data.runs import Run, checksums
from bci_training.data.sets import Data, Files
from bci_training.evaluation.playback import play

Signature = dict[str, list[float]]
_SAMPLES = 20
_TOLERANCE = 3e-3  # Above what another processor's rounding does to a probability.


def of_recordings(data: Data, runs: Sequence[Run]) -> dict[str, Any]:
    """Each recording's checksum, and how the recipe reads files by their names."""
    sets = [data.sets[name] for name in dict.fromkeys(run.data_set for run in runs) if name]
    layouts = [
        files.model_copy(update={"labels": data.labels | each.labels | files.labels})
        for each in (data, *sets)
        for files in each.files
        if files.format == "auto"
    ]
    return {
        "recordings": checksums(runs),
        "files": [each.model_dump(exclude_defaults=True) for each in layouts],
    }


def file_layouts(spec: Spec) -> list[Files]:
    layouts = spec.provenance.get("files")
    return list(map(Files.model_validate, layouts)) if isinstance(layouts, list) else []


def count_trained_on(spec: Spec, runs: Sequence[Run]) -> int:
    known = str(spec.provenance.get("recordings", "")).split()
    return sum(run.checksum() in known for run in runs) if known else 0


def signature(model: Model) -> Signature:
    """What today's pipeline makes of the probe: a sample of the odds in each kind of event."""
    probe = Probe(model.spec.preprocessing, model.spec.classes)
    found: Signature = {}
    for name, settings in (("", Settings(evidence=True)), ("ftrl.", Settings(adapt="ftrl"))):
        events = play(model, [probe], settings)
        for kind in ("prediction", "evidence", "decision"):
            odds = [_top(each, model.spec) for each in events if each["type"] == kind]
            rows = np.linspace(0, len(odds) - 1, min(len(odds), _SAMPLES)).astype(int)
            found[name + kind] = [round(odds[row], 4) for row in rows]
    return {kind: odds for kind, odds in found.items() if odds}


def _top(event: dict[str, Any], spec: Spec) -> float:
    """The highest probability. A decision's is among its options, of which none is idle."""
    idle = spec.commands.idle if event["type"] == "decision" else ()
    return float(max(odds for name, odds in event["probabilities"].items() if name not in idle))


def stale_events(model: Model) -> list[str]:
    """The kinds of event that have changed since the model's scores were measured."""
    evaluation: Any = model.spec.provenance.get("evaluation") or {}
    then, now = evaluation.get("probe", {}), signature(model)
    return [kind for kind in then | now if not _alike(then.get(kind, []), now.get(kind, []))]


def _alike(then: list[float], now: list[float]) -> bool:
    if len(then) != len(now):
        return False
    # One may differ, since rounding can tip a window over a threshold.
    return bool(np.sum(np.abs(np.subtract(then, now)) > _TOLERANCE) <= 1)
