"""Routes that tell what there is to start a session with."""

from contextlib import closing, suppress

from fastapi import APIRouter

from bci_server.api.dependencies import STORED, UNHURRIED, TheManager, TheRequest
from bci_server.api.schemas import Fit, ModelInfo
from bci_server.diagnostics.suitability import suitable_models
from bci_server.errors import BciError
from bci_server.models import heir
from bci_server.pipeline.data import Layout
from bci_server.pipeline.electrodes.sites import read_sites
from bci_server.pipeline.model.model import Model
from bci_server.pipeline.pipeline import Pipeline
from bci_server.recordings import list_recordings
from bci_server.sessions.requests import Name
from bci_server.sessions.sources import open_source
from bci_server.sessions.storage.listing import RecordingInfo, describe
from bci_server.sessions.storage.profiles import Profile
from bci_server.sources.lsl.listing import StreamSummary, list_streams

router = APIRouter(tags=["inventory"])


@router.get("/models")
def models(manager: TheManager) -> list[ModelInfo]:
    """The models, with their measured scores and their terms."""
    return [ModelInfo.of(*named) for named in manager.services.models.readable().items()]


@router.get("/streams", dependencies=UNHURRIED)
def streams() -> list[StreamSummary]:
    """The LSL streams in reach. The search takes about a second."""
    return list_streams()


@router.get("/recordings", dependencies=STORED)
def recordings(manager: TheManager) -> list[RecordingInfo]:
    """The files that can be replayed."""
    folder, found = manager.services.config.recordings, []
    for path in filter(str.isprintable, list_recordings(folder)):
        with suppress(OSError):
            found.append(describe(folder, path))
    return found


@router.get("/profiles", dependencies=STORED)
def profiles(manager: TheManager) -> list[Profile]:
    """The saved user profiles."""
    models, found = manager.services.models.readable(), manager.services.profiles.readable()
    for profile in found:
        sha256 = profile.sha256
        profile.fits = tuple(name for name in models if not sha256 or heir(sha256, models[name]))
    return found


@router.delete("/profiles/{name}", status_code=204, dependencies=STORED)
def delete_profile(name: Name, manager: TheManager) -> None:
    """Forget a user."""
    manager.services.profiles.delete(name)


@router.post("/check", dependencies=UNHURRIED)
def check(request: TheRequest, manager: TheManager) -> Fit:
    """Whether a session request's source suits its model, without starting a session."""
    services = manager.services
    model = services.models.load(request.model) if request.model else None
    spec, warnings = model.spec if model else None, tuple[str, ...]()
    try:
        source = open_source(request.source, services.config.recordings, spec, whole=False)
        with closing(source):
            layout = source.layout
        pipeline = Pipeline(model, layout, request.settings())
        warnings = read_sites(layout.ch_names).notes
        if model is None:
            return _fit_without_model(layout, services.models.readable())
    except BciError as error:
        problem = services.config.without_paths(str(error))
        return Fit(suitable=False, message=problem, warnings=warnings)
    absent, total = pipeline.frontend.absent, len(model.spec.preprocessing.channels)
    message = (
        f"{len(absent)} of the model's {total} channels are absent and will be interpolated."
        if absent
        else f"All {total} of the model's channels are there."
    )
    return Fit(
        suitable=True,
        message=message,
        channels=pipeline.frontend.ch_names,
        absent=absent,
        warnings=warnings,
    )


def _fit_without_model(layout: Layout, models: dict[str, Model]) -> Fit:
    found = suitable_models(layout, {name: model.spec for name, model in models.items()})
    working = ", ".join(each.model for each in found if each.works) or "none"
    return Fit(
        suitable=True,
        message=f"Band powers and electrode quality will work. Models that suit it: {working}.",
        channels=Pipeline(None, layout).frontend.ch_names,
        models=tuple(found),
        warnings=read_sites(layout.ch_names).notes,
    )
