"""Shows that something comes from a server with the same token, without sending the token."""

import hmac

from bci_server.sessions.config import ServerConfig


def sign(config: ServerConfig, content: bytes) -> str:
    if config.token is None:
        return ""
    return hmac.new(config.token.get_secret_value().encode(), content, "sha256").hexdigest()


def is_signed(config: ServerConfig, content: bytes, given: str) -> bool:
    return hmac.compare_digest(sign(config, content).encode(), given.encode())
