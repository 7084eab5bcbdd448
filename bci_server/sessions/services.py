"""The little that a server's sessions have in common."""

from collections.abc import Callable
from datetime import datetime
from pathlib import Path

from bci_server.errors import ConflictError
from bci_server.pipeline.data import Marker
from bci_server.pipeline.keyboard.display import Prompt
from bci_server.sessions.config import ServerConfig
from bci_server.sessions.metrics import Metrics
from bci_server.sessions.storage.folders import Models, file_in
from bci_server.sessions.storage.profiles import Profiles


class Services:
    def __init__(self, config: ServerConfig) -> None:
        self.config = config
        self.models = Models([*config.models, config.recordings])
        self.profiles = Profiles(config.profiles)
        self.metrics = Metrics()
        self.marker_listeners: list[Callable[[str, Marker], None]] = []
        """Told the session's id and each marker or trial that a client sends."""
        self.prompt_listeners: list[Callable[[str, Prompt], None]] = []
        """Told the session's id and each prompt that its keyboard hands out."""

    def announce(self, session_id: str, marker: Marker) -> None:
        for listener in self.marker_listeners:
            listener(session_id, marker)

    def new_recording(self, name: str | None, session_id: str, numbered: bool = False) -> Path:
        """A path in the recordings folder that nothing has yet: if `numbered`, NAME-2 and so on."""
        name = name or f"{datetime.now():%Y%m%d-%H%M%S.%f}"[:-3] + f"-{session_id}"
        stem, number = name.removesuffix(".xdf"), 1
        path = file_in(self.config.recordings, f"{stem}.xdf")
        while numbered and path.exists():
            number += 1
            path = file_in(self.config.recordings, f"{stem}-{number}.xdf")
        if path.exists():
            raise ConflictError(f"Recording '{path.name}' exists. Choose another name.")
        return path
