"""What routes ask to be given, and which requests need the token."""

from collections.abc import AsyncIterator
from typing import Annotated

from fastapi import Depends
from starlette.requests import HTTPConnection
from starlette.types import Scope

from bci_server.api.errors import TokenError
from bci_server.sessions.manager import Manager
from bci_server.sessions.requests import SessionRequest
from bci_server.sessions.session import Session


async def get_manager(connection: HTTPConnection) -> Manager:
    manager: Manager = connection.app.state.manager
    return manager


TheManager = Annotated[Manager, Depends(get_manager)]


async def get_session(id: str, manager: TheManager) -> Session:
    return manager.get(id)


TheSession = Annotated[Session, Depends(get_session)]


async def unhurried(connection: HTTPConnection) -> AsyncIterator[None]:
    """Routes that may search for seconds take turns, to leave threads for markers and feedback."""
    async with connection.app.state.searches:
        yield


UNHURRIED = [Depends(unhurried)]


def require_token(scope: Scope) -> None:
    """For whatever lists, reads, replays, replaces or deletes what the server has stored."""
    if scope.get("anonymous"):
        raise TokenError(
            "Recordings and profiles need the token. Open the link that the server printed, or "
            "send the text of the file 'token' in its data folder as 'Authorization: Bearer TOKEN'."
        )


async def has_token(connection: HTTPConnection) -> None:
    require_token(connection.scope)


STORED = [Depends(has_token)]


def permitted(
    request: SessionRequest, connection: HTTPConnection, manager: TheManager
) -> SessionRequest:
    """Anyone on this computer may start a live session, unless it opens a stored file."""
    replaces = request.save_profile and request.save_profile in manager.services.profiles
    if request.source.type == "replay" or request.profile or replaces:
        require_token(connection.scope)
    return request


TheRequest = Annotated[SessionRequest, Depends(permitted)]


def require_token_for_signal(session: Session, scope: Scope) -> None:
    """A replay's signal is a stored recording's. Its events stay open, for games to use."""
    if session.request.source.type == "replay":
        require_token(scope)
