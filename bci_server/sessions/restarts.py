"""Keeps each session with `resume` in a file, so that the next server to start goes on with it."""

import threading
import time
from base64 import b64decode, b64encode
from contextlib import suppress
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout
from pydantic import BaseModel

from bci_server.errors import BciError, ConflictError, StorageError
from bci_server.fileio import WriteError, write_file
from bci_server.pipeline.snapshot import pack, unpack
from bci_server.sessions.checkpoint import JUMP, Checkpoint, Progress, Resumed
from bci_server.sessions.outputs.feed import Feed
from bci_server.sessions.profile import AUTOSAVE, TICK
from bci_server.sessions.requests import SessionRequest
from bci_server.sessions.services import Services
from bci_server.sessions.session import Session

FORMAT_VERSION = 1
FOLDER = ".sessions"
"""Within the recordings folder."""


class _Versioned(BaseModel):
    format_version: int = FORMAT_VERSION


class Stored(_Versioned):
    """The file's JSON."""

    request: dict[str, Any]
    """As the client sent it."""
    checkpoint: Checkpoint
    snapshot: str | None = None
    """What it has learnt, in base 64, unless its `save_profile` holds that."""


def stored_ids(services: Services) -> list[str]:
    files = (services.config.recordings / FOLDER).glob("session-*.json")
    return sorted(path.stem.removeprefix("session-") for path in files)


class RestartFile:
    """One session's file. It is locked, so that two servers with one folder never both run it."""

    def __init__(self, session_id: str, services: Services) -> None:
        self._id, self._services = session_id, services
        self._path = services.config.recordings / FOLDER / f"session-{session_id}.json"
        self._claim = FileLock(self._path.with_suffix(".lock"), mode=0o600, thread_local=False)
        self._stored: Stored | None = None
        self._session: Session | None = None
        self._writing = threading.RLock()
        self._returns = False
        self._saved_keys, self._problem = 0, ""
        try:
            for folder in (services.config.recordings, self._path.parent):
                folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            self._claim.acquire(timeout=0)
        except Timeout:
            raise ConflictError(
                f"Another server with this recordings folder has a session '{session_id}'. "
                "Choose another id."
            ) from None
        except OSError as error:
            raise self._unwritable(error.strerror) from None

    def load(self) -> tuple[SessionRequest, Resumed]:
        """What to start, for the session to go on where it was."""
        try:
            content = self._path.read_bytes()
            if (version := _Versioned.model_validate_json(content).format_version) > FORMAT_VERSION:
                raise BciError(f"Its file has format {version}. Upgrade bci-server.")
            self._stored = stored = Stored.model_validate_json(content)
            request = SessionRequest.model_validate(stored.request)
            snapshot = unpack(b64decode(stored.snapshot)) if stored.snapshot else None
        except OSError as error:
            raise BciError(f"Can't read its file: {error.strerror}.") from None
        except ValueError:
            raise BciError("Its file is damaged.") from None
        saved, source = stored.checkpoint, request.source
        stream = saved.stream if source.type == "lsl" and not source.source_id else None
        if stream and saved.invents_id:
            stream = stream.model_copy(update={"source_id": ""})
        changes = {"save_profile": saved.save_profile}
        if request.profile and request.profile == request.save_profile:
            changes["profile"] = saved.save_profile
        jump = 0 if saved.progress.has_ended else JUMP  # A server that was killed didn't end it.
        feed = Feed(self._services.config.limits.history_bytes)
        feed.last_id = saved.progress.last_id + jump
        progress = Progress(seq=saved.progress.seq + jump, recordings=saved.progress.recordings)
        return saved.continued(request, stream).model_copy(update=changes), Resumed(
            id=self._id,
            unattended=True,
            checkpoint=saved.model_copy(update={"progress": progress}),
            feed=feed,
            snapshot=snapshot,
            message="It goes on after a restart. Its `start` and `end` count from 0 again.",
            hostname=stream.hostname if stream else None,
        )

    def follow(self, session: Session) -> None:
        """Keep the file up to date, and remove it when the session ends."""
        is_new, self._session = self._stored is None, session
        try:
            self.save()  # At once, or a crash now would use this run's event numbers again.
        except StorageError:
            if is_new:
                raise
        session.save_for_restart = self._update
        threading.Thread(target=self._run, args=[session], name="restart", daemon=True).start()

    def save(self, with_snapshot: bool = True) -> None:
        """Write the session as it is now. Without `with_snapshot`, only if the rest has changed."""
        with self._writing:
            if (session := self._session) is None:
                return
            now, old = session.checkpoint(), self._stored
            request = session.request.model_dump(mode="json", exclude_unset=True)
            sha256, snapshot = (old.checkpoint.sha256, old.snapshot) if old else ("", None)
            if with_snapshot and session.has_learnt and not session.request.save_profile:
                sha256, snapshot = now.sha256, b64encode(pack(session.snapshot())).decode()
            progress = now.progress
            if old and not with_snapshot:  # Its counts change all the time, so they wait too.
                progress = old.checkpoint.progress.model_copy(
                    update={"recordings": session.recordings}
                )
            stored = Stored(
                request=old.request if old else request,
                checkpoint=now.model_copy(update={"sha256": sha256, "progress": progress}),
                snapshot=snapshot,
            )
            if stored != self._stored:
                content = stored.model_dump_json().encode()
                try:
                    write_file(self._path, content, replace=True, private=True)
                except WriteError as error:
                    raise self._unwritable(error.reason) from None
                self._stored = stored

    def keep(self) -> None:
        """The session is about to end only because its server is stopping."""
        self._returns = True

    def close(self) -> None:
        """Leave the file for the next server if it is to be kept, and else remove it."""
        with self._writing:
            if not self._claim.is_locked:
                return
            try:
                if self._returns:
                    self.save()
                else:
                    self._remove()
            finally:
                self._session = None
                self._claim.release()

    def _remove(self) -> None:
        try:
            self._path.unlink(missing_ok=True)
        except OSError as error:
            raise StorageError(
                f"Can't remove '{FOLDER}/{self._path.name}' from the recordings folder: "
                f"{error.strerror}. Until it is gone, the session returns at each start."
            ) from None
        with suppress(OSError):  # Windows won't remove an open file.
            Path(self._claim.lock_file).unlink()

    def _update(self, is_due: bool = False) -> None:
        """What it has learnt is saved when it is due, and after each key."""
        with self._writing:
            if (session := self._session) is None:
                return
            saved, self._saved_keys = self._saved_keys, session.keys_pressed
            try:
                self.save(with_snapshot=is_due or saved != self._saved_keys)
            except BciError as error:
                if self._problem != str(error):
                    self._problem = str(error)
                    session.tell("warning", f"{error} It will be tried again.")

    def _run(self, session: Session) -> None:
        due = time.monotonic() + AUTOSAVE
        while not session.ending.wait(TICK):
            if is_due := time.monotonic() > due:
                due = time.monotonic() + AUTOSAVE
            self._update(is_due)
        if not self._returns:
            try:
                self.close()
            except StorageError as error:
                session.losses.append(str(error))

    def _unwritable(self, reason: str | None) -> StorageError:
        return StorageError(f"Can't keep the session for a restart: {reason}.")
