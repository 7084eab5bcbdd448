"""Checks liblsl's configuration file before liblsl sees it.

At the least fault liblsl carries on with its defaults, which announce streams to the whole network.
"""

import codecs
import difflib
import ipaddress
import os
import re
from pathlib import Path

from bci_server.errors import BciError

_USUAL_PLACES = ("lsl_api.cfg", "~/lsl_api/lsl_api.cfg", "/etc/lsl_api/lsl_api.cfg")
_CHOICES = {
    "multicast.ResolveScope": ("machine", "link", "site", "organization", "global"),
    "ports.IPv6": ("disable", "allow", "force", "disabled", "allowed", "forced"),
}
_NUMBERS = {
    "log.level": range(-3, 10),
    "multicast.TTLOverride": range(-1, 256),
    **{f"ports.{name}": range(65536) for name in ("MulticastPort", "BasePort", "PortRange")},
}
_SCOPES = ("Machine", "Link", "Site", "Organization", "Global")
_ADDRESS_LISTS = (
    *(f"multicast.{scope}Addresses" for scope in _SCOPES),
    "multicast.AddressesOverride",
    "multicast.Interfaces",
)
_OTHERS = ("multicast.ListenAddress", "lab.KnownPeers", "lab.SessionID")
_KNOWN = {key.partition(".")[2].lower(): key for key in (*_CHOICES, *_ADDRESS_LISTS, *_OTHERS)}


def read_config() -> dict[str, str]:
    """The settings, by `section.key`, of the file that liblsl would read. Refuses a faulty one."""
    if named := os.environ.get("LSLAPICFG"):
        if not Path(named).is_file():
            raise BciError(
                f"LSLAPICFG names '{named}', which is not a file. Correct it, or unset it."
            )
        path = named
    elif not (path := next(filter(os.path.isfile, map(os.path.expanduser, _USUAL_PLACES)), "")):
        return {}
    try:
        return _parse(Path(path).read_bytes())
    except (OSError, ValueError) as error:
        raise BciError(
            f"Can't use the LSL configuration '{path}' (see LSLAPICFG): {error}. liblsl would "
            "ignore it and use the whole network, so LSL stays off until it is mended."
        ) from None


def as_text(settings: dict[str, str]) -> str:
    parts = ((key.partition("."), value) for key, value in settings.items() if "." in key)
    return "".join(f"[{section}]\n{name} = {value}\n" for (section, _, name), value in parts)


def _parse(content: bytes) -> dict[str, str]:
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) or b"\0" in content:
        raise ValueError("it is UTF-16. Save it as UTF-8 without a byte-order mark (BOM)")
    if content.startswith(codecs.BOM_UTF8):
        raise ValueError("it starts with a byte-order mark (BOM). Save it as UTF-8 without one")
    settings: dict[str, str] = {}
    section = ""
    for number, line in enumerate(content.decode(errors="replace").split("\n"), 1):
        try:
            if "\r" in line.rstrip():
                raise ValueError("has a carriage return within it. Save it with usual line ends")
            if line.startswith(";") or not line.strip(" \t\r"):
                continue
            if heading := re.match(r"\[([^]]*)]", line):
                section = f"{heading[1]}."
                continue
            name, value = _split(line)
            if (key := section + name) in settings:
                raise ValueError(f"sets {name} a second time. Keep one")
            _check(key, value)
            settings[key] = value
        except ValueError as error:
            raise ValueError(f"line {number} {error}") from None
    return settings


def _split(line: str) -> tuple[str, str]:
    name, _, value = (part.strip(" \t\r") for part in line.partition("="))
    if name.startswith(("#", ";", "/")):
        raise ValueError("is no comment to liblsl. Begin a comment with ';' in the first column")
    if not re.fullmatch(r"[\w.]+", name, re.ASCII) or not value:
        raise ValueError("is neither 'key = value' nor a '[section]' in the first column")
    return name, value


def _check(key: str, value: str) -> None:
    name = key.rpartition(".")[2]
    if key not in _KNOWN.values():
        for near in difflib.get_close_matches(name.lower(), _KNOWN, 1, 0.85):
            section, _, meant = _KNOWN[near].partition(".")
            raise ValueError(f"has '{key}'. Write {meant}, under [{section}]")
    if key in _CHOICES and value not in _CHOICES[key]:
        raise ValueError(f"sets {name} to '{value}'. Give only one of {', '.join(_CHOICES[key])}")
    if allowed := _NUMBERS.get(key):
        number = re.match(r"[-+]?\d+", value)
        if not number or int(number[0]) not in allowed:
            raise ValueError(f"sets {name} to '{value}'. Give {allowed[0]} to {allowed[-1]}")
    if key in (*_ADDRESS_LISTS, "lab.KnownPeers") and not re.fullmatch(r"\{.*}", value):
        raise ValueError(f"sets {name} to '{value}'. Give only a list, such as {{127.0.0.1}}")
    if key in (*_ADDRESS_LISTS, "multicast.ListenAddress"):
        addresses = value[1:-1].split(",") if key in _ADDRESS_LISTS else [value]
        for address in filter(None, map(str.strip, addresses)):
            try:
                ipaddress.ip_address(address)
            except ValueError:
                raise ValueError(f"has '{address}' in {name}. Give an IP address") from None
