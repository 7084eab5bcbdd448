"""The route that trains a personal model from a cued recording."""

import threading

from fastapi import APIRouter
from pydantic import Field

from bci_server.api.dependencies import STORED, UNHURRIED, TheManager
from bci_server.api.recordings import finished_recording
from bci_server.api.schemas import Answer
from bci_server.errors import BciError
from bci_server.fileio import WriteError, numbered, write_file
from bci_server.pipeline.model.spec import Frozen
from bci_server.pipeline.settings import Text
from bci_server.sessions.requests import PathText
from bci_server.sessions.storage.folders import file_in
from bci_server.sessions.storage.listing import describe

router = APIRouter(tags=["recordings"], dependencies=STORED)
_training = threading.Lock()  # One at a time, to leave the other cores to decoding.


class TrainingRequest(Frozen):
    recording: PathText
    """An XDF file in the recordings folder, whose markers cue the classes."""
    classes: tuple[Text, ...] | None = Field(None, min_length=2, max_length=32)
    """Those that were cued, if unset."""


class Trained(Answer):
    model: str
    """The name to start a session with."""
    classes: tuple[str, ...]
    accuracy: float
    """The share of trials right, each judged by a model that wasn't trained on it."""
    trials: int
    chance: float
    at_chance: bool
    verdict: str


@router.post("/models", status_code=201, dependencies=UNHURRIED)
def train_model(request: TrainingRequest, manager: TheManager) -> Trained:
    """Train a personal model, and keep it in the recordings folder. This takes seconds."""
    from bci_training.personal import train_personal

    recording = finished_recording(request.recording, manager)
    task = describe(recording.parent, recording.name).task
    classes = request.classes or (task.classes if task else None)
    with _training:
        # An earlier model is never replaced, since profiles and sessions may rely on it.
        folder = manager.services.config.recordings
        path = numbered(file_in(folder, f"personal_{recording.stem}.onnx"))
        personal = train_personal(recording, classes, path.stem)
        try:
            write_file(path, personal.content, replace=False, private=True)
        except WriteError as error:
            raise BciError(f"Can't save the model '{path.name}': {error.reason}.") from None
    return Trained(**{**personal.summary(), "model": path.stem})
