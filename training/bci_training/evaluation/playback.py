"""Plays a person's recordings through the serving pipeline, and notes what was true."""

from collections.abc import Sequence
from types import SimpleNamespace
from typing import Any

from bci_server.pipeline.labels import Cue, Labels
from bci_server.pipeline.model import Model
from bci_server.pipeline.pipeline import Pipeline
from bci_server.pipeline.settings import Settings
from bci_server.pipeline.stream import Marker
from bci_training.data.runs import Run


def play(
    model: Model, runs: Sequence[Run], settings: Settings, cap: Sequence[str] = ()
) -> list[dict[str, Any]]:
    """The events of the runs as one session, as `bci decode` gives them, and more.

    An event with an `end` gains `elapsed`, the seconds into the session. A prediction whose class
    is known gains `truth`, `trial` and `since_cue`, the seconds from the cue to its `end`.
    """
    preprocessing = model.spec.preprocessing
    tmin = preprocessing.tmin if preprocessing.trigger else 0.0
    pipeline, before = None, 0.0
    session: list[dict[str, Any]] = []
    trials: dict[tuple[int, Cue], int] = {}
    for number, run in enumerate(runs):
        layout, items = run.play(cap)
        pipeline = pipeline or Pipeline(model, layout, settings)
        pipeline.rewind(layout)
        labels = Labels(pipeline.classes, settings.labels, model.spec.trial)
        length = 0.0
        for item in items:
            if isinstance(item, Marker):
                labels.add(item)
            else:
                length = float(item.times[-1]) + 1 / layout.sfreq
            for published in pipeline.stream(item):
                event: dict[str, Any] = {**published, "file": run.path.name}
                if "end" in event:
                    event["elapsed"] = before + event["end"]
                if event["type"] == "prediction" and (cue := labels.of(SimpleNamespace(**event))):
                    event["truth"] = cue.label
                    event["trial"] = trials.setdefault((number, cue), len(trials))
                    event["since_cue"] = event["end"] - cue.time + tmin
                session.append(event)
        before += length
    return session
