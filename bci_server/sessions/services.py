"""The little that a server's sessions have in common."""

from datetime import datetime
from pathlib import Path

from bci_server.sessions.config import ServerConfig
from bci_server.sessions.errors import ConflictError
from bci_server.sessions.folders import Models, file_in
from bci_server.sessions.metrics import Metrics
from bci_server.sessions.profiles import Profiles


class Services:
    def __init__(self, config: ServerConfig) -> None:
        self.config = config
        self.models = Models([*config.models, config.recordings])
        self.profiles = Profiles(config.profiles)
        self.metrics = Metrics()

    def new_recording(self, name: str | None, session_id: str) -> Path:
        """A path in the recordings folder that nothing has yet."""
        name = name or f"{datetime.now():%Y%m%d-%H%M%S.%f}"[:-3] + f"-{session_id}"
        path = file_in(self.config.recordings, name.removesuffix(".xdf") + ".xdf")
        if path.exists():
            raise ConflictError(f"Recording '{path.name}' exists. Choose another name.")
        return path
