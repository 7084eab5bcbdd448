"""Refusals that depend on what the server is doing, not on the request alone."""

from bci_server.pipeline.errors import BciError


class ConflictError(BciError):
    """A request that the session's present state rules out."""


class LimitError(BciError):
    """A request beyond one of the server's stated limits."""


class UnavailableError(BciError):
    """A part of the cluster is out of reach for now."""


class StorageError(BciError):
    """A recording or a profile lacks something that the session was to keep."""
