"""A session's events in the cluster's stream, from which its next owner takes them."""

import json

from nats.js.errors import APIError, NotFoundError

from bci_server.cluster.broker import EVENTS, TIMEOUT, Broker
from bci_server.cluster.records import ChangedError

_WRONG_LAST_SEQUENCE = (10071, 10164)


class EventLog:
    """Each event carries the previous event's number.

    If another server has taken over, the number is stale and NATS rejects the event. So an owner
    that wakes from a freeze can't add to the log.
    """

    def __init__(self, broker: Broker, session_id: str) -> None:
        self._broker, self._subject = broker, f"bci.events.{session_id}"
        self._last = 0

    async def catch_up(self) -> int:
        """Go on from whatever was written last. Returns that event's `id`."""
        async with self._broker.use() as nats:
            try:
                last = await nats.jetstream.get_last_msg(EVENTS, self._subject)
            except NotFoundError:
                self._last = 0
                return 0
        self._last = last.seq or 0
        return int(json.loads(last.data or b"")["id"])

    async def append(self, text: str) -> None:
        headers = {"Nats-Expected-Last-Subject-Sequence": str(self._last)}
        async with self._broker.use() as nats:
            try:
                stored = await nats.jetstream.publish(self._subject, text.encode(), headers=headers)
            except APIError as error:
                if error.err_code in _WRONG_LAST_SEQUENCE:
                    raise ChangedError("Another server has published for this session.") from None
                raise
        self._last = stored.seq

    async def read(self) -> list[str]:
        """Every event that the stream still holds."""
        await self.catch_up()
        texts: list[str] = []
        if not self._last:
            return texts
        async with self._broker.use() as nats:
            reader = await nats.jetstream.subscribe(self._subject, ordered_consumer=True)
            try:
                while True:
                    message = await reader.next_msg(TIMEOUT)
                    texts.append(message.data.decode())
                    if message.metadata.sequence.stream >= self._last:
                        return texts
            finally:
                await reader.unsubscribe()

    async def erase(self) -> None:
        async with self._broker.use() as nats:
            await nats.jetstream.purge_stream(EVENTS, subject=self._subject)
        self._last = 0
