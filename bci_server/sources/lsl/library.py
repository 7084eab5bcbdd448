"""The one place that loads pylsl."""

import contextlib
import ctypes
import sys
import threading
import time
from collections.abc import Callable
from functools import cache, partial
from typing import Any

from bci_server.errors import BciError
from bci_server.sources.lsl.config import as_text, read_config
from bci_server.sources.lsl.private import can_filter, open_private

# liblsl logs from threads that a session waits for, so a blocked terminal would stop the session.
_QUIET = {"log.level": "-3"}
# Streams that are kept on this computer may not hear a multicast, so each port is asked too.
_OWN_PORTS = {"lab.KnownPeers": "{127.0.0.1}"}
# Programs on this computer search liblsl's usual groups. With a TTL of 0, ours stay in it.
_LOCAL = _OWN_PORTS | {
    "ports.IPv6": "disable",
    "multicast.AddressesOverride": "{127.0.0.1, 224.0.0.183, 239.255.172.215}",
    "multicast.TTLOverride": "0",
}
_LOOPBACK_ONLY = {"multicast.ListenAddress": "127.0.0.1", "multicast.Interfaces": "{127.0.0.1}"}
_kept_local = threading.Event()
_opening = threading.Lock()  # Else one outlet's filter could land on another's multicast socket.


@cache
def pylsl() -> Any:
    """The pylsl module, once its configuration has been found sound."""
    settings = read_config()
    is_ours = "pylsl" not in sys.modules  # A program that loaded it first may have configured it.
    try:
        import pylsl as module
    except (ImportError, OSError, RuntimeError) as error:
        cause = str(error).strip().partition("\n")[0]
        raise BciError(
            "Can't load liblsl, which pylsl doesn't include for ARM Linux or an old glibc. Install "
            "it with `conda install -c conda-forge liblsl` or from github.com/sccn/liblsl, and set "
            f"PYLSL_LIB to the library's path. Replay and push sessions work without it. ({cause})"
        ) from None
    if is_ours:
        with contextlib.suppress(NotImplementedError):  # An older liblsl reads the file itself.
            module.set_config_content(as_text(_QUIET | _OWN_PORTS | settings))
    return module


def keep_local() -> None:
    """Have this process neither search nor answer beyond this computer. Call it before use.

    liblsl's data ports stay open even so. `open_outlet` closes them where that can be done.
    """
    if is_local():
        return
    local = _LOCAL if can_filter() else _LOCAL | _LOOPBACK_ONLY
    try:
        pylsl().set_config_content(as_text(_QUIET | read_config() | local))
    except NotImplementedError:
        raise BciError(
            "This liblsl is too old to be kept on this computer by a program. Install 1.17.7 "
            "or later, or set LSLAPICFG to a file that does so."
        ) from None
    _kept_local.set()


def is_local() -> bool:
    """Whether this process neither searches nor answers beyond this computer."""
    return _kept_local.is_set() or read_config().get("multicast.ResolveScope") == "machine"


def open_outlet(info: Any, lan: bool, **options: int) -> Any:
    """Without `lan`, other computers can't reach it, provided that `can_filter` or `is_local`."""
    opener = partial(pylsl().StreamOutlet, info, **options)
    try:
        with _opening:
            return open_private(opener) if not lan and can_filter() else opener()
    except RuntimeError:
        raise BciError(f"Can't publish '{info.name()}': LSL found no free port.") from None


def local_clock() -> float:
    """Seconds on this computer's LSL clock, or on a clock like it if LSL can't be used."""
    return _clock()()


@cache
def _clock() -> Callable[[], float]:
    try:
        library = pylsl().lib.lib
    except BciError:
        return time.perf_counter
    # pylsl's own lets go of the GIL, and on a busy server it takes a millisecond to get it back.
    return ctypes.PYFUNCTYPE(ctypes.c_double)(("lsl_local_clock", library))
