"""Plays a person's recordings through the serving pipeline, and notes what was true."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain, zip_longest
from types import SimpleNamespace
from typing import Any

import numpy as np

from bci_server.pipeline.adaptation.labels import Cue, Labels
from bci_server.pipeline.data import Array, Marker, Window
from bci_server.pipeline.decisions.trials import REST
from bci_server.pipeline.model.decoder import Decoder
from bci_server.pipeline.model.model import Model
from bci_server.pipeline.model.spec import Spec
from bci_server.pipeline.pipeline import Pipeline
from bci_server.pipeline.settings import Settings
from bci_training.data.probe import Probe
from bci_training.data.runs import Run
from bci_training.windows import Windows

_NEAR = 0.25  # Seconds by which dejittering may have moved a trial's start from its marker.


def play(
    model: Model,
    runs: Sequence[Run | Probe],
    settings: Settings,
    cap: Sequence[str] = (),
    rest: Sequence[str] = (),
) -> list[dict[str, Any]]:
    """The events of the runs as one session, as `bci decode` gives them, and more.

    An event with an `end` gains `elapsed`, the seconds into the session. A prediction whose class
    is known gains `truth`, `trial` and `since_cue`, the seconds from the cue to its `end`.
    Each marker in `rest` asks for a decision, whose `truth` is rest though that is no class.
    A cue that labels no window gives a `left_out` event, with the `reason`.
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
        length, rests, cues = 0.0, [], []
        for item in chain(items, [None]):
            if isinstance(item, Marker):
                cues.append(labels.add(replace(item, time=item.time + settings.marker_offset)))
                if item.text in rest and not labels.class_of(item.text):
                    item = replace(item, text="decide")
                    rests.append(item.time + settings.marker_offset)
            elif item:
                length = float(item.times[-1]) + 1 / layout.sfreq
            for published in pipeline.stream(item) if item else pipeline.finish():
                event: dict[str, Any] = {**published, "file": run.name}
                if "end" in event:
                    event["elapsed"] = before + event["end"]
                if event["type"] == "prediction" and (cue := labels.of(SimpleNamespace(**event))):
                    event["truth"] = cue.label
                    event["trial"] = trials.setdefault((number, cue), len(trials))
                    event["since_cue"] = event["end"] - cue.time + tmin
                elif event["type"] == "decision" and not event["truth"]:
                    resting = any(abs(time - event["start"]) < _NEAR for time in rests)
                    event["truth"] = REST if resting else None
                session.append(event)
        scored = {cue for its_run, cue in trials if its_run == number}
        session += [
            {
                "type": "left_out",
                "file": run.name,
                "cue": cue.label,
                "time": cue.time,
                "reason": why,
            }
            for cue, why in _left_out(list(filter(None, cues)), scored, model.spec, length)
        ]
        before += length
    return session


def _left_out(
    cues: list[Cue], scored: set[Cue], spec: Spec, length: float
) -> Iterator[tuple[Cue, str]]:
    """Each cue that has no window, and why."""
    cues.sort(key=lambda cue: cue.time)
    window, is_locked = spec.preprocessing.window, spec.preprocessing.trigger is not None
    start = spec.preprocessing.tmin if is_locked else spec.trial.start
    # Free-running windows come a step apart, so the first to fit may begin that much later.
    needed = start + window + (0 if is_locked else spec.preprocessing.step)
    # A marker-locked window is its own cue, and is timed by its first sample.
    onsets = np.sort([cue.time - start for cue in scored])
    for cue, following in zip_longest(cues, cues[1:]):
        near = onsets.searchsorted([cue.time - _NEAR / 5, cue.time + _NEAR / 5])
        if cue in scored or (is_locked and near[1] > near[0]):
            continue
        if cue.time + needed > length:
            yield cue, "the recording ends before a whole window"
        elif not is_locked and cue.end - cue.time < needed:
            yield cue, f"the cue lasts under the {needed:g} s that a window may need"
        elif not is_locked and following and following.time - cue.time < needed:
            yield cue, f"the next cue comes within the {needed:g} s that a window may need"
        else:
            yield cue, "its signal has a gap, or begins too late"


def decode_windows(
    model: Model, settings: Settings, windows: Windows
) -> tuple[Array, Array, Array]:
    """Scores, features and whether they are finite, with any state carried as in a session."""
    decoder = Decoder(model, settings)
    rows = zip(windows.data, windows.quality, windows.present, strict=True)
    outputs = [
        decoder(Window(data, 0, 0, 0, None, quality, {}, present), quality != "bad")
        for data, quality, present in rows
    ]
    blank = np.zeros(len(decoder.classes)), np.zeros(decoder.n_features)
    scores, features = zip(*(output or blank for output in outputs), strict=True)
    return np.array(scores), np.array(features, float), np.array([bool(o) for o in outputs])
