"""What the operator chooses for a whole server."""

import ipaddress
import os
import re
import socket
import sys
import tempfile
from functools import lru_cache
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import AfterValidator, Field, SecretStr, ValidationError, model_validator

from bci_server.access import data_folder
from bci_server.errors import BciError, explain
from bci_server.pipeline.model.spec import Frozen
from bci_server.sessions.requests import SessionId, SessionRequest
from bci_server.text import read_toml


def _origin(text: str) -> str:
    origin = text.lower().removesuffix("/")
    if not re.fullmatch(r"null|[a-z][a-z0-9+.-]*://[^/*\s]+", origin):
        raise ValueError(f"{text!r} is not an origin. Give one such as http://localhost:5173")
    return origin


class Limits(Frozen):
    """Bounds on what clients can ask for, well above real use."""

    sessions: int = Field(256, ge=1)
    clients: int = Field(400 if sys.platform == "win32" else 2048, ge=1)
    """Open WebSockets, over all sessions. On Windows, Python can watch only 512 sockets."""
    monitors: int = Field(16, ge=1)
    """Open monitor WebSockets, which cost far more than the others."""
    message_bytes: int = Field(2**20, ge=1024)
    """One request body or WebSocket message."""
    markers_per_second: int = Field(500, ge=1)
    """For each session."""
    history_bytes: int = Field(1_000_000, ge=1024)
    """The memory in which each session keeps events for clients that join late or fall behind."""


class ClusterConfig(Frozen):
    """How to reach the other servers."""

    url: SecretStr
    """NATS addresses, separated by commas. They may hold a user and password, or a token."""
    site: str = Field(default_factory=socket.gethostname, min_length=1, max_length=60)
    """Where this server is, such as its room."""
    credentials: Path | None = None
    """A NATS .creds file."""
    tls_ca: Path | None = None
    tls_cert: Path | None = None
    tls_key: Path | None = None
    replicas: int = Field(1, ge=1, le=5)
    """How many NATS servers keep each thing."""
    decodes: bool = True
    """If false, this server only passes requests on."""


class ServerConfig(Frozen):
    """The options of `bci serve`, and the keys of its TOML file."""

    host: str = Field("127.0.0.1", min_length=1)
    port: int = Field(8000, ge=0, le=65535)
    """0 takes any free port."""
    recordings: Path = Field(default_factory=lambda: data_folder() / "recordings")
    """The only place that replays read and recordings write."""
    profiles: Path = Field(default_factory=lambda: data_folder() / "profiles")
    models: tuple[Path, ...] = ()
    """Folders whose models a request may name."""
    allow_origins: tuple[Annotated[str, AfterValidator(_origin)], ...] = ()
    allow_hosts: tuple[str, ...] = ()
    token: SecretStr | None = None
    """Guards every route. Without one, the user's own token guards only what is stored."""
    tls_cert: Path | None = None
    tls_key: Path | None = None
    limits: Limits = Limits()
    cluster: ClusterConfig | None = None
    sessions: dict[SessionId, SessionRequest] = Field(default_factory=dict)
    """Started with the server, under these ids. Each waits for its stream."""

    @property
    def loopback(self) -> bool:
        try:
            return ipaddress.ip_address(self.host).is_loopback
        except ValueError:
            return self.host == "localhost"

    def without_paths(self, text: str) -> str:
        """Text for clients, who are told a file's name but not where this computer keeps it."""
        folders = (self.recordings, self.profiles, *self.models)
        return _paths_in(folders).sub(lambda path: "" if path[2] else Path(path[1]).name, text)

    @model_validator(mode="after")
    def _safe(self) -> Self:
        if self.token is None and not self.loopback:
            raise ValueError(
                f"listening on {self.host} would let other computers read brain data, so it needs "
                "a token. Set BCI_TOKEN or `token`"
            )
        if self.token is not None and not re.fullmatch("[!-~]{8,}", self.token.get_secret_value()):
            raise ValueError("the token must have at least 8 characters, all ASCII and no spaces")
        if self.tls_key and not self.tls_cert:
            raise ValueError("a TLS key needs its certificate. Set `tls_cert`")
        return self


@lru_cache
def _paths_in(folders: tuple[Path, ...]) -> re.Pattern[str]:
    """Matches a folder that a server reads or writes, and any separator after it."""
    home = os.path.expanduser("~")  # noqa: PTH111 (Path's raises if the user has none)
    ours = (data_folder(), Path(__file__).parents[2], sys.prefix, tempfile.gettempdir(), home)
    spellings = {
        spell(str(folder))
        for folder in (*folders, *ours)
        for spell in (os.path.abspath, os.path.realpath)
    }
    spellings |= {repr(each)[1:-1] for each in spellings}  # As Python's own errors quote them.
    longest_first = sorted((each for each in spellings if Path(each).name), key=len, reverse=True)
    return re.compile(
        rf"(?<![\w.])({'|'.join(map(re.escape, longest_first))})(?:([/\\]+)|(?![\w-]))"
    )


def load_config(path: Path | None = None, **overrides: Any) -> ServerConfig:
    """The TOML file's settings, under the overrides that aren't None."""
    values = _anchored(read_toml(path), path.parent) if path else {}
    if isinstance(values.get("cluster"), dict) and overrides.get("cluster"):
        overrides["cluster"] = values["cluster"] | overrides["cluster"]
    values |= {key: value for key, value in overrides.items() if value is not None}
    try:
        return ServerConfig.model_validate(values)
    except ValidationError as error:
        raise BciError(f"Can't serve{f' {path}' if path else ''}: {explain(error)}.") from None


def _anchored(values: dict[str, Any], folder: Path) -> dict[str, Any]:
    """Take paths from the file's folder, since a service starts in no particular one."""

    def anchor(value: Any) -> Any:
        if isinstance(value, list):
            return [anchor(item) for item in value]
        return folder / Path(value).expanduser() if isinstance(value, str) else value

    if isinstance(values.get("cluster"), dict):
        values = values | {"cluster": _anchored(values["cluster"], folder)}
    paths = {"recordings", "profiles", "models", "tls_cert", "tls_key", "tls_ca", "credentials"}
    return {key: anchor(value) if key in paths else value for key, value in values.items()}
