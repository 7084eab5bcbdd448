"""Puts the routes, the guard and the console together."""

import asyncio
import mimetypes
from collections import Counter
from collections.abc import Sequence
from functools import cache, partial
from importlib.metadata import version
from pathlib import Path

from fastapi import APIRouter, FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.middleware.cors import CORSMiddleware
from fastapi.responses import PlainTextResponse
from fastapi.staticfiles import StaticFiles
from fastapi_offline import FastAPIOffline
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest
from starlette.types import Receive, Scope, Send

from bci_server.api.dependencies import TheManager
from bci_server.api.errors import PROBLEMS, refuse, refuse_invalid
from bci_server.api.guard import Credentials, Guard
from bci_server.api.openapi import whole_schema
from bci_server.api.routes import PREFIX, ROUTERS
from bci_server.api.schemas import Health, Readiness
from bci_server.errors import BciError, UnavailableError
from bci_server.sessions.manager import Manager

CONSOLE = Path(__file__).parent.parent / "console"
_MEDIA_TYPES = {
    ".js": "text/javascript",
    ".css": "text/css",
    ".html": "text/html",
    ".svg": "image/svg+xml",
    ".png": "image/png",
}
router = APIRouter(tags=["server"])


def create_app(manager: Manager, routers: Sequence[APIRouter] = ()) -> FastAPI:
    config = manager.services.config
    # Its viewer at /docs comes from this server, and not from the internet.
    app = FastAPIOffline(
        title="bci-server",
        summary="Real-time EEG decoding that needs no calibration.",
        version=version("bci-server"),
        redoc_url=None,
        swagger_ui_parameters={"validatorUrl": None},
        # Recent FastAPI hands requests to OpenTelemetry wherever the environment has set that up.
        telemetry=dict.fromkeys(("tracing", "metrics", "logs", "auto_configure"), False),
        generate_unique_id_function=lambda route: route.name,
        exception_handlers={BciError: refuse, RequestValidationError: refuse_invalid},
    )
    app.state.manager, app.state.seats = manager, Counter()
    app.state.searches = asyncio.Semaphore(24)  # Of the 40 worker threads.
    for routes in (*ROUTERS, *routers):
        app.include_router(routes, prefix=PREFIX, responses=PROBLEMS)
    app.include_router(router)
    app.openapi = cache(partial(whole_schema, app))  # type: ignore[method-assign]
    _serve_console(app)
    app.state.credentials = Credentials(config)
    app.add_middleware(Guard, config=config, credentials=app.state.credentials)
    if config.allow_origins:
        # Outermost, so that an allowed page can read why the guard refused it.
        app.add_middleware(
            CORSMiddleware,
            allow_origins=config.allow_origins,
            allow_methods=["*"],
            allow_headers=["*"],
        )
    return app


def _serve_console(app: FastAPI) -> None:
    """Its files answer whatever no route does; a mount at / would hide the routes' 405s."""
    # Windows takes media types from its registry, where these are often text/plain.
    for suffix, media_type in _MEDIA_TYPES.items():
        mimetypes.add_type(media_type, suffix)
    files, not_found = StaticFiles(directory=CONSOLE, html=True), app.router.default

    async def default(scope: Scope, receive: Receive, send: Send) -> None:
        await (files if scope.get("method") in ("GET", "HEAD") else not_found)(scope, receive, send)

    app.router.default = default


@router.get("/healthz")
async def healthz(request: Request) -> Health:
    return Health(version=request.app.version, nonce=request.app.state.credentials.nonce)


@router.get("/readyz", responses={503: PROBLEMS[503]})
async def readyz(manager: TheManager) -> Readiness:
    """200 once requests will be served. `/healthz` only says that the process is alive."""
    if not manager.is_ready:
        raise UnavailableError("This server is starting, stopping or cut off from its cluster.")
    return Readiness()


@router.get("/metrics", response_class=PlainTextResponse)
async def metrics(request: Request, manager: TheManager) -> Response:
    """Prometheus metrics."""
    metrics = manager.services.metrics
    states = Counter[str](session.state for session in manager.sessions)
    for state in ("waiting", "running", "stalled", "finished", "failed"):
        metrics.sessions.labels(state).set(states[state])
    metrics.clients.set(request.app.state.seats["clients"])
    return Response(generate_latest(metrics.registry), media_type=CONTENT_TYPE_LATEST)
