"""The API's routes, and look-ups in them for code that runs before the router does."""

from collections.abc import Callable
from typing import Any

from starlette.routing import Route, WebSocketRoute
from starlette.types import Scope

from bci_server.api import electrodes, inventory, personal, recordings, sessions, sockets, tasks

PREFIX = "/api/v1"
ROUTERS = [
    each.router for each in (inventory, sessions, tasks, electrodes, recordings, personal, sockets)
]
_ROUTES = [r for router in ROUTERS for r in router.routes if isinstance(r, Route | WebSocketRoute)]

Endpoint = Callable[..., Any]


def find_route(scope: Scope) -> tuple[Endpoint | None, str | None]:
    """The function that would answer a request, and the session's id if its path has one."""
    for route in _ROUTES if scope["path"].startswith(PREFIX) else ():
        found = route.path_regex.match(scope["path"].removeprefix(PREFIX))
        # A WebSocket has no method.
        if found and scope.get("method") in getattr(route, "methods", {None}):
            return route.endpoint, found.groupdict().get("id")
    return None, None


def path_of(endpoint: Endpoint, **parameters: str) -> str:
    route = next(route for route in _ROUTES if route.endpoint is endpoint)
    return PREFIX + route.path_format.format(**parameters)
