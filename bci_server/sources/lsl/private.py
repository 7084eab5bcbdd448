"""Keeps outlets from other computers. It needs Linux.

liblsl listens on every address, whatever its settings. Nor would loopback alone do: a program such
as LabRecorder searches, and then connects, by this computer's network address. So each socket gets
a packet filter, which lets in only what this computer has sent itself.
"""

import ctypes
import re
import socket
import struct
import sys
from collections.abc import Callable
from functools import cache
from typing import Any

from bci_server.errors import BciError
from bci_server.sources.lsl.config import read_config
from bci_server.sources.lsl.sockets import DESCRIPTORS, new_sockets, port

_MULTICAST_PORT = "16571"

# Classic BPF, with the names of <linux/filter.h>, <linux/if_arp.h> and <linux/if_packet.h>.
_SO_ATTACH_FILTER = 26
_LOAD, _IF_EQUAL, _RETURN = 0x20, 0x15, 0x06
_SKF_AD_PKTTYPE, _SKF_AD_HATYPE = -0x1000 + 4, -0x1000 + 28
_ARPHRD_LOOPBACK, _PACKET_LOOPBACK = 772, 5
_PROGRAM = (
    # An operation, how many to skip if it holds and if it doesn't, and its argument.
    (_LOAD, 0, 0, _SKF_AD_HATYPE),
    (_IF_EQUAL, 2, 0, _ARPHRD_LOOPBACK),  # Sent to any of our own addresses.
    (_LOAD, 0, 0, _SKF_AD_PKTTYPE),
    (_IF_EQUAL, 0, 1, _PACKET_LOOPBACK),  # Our own copy of a multicast or broadcast.
    (_RETURN, 0, 0, -1),  # Keep all of it.
    (_RETURN, 0, 0, 0),  # Drop it.
)


@cache
def can_filter() -> bool:
    if sys.platform != "linux" or not DESCRIPTORS.is_dir():
        return False
    try:
        with socket.socket() as probe:
            _attach(probe)
    except OSError:
        return False
    return True


def open_private(open_outlet: Callable[[], Any]) -> Any:
    """The outlet that the function opens, deaf to other computers. Call it if `can_filter`."""
    with new_sockets() as copies:
        outlet = open_outlet()
    try:
        header = outlet.get_info().as_xml()
        own = {int(number) for number in re.findall(r"<v[46]\w+_port>([1-9]\d*)", header)}
        shared = re.findall(r"\d+", read_config().get("ports.MulticastPort", _MULTICAST_PORT))
        ours = [copy for copy in copies if port(copy) in (*own, int(shared[0]))]
        if not own or not own <= set(map(port, ours)):
            raise OSError("its sockets weren't found")
        for copy in ours:
            _attach(copy)
    except OSError as error:
        raise BciError(
            f"Can't keep the stream on this computer: {error}. "
            "Give `lan` if other computers may read it."
        ) from None
    finally:
        for copy in copies:
            copy.close()
    return outlet


def _attach(target: socket.socket) -> None:
    code = ctypes.create_string_buffer(b"".join(struct.pack("HBBi", *step) for step in _PROGRAM))
    program = struct.pack("HP", len(_PROGRAM), ctypes.addressof(code))
    target.setsockopt(socket.SOL_SOCKET, _SO_ATTACH_FILTER, program)
