"""Decodes recordings as fast as they can be read."""

import logging
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from bci_server.diagnostics.outcome import Outcome, check_labels, check_outcomes
from bci_server.models import load_model
from bci_server.pipeline.events import Event
from bci_server.pipeline.model.model import Model
from bci_server.pipeline.pipeline import Pipeline, Tap
from bci_server.pipeline.settings import Settings
from bci_server.pipeline.snapshot import detector_part
from bci_server.recordings import Recording, from_raw, open_recording
from bci_server.recordings.settings import settings_for
from bci_server.sources.base import SourceOptions

if TYPE_CHECKING:
    from mne.io import BaseRaw


def decode(
    recording: "BaseRaw | str | Path",
    model: Model | str | Path | None = None,
    settings: Settings | None = None,
    options: SourceOptions | None = None,
) -> list[Event]:
    """The events that a live session would publish for an `mne.io.Raw` or a file.

    With no model, they are `bands` and whatever else the settings ask for.
    Raises BciError if a model can use no window, or if labels are given and no marker is one.
    Whatever had to be assumed about the recording is logged as a warning.
    """
    if isinstance(recording, str | Path):
        opened = open_recording(recording, options)
    else:
        opened = from_raw(recording, options)
    loaded = load_model(model) if isinstance(model, str | Path) else model
    return [event for _, event in play([opened], loaded, settings or Settings())]


def _log(warnings: Sequence[str]) -> None:
    for warning in warnings:
        logging.getLogger(__name__).warning(warning)


def play(
    recordings: Sequence[Recording],
    model: Model | None,
    chosen: Settings,
    warn: Callable[[Sequence[str]], None] = _log,
    tap: Tap | None = None,
) -> Iterator[tuple[int, Event]]:
    """Play recordings in order, as a session for each person. Events come with their index."""
    spec = model.spec if model else None
    settings = settings_for(recordings, spec, chosen)
    warn([warning for recording in recordings for warning in recording.warnings])
    pipeline = Pipeline(model, recordings[0].layout, settings[0], tap=tap)
    on_labels = check_labels(recordings, spec, settings, chosen) if model else []
    outcomes = [Outcome(recording, spec) for recording in recordings]
    participant = None
    for index, recording in enumerate(recordings):
        code = recording.participant_code
        if code and participant and code != participant:
            pipeline = Pipeline(model, recording.layout, settings[index], tap=tap)
        elif settings[index] != pipeline.settings:
            later = Pipeline(model, recording.layout, settings[index], tap=tap)
            pipeline = _carry_on(pipeline, later)
        participant = code or participant
        pipeline.rewind(recording.layout)
        for event in _events(recording, pipeline):
            outcomes[index].add(event)
            yield index, event
    # Detectors can work in windows that are bad for a model, and finding nothing is an answer.
    problems = check_outcomes(outcomes) if model else filter(None, (o.problem for o in outcomes))
    warn([*on_labels, *problems])


def _events(recording: Recording, pipeline: Pipeline) -> Iterator[Event]:
    yield from recording.feed(pipeline)
    yield from pipeline.finish()


def _carry_on(earlier: Pipeline, later: Pipeline) -> Pipeline:
    """What was learnt at other flicker rates is of no use, so it is left behind."""
    later.number_from(earlier.seq)
    learnt = earlier.snapshot()
    later.restore(learnt if later.classes == earlier.classes else detector_part(learnt))
    return later
