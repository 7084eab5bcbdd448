"""The shortest way to a WebSocket: sent from the caller's thread, with no queue or event loop."""

import json
import threading
from contextlib import suppress

from websockets.exceptions import ConnectionClosed
from websockets.sync.server import ServerConnection, serve


class Publisher:
    def __init__(self) -> None:
        self._sockets: list[ServerConnection] = []
        server = serve(self._hold, "127.0.0.1", 0, compression=None)
        threading.Thread(target=server.serve_forever, daemon=True).start()
        print(f"Serving on ws://127.0.0.1:{server.socket.getsockname()[1]}", flush=True)

    def publish(self, lsl_time: float, **fields: object) -> None:
        """`lsl_time` is the timestamp of the window's newest sample."""
        message = json.dumps({"type": "prediction", "lsl_time": float(lsl_time), **fields})
        for socket in self._sockets:
            with suppress(ConnectionClosed):
                socket.send(message)

    def _hold(self, socket: ServerConnection) -> None:
        self._sockets.append(socket)
        for _ in socket:
            pass
