"""Keeps user profiles and users' models the same on every server, through the object store."""

import asyncio
import base64
import hashlib
import json
import logging
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from nats.js.errors import NotFoundError

from bci_server.cluster.broker import Broker, Connection
from bci_server.errors import BciError
from bci_server.fileio import write_file
from bci_server.sessions.services import Services
from bci_server.sessions.storage.folders import file_in, inside
from bci_server.sessions.storage.profiles import Profiles

log = logging.getLogger(__name__)

DELETED = ""  # The digest of an object that was deleted.
LARGEST = 2**28  # Bytes.
_DOWNLOAD = 60.0  # Seconds.


class SharedFiles:
    def __init__(self, broker: Broker, services: Services) -> None:
        config = services.config
        self._broker, self._lock = broker, asyncio.Lock()
        self._folders = (
            _ProfileFolder(config.profiles, services.profiles),
            _Folder(".onnx", config.recordings, config.models),
        )
        self._stored: dict[str, str] = {}
        self._version: object = None

    async def sync(self) -> None:
        async with self._lock, self._broker.use() as nats:
            await self._read_store(nats)
            for folder in self._folders:
                try:
                    await folder.sync(nats, self._stored)
                except TimeoutError:
                    raise
                except (OSError, BciError) as error:
                    log.warning("Can't share the files in '%s': %s", folder.home, error)

    async def _read_store(self, nats: Connection) -> None:
        """Each object's digest. One request, if nothing has changed."""
        info = await nats.jetstream.stream_info("OBJ_bci-files")
        if (version := (nats.nats.client_id, info.state.last_seq)) != self._version:
            keys = await nats.keys("OBJ_bci-files", "$O.bci-files.M.")
            names = [base64.urlsafe_b64decode(key).decode(errors="replace") for key in keys]
            self._stored = {
                name: (await nats.files.get_info(name, show_deleted=True)).digest or DELETED
                for name in names
            }
            self._version = version


class _Folder:
    """One kind of file. It is written only to `home`; `others` are just read.

    A list in `home` holds each file's digest as last shared, which tells which side has changed.
    """

    def __init__(self, suffix: str, home: Path, others: Sequence[Path] = ()) -> None:
        self.home, self._suffix, self._folders = home, suffix, (*others, home)
        self._list = f".shared{suffix}.json"
        self._digests: dict[Path, tuple[object, str]] = {}

    async def sync(self, nats: Connection, stored: dict[str, str]) -> None:
        local, before = await asyncio.to_thread(lambda: (self._scan(), self._read_list()))
        shared = dict(before)
        try:
            for name in sorted({*local, *filter(self._is_allowed, stored)}):
                path, ours = local.get(name, (None, DELETED))
                theirs, last = stored.get(name), shared.get(name, DELETED)
                if ours != theirs and theirs in (None, last):
                    await self._upload(nats, name, path)
                    theirs = ours
                elif theirs is not None and ours != theirs:
                    if path and path != inside(self.home, name):
                        continue  # The operator's own copy wins on this server.
                    await self._download(nats, name, theirs, keep=path if ours != last else None)
                shared[name] = theirs or DELETED
        finally:
            if shared != before:
                await asyncio.to_thread(self._write, self._list, json.dumps(shared).encode())

    async def _upload(self, nats: Connection, name: str, path: Path | None) -> None:
        if path:
            await nats.files.put(name, await asyncio.to_thread(path.read_bytes))
        else:
            with suppress(NotFoundError):
                await nats.files.delete(name)

    async def _download(self, nats: Connection, name: str, digest: str, keep: Path | None) -> None:
        """`keep` is this server's file, if that has changed too."""
        content = None
        if digest != DELETED:
            content = (await asyncio.wait_for(nats.files.get(name), _DOWNLOAD)).data or b""
        if keep:
            tag = hashlib.sha256(self._digests[keep][1].encode()).hexdigest()[:6]
            aside = keep.rename(keep.with_stem(f"{keep.stem[:50]}-{tag}"))
            log.warning("The cluster has another %r. This server's is now %r.", name, aside.name)
        await asyncio.to_thread(self._store, name, content)

    def _store(self, name: str, content: bytes | None) -> None:
        """None deletes it."""
        if content is None:
            file_in(self.home, name).unlink(missing_ok=True)
        else:
            self._write(name, content)

    def _is_allowed(self, name: str) -> bool:
        """Anyone who can write to NATS can name an object."""
        plain = name.isprintable() and not set(name) & set("/\\:") and not name.startswith(".")
        return plain and name.endswith(self._suffix) and inside(self.home, name) is not None

    def _scan(self) -> dict[str, tuple[Path | None, str]]:
        found: dict[str, tuple[Path | None, str]] = {}
        for folder in self._folders:
            for file in folder.glob(f"*{self._suffix}"):
                path = inside(folder, file.name)
                if path and path.is_file() and path.stat().st_size <= LARGEST:
                    found.setdefault(file.name, (path, self._digest(path)))
        return found

    def _digest(self, path: Path) -> str:
        """In the object store's own form."""
        stat = path.stat()
        version = (stat.st_mtime_ns, stat.st_size, stat.st_ino)
        if path not in self._digests or self._digests[path][0] != version:
            digest = base64.urlsafe_b64encode(hashlib.sha256(path.read_bytes()).digest()).decode()
            self._digests[path] = version, f"SHA-256={digest}"
        return self._digests[path][1]

    def _read_list(self) -> dict[str, str]:
        try:
            return dict(json.loads((self.home / self._list).read_bytes()))
        except (OSError, ValueError):
            return {}

    def _write(self, name: str, content: bytes) -> None:
        write_file(file_in(self.home, name), content, replace=True, private=True)


class _ProfileFolder(_Folder):
    """Changes go through `Profiles`, which keeps and deletes each one's last good copy."""

    def __init__(self, home: Path, profiles: Profiles) -> None:
        super().__init__(".npz", home)
        self._profiles = profiles

    def _store(self, name: str, content: bytes | None) -> None:
        name = name.removesuffix(".npz")
        if content is not None:
            self._profiles.put(name, content)
        elif name in self._profiles:
            self._profiles.delete(name)
