"""Decodes recordings as fast as they can be read."""

import logging
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from bci_server.catalog import load_model
from bci_server.pipeline.events import Event
from bci_server.pipeline.model import Model
from bci_server.pipeline.pipeline import Pipeline
from bci_server.pipeline.settings import Settings
from bci_server.sources.base import SourceOptions
from bci_server.sources.files import Recording, from_raw, open_recording

if TYPE_CHECKING:
    from mne.io import BaseRaw


def decode(
    recording: "BaseRaw | str | Path",
    model: Model | str | Path,
    settings: Settings | None = None,
    options: SourceOptions | None = None,
) -> list[Event]:
    """The events that a live session would publish for an `mne.io.Raw` or a file.

    Whatever had to be assumed about the recording is logged as a warning.
    """
    if isinstance(recording, str | Path):
        opened = open_recording(recording, options)
    else:
        opened = from_raw(recording, options)
    for warning in opened.warnings:
        logging.getLogger(__name__).warning(warning)
    loaded = model if isinstance(model, Model) else load_model(model)
    return [event for _, event in play([opened], loaded, settings or Settings())]


def play(
    recordings: Sequence[Recording], model: Model, settings: Settings
) -> Iterator[tuple[int, Event]]:
    """Play recordings in order as one session. Each event comes with its recording's index."""
    pipeline = Pipeline(model, recordings[0].layout, session_settings(recordings[0], settings))
    for index, recording in enumerate(recordings):
        pipeline.rewind(recording.layout)
        for event in recording.feed(pipeline):
            yield index, event
        for event in pipeline.finish():
            yield index, event


def session_settings(recording: Recording, settings: Settings) -> Settings:
    """The settings that a session's recording holds, under those that the user has set."""
    if not recording.settings:
        return settings
    chosen = {name: getattr(settings, name) for name in settings.model_fields_set}
    return recording.settings.model_copy(update=chosen)
