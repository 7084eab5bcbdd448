"""The one place that loads pylsl."""

import ctypes
import os
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

from bci_server.pipeline.errors import BciError

# Without KnownPeers, only one of several local streams answers.
_LOCAL = """
[ports]
IPv6 = disable
[multicast]
ResolveScope = machine
MachineAddresses = {127.0.0.1}
ListenAddress = 127.0.0.1
Interfaces = {127.0.0.1}
[lab]
KnownPeers = {127.0.0.1}
[log]
level = -3
"""


@cache
def pylsl() -> Any:
    """The pylsl module. liblsl reads its configuration, `LSLAPICFG` first, when first used."""
    config = os.environ.get("LSLAPICFG")
    if config and not Path(config).is_file():
        # liblsl would carry on with its defaults, which announce streams to the whole network.
        raise BciError(f"LSLAPICFG names '{config}', which is not a file. Correct it, or unset it.")
    try:
        import pylsl as module
    except (ImportError, OSError, RuntimeError) as error:
        raise BciError(
            "Can't load liblsl. Reinstall pylsl, or install liblsl and set PYLSL_LIB to its path. "
            f"({str(error).strip().splitlines()[0]})"
        ) from None
    return module


def keep_local() -> None:
    """Keep this process's LSL on this computer, unless `LSLAPICFG` is set. Call it before use."""
    if not os.environ.get("LSLAPICFG"):
        pylsl().set_config_content(_LOCAL)


def local_clock() -> float:
    """Seconds on this computer's LSL clock."""
    return _clock()()


@cache
def _clock() -> Callable[[], float]:
    # pylsl's own lets go of the GIL, and on a busy server it takes a millisecond to get it back.
    return ctypes.PYFUNCTYPE(ctypes.c_double)(("lsl_local_clock", pylsl().lib.lib))
