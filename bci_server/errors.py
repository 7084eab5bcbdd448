"""Errors that a user can put right. Each message names the cause and the remedy.

A message of any kind names an option by its field in backticks: "Name them with `channels`."
The library and the API show that as it is. Other front ends put their own name in its place.
"""

from collections.abc import Mapping, Sequence
from typing import Any, Literal

from pydantic import ValidationError

FIELDS = (
    "adapt", "channels", "confidence", "device", "frequencies", "labels", "lan", "marker_offset",
    "markers", "model", "participant", "rename", "sfreq", "step", "stream", "switches", "tls_cert",
    "tls_key", "token", "unit",
)  # fmt: skip


class BciError(Exception):
    """Bad input, as opposed to a bug: shown as a message, never as a traceback.

    Raise it with the cause and then the remedy, or with one message that has both.
    """

    def __str__(self) -> str:
        return " ".join(map(str, self.args))

    @property
    def cause(self) -> str:
        return str(self.args[0])

    @property
    def fields(self) -> list[str]:
        """The options that the remedy names."""
        return [field for field in FIELDS if f"`{field}`" in str(self)]


class NotFoundError(BciError):
    """A model, stream, file, profile or session that doesn't exist."""


class FeedbackError(BciError):
    """A label that was refused, and so changed nothing."""

    def __init__(self, reason: Literal["unknown", "duplicate", "expired"], message: str) -> None:
        super().__init__(message)
        self.reason = reason


class ConflictError(BciError):
    """A request that the session's present state rules out."""


class LimitError(BciError):
    """A request beyond one of the server's stated limits."""


class UnavailableError(BciError):
    """A part of the cluster is out of reach for now."""


class StorageError(BciError):
    """A recording or a profile lacks something that the session was to keep."""


def explain(error: ValidationError) -> str:
    """Pydantic's findings on one line."""
    findings = ((".".join(map(str, found["loc"])), in_words(found)) for found in error.errors())
    return "; ".join(f"{field}: {problem}" if field else problem for field, problem in findings)


def in_words(finding: Mapping[str, Any]) -> str:
    """One of pydantic's findings. Every pattern that we give it is for some kind of name."""
    if finding["type"] != "string_pattern_mismatch":
        return str(finding["msg"]).removeprefix("Value error, ")
    if " " in finding["ctx"]["pattern"]:
        return (
            "use only letters, digits, spaces, '.', '-' and '_', and begin with a letter or digit"
        )
    return "use up to 60 English letters, digits, '-' and '_'"


def some(names: Sequence[str], most: int = 12) -> str:
    """Channel names for a message, cut short if there are many."""
    shown = ", ".join(name or "(unnamed)" for name in names[:most])
    return shown + (f" and {len(names) - most} more" if len(names) > most else "")
