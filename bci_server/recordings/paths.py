"""Keeps a recording, and every file that it refers to, inside one folder."""

import os
from dataclasses import dataclass
from pathlib import Path

from bci_server.errors import BciError, NotFoundError
from bci_server.recordings.recording import ReadError


@dataclass(frozen=True)
class PathGuard:
    """Vets each path before it is opened. With no `root`, any path is allowed."""

    root: Path | None = None

    def locate(self, path: str | Path) -> Path:
        """The recording that a user named, taken from the root if it is relative."""
        found = self.root / path if self.root else Path(path)
        if not self.allows(found):
            raise BciError(f"'{path}' is outside the recordings folder. Copy it there.")
        if not os.path.exists(found):  # noqa: PTH110 (Path.exists raises on an overlong name)
            raise NotFoundError(f"No file '{path}'.")
        if self.root and not found.is_file():
            raise BciError(f"'{path}' is not a file.")
        return found.parent.resolve() / found.name

    def companion(self, path: Path, required: bool = True) -> Path:
        """A file that a recording refers to, in any letter case, as on Windows."""
        if self.allows(path) and not path.exists() and path.parent.is_dir():
            alike = (p for p in path.parent.iterdir() if p.name.lower() == path.name.lower())
            path = min(alike, default=path)
        if not self.allows(path):
            raise ReadError(
                f"its companion '{path.name}' is outside the recordings folder. Copy it there"
            )
        if required and not path.is_file():
            raise ReadError(f"its companion '{path.name}' is missing. Put it in the same folder")
        return path

    def allows(self, path: Path) -> bool:
        if self.root is None:
            return True
        # The spelling is judged first: on Windows, merely resolving \\host\share contacts the host.
        spelled, root = (Path(os.path.abspath(each)) for each in (path, self.root))  # noqa: PTH100
        try:
            real_root = root.resolve()
            inside = spelled.is_relative_to(root) or spelled.is_relative_to(real_root)
            # After a link, `..` leads one way for the system and another way for MNE.
            return inside and all(p.resolve().is_relative_to(real_root) for p in (path, spelled))
        except (OSError, RuntimeError, ValueError):  # a loop of links, or a null character
            return False
