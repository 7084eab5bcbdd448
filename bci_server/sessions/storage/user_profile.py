"""One session's use of profiles. It replaces only a file that it has itself loaded or saved."""

from collections.abc import Callable
from typing import NamedTuple

from bci_server.errors import ConflictError, NotFoundError
from bci_server.pipeline.data import Array
from bci_server.pipeline.model.model import Model
from bci_server.sessions.storage.profiles import Loaded, Profile, Profiles


class Autosave(NamedTuple):
    """Where a session saves by itself."""

    name: str | None
    digest: str | None = None
    """Of that file, when the session last loaded or saved it."""


class UserProfile:
    def __init__(
        self, profiles: Profiles, name: str | None, author: str, warn: Callable[[str], None]
    ) -> None:
        self.name = name
        """Its `save_profile`, until that is deleted or another session replaces it."""
        self.loaded: str | None = None
        """The last one that the session loaded."""
        self._profiles, self._author, self._warn = profiles, author, warn
        self._digests: dict[str, str] = {}

    @property
    def autosave(self) -> Autosave:
        return Autosave(self.name, self._digests.get(self.name or ""))

    def read(self, name: str, model: Model | None) -> Loaded:
        loaded = self._profiles.load(name, model)
        if loaded.is_backup:
            self._warn(f"Profile '{name}' is damaged, so this session uses its last good copy.")
        return loaded

    def adopt(self, name: str, loaded: Loaded) -> None:
        """The session now has all that this file holds, and so may replace it."""
        self.loaded, self._digests[name] = name, loaded.digest

    def check_start(self, model: Model | None) -> None:
        """Refuse now a session whose saves would be refused."""
        if name := self.name:
            self._profiles.check_writable(name)
            if name in self._profiles and name not in self._digests:
                self._profiles.load(name, model)
                raise ConflictError(
                    f"Profile '{name}' exists. To go on with it, give \"profile\" the same name. "
                    "Or delete it, or save under another name."
                )

    def take_over(self, model: Model | None, before: Autosave | None) -> None:
        """Go on where another server left off. An earlier release doesn't tell where that was."""
        if before:
            self.name = before.name
            if before.name and before.digest:
                self._digests[before.name] = before.digest
        if self.name and self.name in self._profiles:
            loaded = self._profiles.load(self.name, model)
            if before is None or loaded.author == self._author:  # It may have saved since.
                self.adopt(self.name, loaded)

    def save_as(
        self, name: str, model: Model | None, snapshot: dict[str, Array], overwrite: bool | None
    ) -> Profile:
        """On request, which may also make a deleted profile anew."""
        if name not in self._profiles:
            self._digests.pop(name, None)
        elif overwrite is False:
            raise ConflictError(f"Profile '{name}' exists. Choose another name, or overwrite it.")
        self._save(name, model, snapshot, force=bool(overwrite))
        title, sha256 = (model.spec.name, model.sha256) if model else ("", "")
        return Profile(name=name, model=title, sha256=sha256)

    def save(self, model: Model | None, snapshot: dict[str, Array]) -> str | None:
        """Save `save_profile`. If that had to be under another name, returns a message."""
        if not (name := self.name):
            return None
        try:
            self._save(name, model, snapshot)
        except NotFoundError:
            self.name = None
            self._warn(f"Profile '{name}' was deleted, so this session no longer saves it.")
        except ConflictError:
            other = self._profiles.free_name(name)
            self._digests.pop(other, None)
            self._save(other, model, snapshot)
            self.name = other
            return f"Another session has saved profile '{name}', so this one's is now '{other}'."
        return None

    def _save(
        self, name: str, model: Model | None, snapshot: dict[str, Array], force: bool = False
    ) -> None:
        self._digests[name] = self._profiles.save(
            name,
            model,
            snapshot,
            author=self._author,
            replaces=self._digests.get(name),
            force=force,
        )


def profile_in_use(name: str, session_id: str) -> ConflictError:
    return ConflictError(
        f"Session '{session_id}' is saving profile '{name}'. End it, or save under another name."
    )
