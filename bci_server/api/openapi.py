"""Adds to the schema what FastAPI can't see in the routes: the token, and the WebSockets."""

from typing import Annotated, Any

from fastapi import APIRouter, Body, FastAPI
from fastapi.openapi.utils import get_openapi
from typing_extensions import TypeAliasType

from bci_server.api import sockets
from bci_server.api.errors import PROBLEMS
from bci_server.api.messages import ClientMessage, Reply
from bci_server.api.routes import path_of
from bci_server.api.schemas import Event
from bci_server.events import Heartbeat
from bci_server.sessions.outputs.monitor import Eeg, Survey

EventsMessage = TypeAliasType("EventsMessage", Event | Heartbeat | Reply)
MonitorMessage = TypeAliasType("MonitorMessage", Eeg | Survey | Reply)

_SOCKETS: dict[Any, Any] = {
    sockets.events: EventsMessage,
    sockets.samples: Reply,
    sockets.monitor: MonitorMessage,
}
_TOKEN = "Needed for stored data, and for everything if the server has BCI_TOKEN."
_SCHEMES = {
    "bearer": {"type": "http", "scheme": "bearer", "description": _TOKEN},
    "query": {"type": "apiKey", "in": "query", "name": "token", "description": _TOKEN},
}


def whole_schema(app: FastAPI) -> dict[str, Any]:
    """OpenAPI has no WebSockets, so `x-websockets` lists them, with messages among the schemas."""

    def receive(message: Annotated[ClientMessage, Body()]) -> None: ...

    # Routes that are never served, for FastAPI to name their types along with all the others.
    stand_ins = APIRouter()
    for endpoint, sends in _SOCKETS.items():
        stand_ins.post(f"/{endpoint.__name__}", response_model=sends, responses=PROBLEMS)(receive)
    routes = [*app.routes, *stand_ins.routes]
    schema = get_openapi(title=app.title, summary=app.summary, version=app.version, routes=routes)
    schema["x-websockets"] = {}
    for endpoint in _SOCKETS:
        operation = schema["paths"].pop(f"/{endpoint.__name__}")["post"]
        schema["x-websockets"][path_of(endpoint, id="{id}")] = {
            "description": endpoint.__doc__,
            "fromClient": operation["requestBody"]["content"]["application/json"]["schema"],
            "fromServer": operation["responses"]["200"]["content"]["application/json"]["schema"],
        }
    schema["components"]["securitySchemes"] = _SCHEMES
    schema["security"] = [*({name: []} for name in _SCHEMES), {}]
    return schema
