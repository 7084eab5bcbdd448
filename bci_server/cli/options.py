"""Options that several commands share."""

import re
from collections.abc import Callable, Collection, Mapping
from functools import partial, wraps
from inspect import Parameter, Signature, signature
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from bci_server.errors import BciError

if TYPE_CHECKING:
    from bci_server.pipeline.settings import Settings

PORT_HELP = "The board's serial port, Bluetooth or IP address, or serial number; or a file to play."
CHANNELS_HELP = "Where each electrode is, in order; '-' skips one. A Muse's fifth is its AUX."
LAN_HELP = "Let other computers find and read the stream."

ModelName = Annotated[
    str, typer.Option("--model", help="A shipped model's name, or an .onnx file.", metavar="MODEL")
]
OptionalModel = Annotated[
    str | None,
    typer.Option("--model", help="A shipped model's name, or an .onnx file.", metavar="MODEL"),
]
Adapt = Annotated[str | None, typer.Option(help="Learn from labels.", metavar="ftrl")]
Labels = Annotated[str | None, typer.Option(help="Markers that are labels.", metavar="T1=left,...")]
Frequencies = Annotated[
    str | None, typer.Option(help="Your own SSVEP flicker rates in Hz.", metavar="10,12,...")
]
SettingsFile = Annotated[
    Path | None, typer.Option(help="A TOML file of any other session settings.", metavar="FILE")
]
Lan = Annotated[bool, typer.Option("--lan", help=LAN_HELP)]

SOURCE_FLAGS = {
    "device": (str, "PROFILE", "A device profile, such as unicorn."),
    "channels": (str, "Fz,C3,...", "Names for the channels, in order."),
    "rename": (str, "Ch1=C3,...", "Scalp sites for misnamed channels."),
    "unit": (str, "V|mV|uV|nV", "The samples' unit."),
    "sfreq": (float, "HZ", "The true rate of a table, a stream or an XDF file."),
    "stream": (str, "NAME", "The stream to read from an XDF file."),
    "markers": (str, "NAME,...", "Marker streams, besides the device's own."),
}
Command = Callable[..., None]


def items(text: str | None) -> list[str]:
    """`a,b` as a list."""
    return [item.strip() for item in text.split(",")] if text else []


def pairs(text: str | None, flag: str) -> dict[str, str]:
    """`a=b,c=d` as a dictionary. A key may hold commas: `mi,1=left,mi,2=right`."""
    parts = [item.rpartition("=") for item in re.findall(r"([^=]*=[^,]*|.+),?", text or "")]
    if not all(key.strip() and value.strip() for key, _, value in parts):
        raise BciError(f"{flag} got '{text}'. Give pairs such as a=b,c=d.")
    return {key.strip(): value.strip() for key, _, value in parts}


def given(flags: Mapping[str, object]) -> dict[str, object]:
    return {name: value for name, value in flags.items() if value is not None}


def source_flags(without: Collection[str] = ()) -> Callable[[Command], Command]:
    """Give a command the source flags, which it gets together as `source_options`."""
    option = partial(typer.Option, None, rich_help_panel="Describing the source")
    added = [
        Parameter(
            name, Parameter.KEYWORD_ONLY, default=option(help=help, metavar=meta), annotation=kind
        )
        for name, (kind, meta, help) in SOURCE_FLAGS.items()
        if name not in without
    ]

    def decorate(command: Command) -> Command:
        @wraps(command)
        def run(*arguments: Any, **values: Any) -> None:
            from bci_server.sources.base import SourceOptions

            flags = {flag.name: values.pop(flag.name, None) for flag in added}
            flags["channels"] = items(flags["channels"]) or None
            flags["rename"] = pairs(flags["rename"], "--rename") or None
            flags["markers"] = items(flags.get("markers")) or None
            command(*arguments, **values, source_options=SourceOptions.model_validate(given(flags)))

        # Typer reads a command's flags from its signature and its annotations.
        flags = [p for p in signature(command).parameters.values() if p.name != "source_options"]
        run.__signature__ = Signature(flags + added)  # type: ignore[attr-defined]
        run.__annotations__ = {flag.name: flag.annotation for flag in flags + added}
        return run

    return decorate


def session_settings(
    file: Path | None, labels: str | None, frequencies: str | None, **flags: object
) -> "Settings":
    """A settings file's values, under those of the flags that were given."""
    from bci_server.pipeline.settings import Settings
    from bci_server.text import read_toml

    flags |= {
        "labels": pairs(labels, "--labels") or None,
        "frequencies": items(frequencies) or None,
    }
    return Settings.model_validate((read_toml(file) if file else {}) | given(flags))
