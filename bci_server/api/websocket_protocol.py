"""Uvicorn's WebSockets, with pings that never cut off a client which is still sending."""

from uvicorn.protocols.websockets.websockets_sansio_impl import WebSocketsSansIOProtocol


class PatientProtocol(WebSocketsSansIOProtocol):
    """A fast sender's pong waits behind its samples, so the samples must count as an answer.

    Nor is such a sender pinged. If it had closed its socket, a ping would make its computer reset
    the connection, and throw away the samples that had yet to leave.
    """

    _heard_at = float("-inf")

    def data_received(self, data: bytes) -> None:
        self._heard_at = self.loop.time()
        super().data_received(data)

    def send_keepalive_ping(self) -> None:
        if self._is_sending():
            self.schedule_ping()
        else:
            super().send_keepalive_ping()

    def keepalive_timeout(self) -> None:
        if self._is_sending():
            self.stop_keepalive()
            self.schedule_ping()
        else:
            super().keepalive_timeout()

    def _is_sending(self) -> bool:
        """One that leaves its replies unread doesn't count: it could be waited for without end."""
        is_recent = self.loop.time() - self._heard_at < (self.ping_interval or 0) / 2
        return (is_recent or self.read_paused) and self.writable.is_set()
