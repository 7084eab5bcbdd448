"""Routes that tell what there is to start a session with."""

import logging
from contextlib import closing

from fastapi import APIRouter

from bci_server.api.dependencies import UNHURRIED, TheManager
from bci_server.api.schemas import Fit, ModelInfo, RecordingInfo
from bci_server.pipeline.errors import BciError
from bci_server.pipeline.pipeline import Pipeline
from bci_server.sessions.profiles import Profile
from bci_server.sessions.requests import Name, SessionRequest
from bci_server.sessions.sources import open_source
from bci_server.sources.files import list_recordings
from bci_server.sources.lsl import StreamSummary, list_streams

log = logging.getLogger(__name__)
router = APIRouter(tags=["inventory"])


@router.get("/models")
def models(manager: TheManager) -> list[ModelInfo]:
    """The models, with their measured scores and their terms."""
    found, store = [], manager.services.models
    for name in store.paths():
        try:
            found.append(ModelInfo.of(name, store.load(name)))
        except BciError as error:
            log.warning("Not listed: %r", str(error))
    return found


@router.get("/streams", dependencies=UNHURRIED)
def streams() -> list[StreamSummary]:
    """The LSL streams in reach. The search takes about a second."""
    return list_streams()


@router.get("/recordings")
def recordings(manager: TheManager) -> list[RecordingInfo]:
    """The files that can be replayed."""
    paths = list_recordings(manager.services.config.recordings)
    return [RecordingInfo(path=path) for path in paths if path.isprintable()]


@router.get("/profiles")
def profiles(manager: TheManager) -> list[Profile]:
    """The saved user profiles."""
    return manager.services.profiles.readable()


@router.delete("/profiles/{name}", status_code=204)
def delete_profile(name: Name, manager: TheManager) -> None:
    """Forget a user."""
    manager.services.profiles.delete(name)


@router.post("/check", dependencies=UNHURRIED)
def check(request: SessionRequest, manager: TheManager) -> Fit:
    """Whether a session request's source suits its model, without starting a session."""
    model = manager.services.models.load(request.model)
    recordings, window = manager.services.config.recordings, model.spec.preprocessing.window
    try:
        with closing(open_source(request.source, recordings, window)) as source:
            pipeline = Pipeline(model, source.layout, request.settings())
    except BciError as error:
        return Fit(suitable=False, message=str(error))
    absent, total = pipeline.absent, len(model.spec.preprocessing.channels)
    message = (
        f"{len(absent)} of the model's {total} channels are absent and will be interpolated."
        if absent
        else f"All {total} of the model's channels are there."
    )
    return Fit(
        suitable=True, message=message, channels=tuple(pipeline.channel_faults), absent=absent
    )
