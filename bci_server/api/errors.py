"""Gives every refusal one shape: a status code, and a sentence in `detail`."""

from collections.abc import Callable
from typing import Any, Literal

from fastapi import Request, Response
from fastapi.exceptions import RequestValidationError
from pydantic import BaseModel

from bci_server.errors import (
    BciError,
    ConflictError,
    FeedbackError,
    LimitError,
    NotFoundError,
    StorageError,
    UnavailableError,
    in_words,
)
from bci_server.sessions.outputs.feed import to_json


class TokenError(BciError):
    """A request for stored data, without the token."""


class Problem(BaseModel):
    """Why a request was refused, and what to do."""

    detail: str
    reason: Literal["unknown", "duplicate", "expired"] | None = None
    """Only for refused feedback."""
    fields: list[str] | None = None
    """The request's fields that the remedy names, if any."""


PROBLEMS: dict[int | str, dict[str, Any]] = {
    status: {"model": Problem, "description": description}
    for status, description in {
        400: "The body can't be parsed",
        401: "The token is missing or wrong",
        403: "The Origin or Host is not allowed",
        404: "No such session, model, stream, file, profile or prediction",
        409: "Ruled out by what has already happened",
        410: "The label came too late",
        413: "The body is too large",
        422: "The request is invalid, or the source doesn't suit the model",
        429: "Beyond a limit",
        503: "A part of the cluster is out of reach",
        507: "A recording, profile or session could not be stored whole",
    }.items()
}


def status_of(error: BciError) -> int:
    match error:
        case FeedbackError():
            return {"unknown": 404, "duplicate": 409, "expired": 410}[error.reason]
        case TokenError():
            return 401
        case NotFoundError():
            return 404
        case ConflictError():
            return 409
        case LimitError():
            return 429
        case UnavailableError():
            return 503
        case StorageError():
            return 507
    return 422


def details(error: BciError, without_paths: Callable[[str], str]) -> dict[str, Any]:
    reason = {"reason": error.reason} if isinstance(error, FeedbackError) else {}
    fields = {"fields": error.fields} if error.fields else {}
    return {"detail": without_paths(str(error)), **reason, **fields}


def refusal(status: int, detail: str, **more: object) -> Response:
    headers = {"WWW-Authenticate": "Bearer"} if status == 401 else None
    return Response(to_json({"detail": detail, **more}), status, headers, "application/json")


async def refuse(request: Request, error: BciError) -> Response:
    config = request.app.state.manager.services.config
    return refusal(status_of(error), **details(error, config.without_paths))


async def refuse_invalid(request: Request, error: RequestValidationError) -> Response:
    # FastAPI's own answer echoes the input, which may hold a NaN that JSON can't carry.
    findings = (
        f"{'.'.join(map(str, found['loc'][1:] or found['loc']))}: {in_words(found)}"
        for found in error.errors()[:10]
    )
    hint = " Send JSON, as Content-Type: application/json." if isinstance(error.body, bytes) else ""
    return refusal(422, f"{'; '.join(findings)}.{hint}")
