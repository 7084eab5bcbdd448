"""Routes that start, steer and end sessions. Those that can block run in worker threads."""

import asyncio
from typing import Annotated, Literal

from anyio.to_thread import run_sync
from fastapi import APIRouter, Query, Request, Response

from bci_server.api.dependencies import (
    STORED,
    UNHURRIED,
    TheManager,
    TheRequest,
    TheSession,
    require_token,
)
from bci_server.api.schemas import Event, SessionInfo, Stamp
from bci_server.events import Decision, Heartbeat
from bci_server.pipeline.events import Scores
from bci_server.pipeline.keyboard.display import KeyboardState, Prompt
from bci_server.pipeline.model.spec import Frozen
from bci_server.sessions.outputs.feed import to_json
from bci_server.sessions.requests import (
    DecideRequest,
    FeedbackRequest,
    KeyRequest,
    MarkerRequest,
    Name,
)
from bci_server.sessions.storage.listing import RecordingInfo, describe
from bci_server.sessions.storage.profiles import Profile
from bci_server.sources.lsl.library import local_clock

router = APIRouter(prefix="/sessions", tags=["sessions"])
Position = Annotated[int | None, Query(ge=0)]
_SILENT = 5.0  # Seconds for which a trial waits for a source that isn't sending.
_LATE = 10.0  # Seconds past its deadline for which a trial waits for signal that is on its way.


class ProfileRequest(Frozen):
    name: Name
    overwrite: bool | None = None
    """For saving. If unset, only a profile that this session loaded or saved is replaced.
    If true, any of this model's is. If false, none is. A refusal is a 409."""


class RecordingRequest(Frozen):
    name: Name | None = None
    """The file's name; the date and time, if unset."""
    participant_code: Name | None = None
    """Written in the file; the session's, if unset."""


@router.get("")
async def sessions(manager: TheManager) -> list[SessionInfo]:
    return [SessionInfo.of(session) for session in manager.sessions]


@router.post("", status_code=201, dependencies=UNHURRIED)
def start_session(request: TheRequest, manager: TheManager) -> SessionInfo:
    """Start decoding. Read the results from the WebSocket at `/api/v1/sessions/{id}/events`."""
    return SessionInfo.of(manager.start(request))


@router.get("/{id}")
async def session(session: TheSession) -> SessionInfo:
    return SessionInfo.of(session)


@router.delete("/{id}", status_code=204)
def delete_session(id: str, manager: TheManager) -> None:
    """End a session once all that was sent is decoded. Its files are then whole, or else 507."""
    manager.delete(id)


@router.get("/{id}/events", responses={200: {"model": list[Event]}})
async def events(session: TheSession, since: Position = None, after: Position = None) -> Response:
    """The oldest 256 events that it holds after prediction `since`, or after the `id` `after`.

    A WebSocket at this same address sends the same events as they happen, one a message.
    """
    feed = session.feed
    texts, _ = feed.read(feed.cursor(since or 0) if after is None else min(after, feed.last_id))
    return Response(f"[{','.join(texts)}]", media_type="application/json")


@router.get("/{id}/latest", responses={200: {"model": dict[str, Event | Heartbeat]}})
async def latest(session: TheSession) -> Response:
    """The newest event of each type, by type, and a `heartbeat` that says how things stand now."""
    texts = session.feed.latest() | {"heartbeat": to_json(session.heartbeat(session.feed.last_id))}
    members = (f'"{kind}":{text}' for kind, text in texts.items())
    return Response(f"{{{','.join(members)}}}", media_type="application/json")


@router.post("/{id}/markers")
def mark(request: MarkerRequest, session: TheSession) -> Stamp:
    """Add a marker, as if it had come from a marker stream."""
    marker = request.marker(local_clock())
    session.mark(marker)
    return Stamp(time=marker.time)


@router.post("/{id}/decide")
async def decide(
    session: TheSession, connection: Request, request: DecideRequest | None = None
) -> Decision:
    """Open a trial now, and wait for its decision: as soon as it is sure, or at the deadline."""
    answer, seconds = await run_sync(session.decide, request or DecideRequest(), local_clock())
    source, decision = session.request.source, asyncio.wrap_future(answer)
    if source.type == "replay" and source.speed:
        seconds /= source.speed

    async def abandon_if_gone() -> None:
        while (await connection.receive())["type"] != "http.disconnect":
            pass
        await run_sync(session.abandon, answer)

    watching = asyncio.create_task(abandon_if_gone())
    try:
        # The deadline is on the signal's clock, which stands still while there is no signal.
        await asyncio.wait([decision], timeout=min(seconds, _SILENT))
        if session.state == "running":
            await asyncio.wait([decision], timeout=seconds + _LATE)
        if not decision.done():
            await run_sync(session.finish_trials)
        return await decision
    finally:
        watching.cancel()


@router.post("/{id}/feedback")
def feedback(request: FeedbackRequest, session: TheSession) -> Scores:
    """Tell the session the truth. Refused feedback changes nothing."""
    return session.feedback(request)


@router.get("/{id}/keyboard")
def keyboard(session: TheSession) -> KeyboardState:
    """The text as it stands, and the keys' places."""
    return session.keyboard()


@router.post("/{id}/keys")
def press(request: KeyRequest, session: TheSession) -> KeyboardState:
    """Press a key by hand."""
    return session.press(request.key)


@router.post("/{id}/prompt")
def prompt(session: TheSession) -> Prompt:
    """What to show next. Send its marker as it reaches the screen."""
    return session.prompt()


@router.post("/{id}/adaptation/{action}")
def adaptation(
    action: Literal["pause", "resume", "reset"],
    session: TheSession,
    manager: TheManager,
    connection: Request,
) -> Scores:
    """Stop learning, carry on, or return to the pre-trained model."""
    if action == "reset" and (name := session.profile.name) and name in manager.services.profiles:
        require_token(connection.scope)  # Its next save would erase the stored profile.
    return session.adapt(action)


@router.post("/{id}/profile/save")
def save_profile(
    request: ProfileRequest, session: TheSession, manager: TheManager, connection: Request
) -> Profile:
    """Save what the session has learnt about its user."""
    if request.name in manager.services.profiles:
        require_token(connection.scope)
    return session.save_profile(request.name, request.overwrite)


@router.post("/{id}/profile/load", dependencies=STORED)
def load_profile(request: ProfileRequest, session: TheSession) -> Scores | None:
    """Replace what the session has learnt with a saved profile. With no model, it has no scores."""
    return session.load_profile(request.name)


@router.post("/{id}/recording", status_code=201)
def start_recording(
    id: str, manager: TheManager, request: RecordingRequest | None = None
) -> RecordingInfo:
    """Write EEG, markers, feedback and events to a new XDF file in the recordings folder."""
    request = request or RecordingRequest()
    path = manager.start_recording(id, request.name, request.participant_code)
    info = describe(manager.services.config.recordings, path)
    # The file's header may not be on the disk yet.
    info.participant_code = manager.get(id).recording_plan.participant_code
    return info


@router.delete("/{id}/recording")
def stop_recording(id: str, manager: TheManager) -> RecordingInfo:
    """Close the file once it holds all that was sent, or answer 507 if it stopped short."""
    return describe(manager.services.config.recordings, manager.stop_recording(id))
