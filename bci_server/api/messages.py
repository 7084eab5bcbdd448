"""What a client may say over a WebSocket, and the replies."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, NotRequired

from anyio.to_thread import run_sync
from pydantic import Field, TypeAdapter, ValidationError
from pydantic_core import from_json
from typing_extensions import TypeAliasType, TypedDict

from bci_server.api.errors import details, status_of
from bci_server.errors import BciError, explain
from bci_server.pipeline.keyboard.display import KeyboardState, Prompt
from bci_server.pipeline.model.spec import Frozen
from bci_server.sessions.requests import FeedbackRequest, KeyRequest, MarkerRequest
from bci_server.sessions.session import Session
from bci_server.sources.lsl.library import local_clock
from bci_server.sources.pushed import PushedSource

Ref = int | Annotated[str, Field(max_length=256)]


class _Message(Frozen):
    ref: Ref | None = None
    """Comes back in the reply. Without it, only a refusal gets one."""


class MarkerMessage(_Message, MarkerRequest):
    type: Literal["marker"]


class FeedbackMessage(_Message, FeedbackRequest):
    type: Literal["feedback"]


class ClockMessage(_Message):
    type: Literal["clock"]


class KeyMessage(_Message, KeyRequest):
    type: Literal["key"]


class PromptMessage(_Message):
    type: Literal["prompt"]


class SyncMessage(_Message):
    type: Literal["sync"]


ClientMessage = TypeAliasType(
    "ClientMessage",
    Annotated[
        MarkerMessage | FeedbackMessage | ClockMessage | KeyMessage | PromptMessage | SyncMessage,
        Field(discriminator="type"),
    ],
)
_MESSAGES: TypeAdapter[ClientMessage] = TypeAdapter(ClientMessage)


class PlainReply(TypedDict):
    """It has `time` for a clock query or a marker, and a refusal has the keys of a `Problem`."""

    type: Literal["reply"]
    ref: Ref | None
    status: int
    time: NotRequired[float]
    detail: NotRequired[str]
    reason: NotRequired[str]
    fields: NotRequired[list[str]]


class KeyReply(PlainReply, KeyboardState):
    """The keyboard after a key."""


class PromptReply(PlainReply, Prompt):
    """What to show next."""


Reply = TypeAliasType("Reply", PlainReply | KeyReply | PromptReply)


async def answer(
    data: str | bytes, session: Session, sender: PushedSource | None
) -> dict[str, Any] | None:
    """Act on one message. `sender` is the source, if this is the socket that feeds it."""
    now, ref = local_clock(), None
    try:
        if isinstance(data, bytes):
            if sender is None:
                raise BciError("This WebSocket takes JSON text. Samples go to .../samples.")
            session.push(sender, data)
            return None
        message = _MESSAGES.validate_json(data)
        ref = message.ref
        result: Mapping[str, Any] = {}
        # A sender may be ahead of real time, and these must allow for all that it has sent.
        if sender and isinstance(message, KeyMessage | PromptMessage | SyncMessage):
            await run_sync(sender.catch_up)
        match message:
            case ClockMessage():
                return {"type": "reply", "ref": ref, "status": 200, "time": now}
            case MarkerMessage(time=None) if sender:
                session.push_marker(sender, message.text, message.duration)
            case MarkerMessage():
                marker = message.marker(now)
                await run_sync(session.mark, marker)
                result = {"time": marker.time}
            case FeedbackMessage():
                await run_sync(session.feedback, message)
            case KeyMessage():
                result = await run_sync(session.press, message.key)
            case PromptMessage():
                prompt = await run_sync(session.prompt)
                return {"type": "reply", "ref": ref, "status": 200, **prompt}
    except ValidationError as error:
        return {"type": "reply", "ref": _ref(data), "status": 422, "detail": explain(error)[:1000]}
    except BciError as error:
        refusal = details(error, session.without_paths)
        return {"type": "reply", "ref": ref, "status": status_of(error), **refusal}
    return None if ref is None else {"type": "reply", "ref": ref, "status": 200, **result}


def _ref(data: str | bytes) -> int | str | None:
    """The `ref` of a message that is otherwise wrong."""
    try:
        return _Message(ref=from_json(data).get("ref")).ref
    except (ValueError, AttributeError):
        return None
