"""What routes ask to be given."""

from collections.abc import AsyncIterator
from typing import Annotated

from fastapi import Depends
from starlette.requests import HTTPConnection

from bci_server.sessions.manager import Manager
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
