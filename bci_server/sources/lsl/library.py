"""The one place that loads pylsl."""

import contextlib
import ctypes
import os
import sys
import time
from collections.abc import Callable
from functools import cache
from typing import Any

from bci_server.pipeline.errors import BciError
from bci_server.sources.lsl.config import as_text, read_config

# liblsl logs from threads that a session waits for, so a blocked terminal would stop the session.
_QUIET = {"log.level": "-3"}
_LOCAL = {
    "ports.IPv6": "disable",
    "multicast.ResolveScope": "machine",
    "multicast.MachineAddresses": "{127.0.0.1}",
    "multicast.ListenAddress": "127.0.0.1",
    "multicast.Interfaces": "{127.0.0.1}",
    "lab.KnownPeers": "{127.0.0.1}",  # Without it, only one of several local streams answers.
}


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
    if is_ours and "log.level" not in settings:
        with contextlib.suppress(NotImplementedError):  # An older liblsl reads the file itself.
            module.set_config_content(as_text(settings | _QUIET))
    return module


def keep_local() -> None:
    """Keep this process's LSL on this computer, unless `LSLAPICFG` is set. Call it before use."""
    if not os.environ.get("LSLAPICFG"):
        try:
            pylsl().set_config_content(as_text(_LOCAL | _QUIET))
        except NotImplementedError:
            raise BciError(
                "This liblsl is too old to be kept on this computer by a program. Install 1.17.7 "
                "or later, or set LSLAPICFG to a file that does so."
            ) from None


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
