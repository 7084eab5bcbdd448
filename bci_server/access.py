"""The user's own token, which opens what their servers have stored. It lives in a private file.

Another account may be listening on the usual port, so our clients never send this token. They send
a ticket made from it, which is good only for one run of one server, at one address.
"""

import hmac
import secrets
import sys
import time
from contextlib import suppress
from pathlib import Path

from platformdirs import user_data_path

from bci_server.errors import BciError
from bci_server.fileio import write_file


def data_folder() -> Path:
    return user_data_path("bci-server", appauthor=False)


def token_file() -> Path:
    return data_folder() / "token"


def read_token() -> str | None:
    """None if there is none, or if other accounts could have read it."""
    with suppress(OSError, UnicodeError):
        if sys.platform == "win32" or not token_file().stat().st_mode & 0o077:
            return token_file().read_text(encoding="ascii").strip() or None
    return None


def ensure_token() -> str:
    """The token, which the first server makes and all later ones share."""
    path = token_file()
    if not path.exists():
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        with suppress(BciError):  # Another server was quicker.
            write_file(path, new_token().encode(), replace=False, private=True)
    if token := read_token():
        return token
    time.sleep(0.5)  # That server may still be writing it.
    if token := read_token():
        return token
    token = new_token()
    write_file(path, token.encode(), replace=True, private=True)
    return token


def new_token() -> str:
    return secrets.token_hex(24)


def ticket(token: str, nonce: str, host: str, port: int) -> str:
    """What stands for the token at the server that listens there and publishes this nonce."""
    return hmac.new(token.encode(), f"{nonce} {host} {port}".encode(), "sha256").hexdigest()
