"""Options that several commands share."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bci_server.errors import BciError

if TYPE_CHECKING:
    from bci_server.pipeline.settings import Settings
    from bci_server.sources.base import SourceOptions


def _source(help: str, metavar: str) -> typer.models.OptionInfo:
    option: typer.models.OptionInfo = typer.Option(
        help=help, metavar=metavar, rich_help_panel="Describing the source"
    )
    return option


ModelName = Annotated[
    str, typer.Option("--model", help="A shipped model's name, or an .onnx file.", metavar="M")
]
OptionalModel = Annotated[
    str | None,
    typer.Option("--model", help="A shipped model's name, or an .onnx file.", metavar="M"),
]
Adapt = Annotated[str | None, typer.Option(help="Learn from labels.", metavar="ftrl")]
Labels = Annotated[str | None, typer.Option(help="Markers that are labels.", metavar="T1=left,...")]
Frequencies = Annotated[
    str | None, typer.Option(help="Your own SSVEP flicker rates in Hz.", metavar="10,12,...")
]
SettingsFile = Annotated[
    Path | None, typer.Option(help="A TOML file of any other session settings.")
]
Device = Annotated[str | None, _source("A device profile, such as unicorn.", "PROFILE")]
Channels = Annotated[str | None, _source("Names for the channels, in order.", "Fz,C3,...")]
Rename = Annotated[str | None, _source("Scalp sites for misnamed channels.", "Ch1=C3,...")]
Unit = Annotated[str | None, _source("The samples' unit.", "V|mV|uV|nV")]
Sfreq = Annotated[float | None, _source("The true rate of a table, a stream or an XDF file.", "HZ")]
Stream = Annotated[str | None, _source("The stream to read from an XDF file.", "NAME")]
Markers = Annotated[str | None, _source("Marker streams, besides the device's own.", "NAME,...")]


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


def source_options(
    device: str | None = None,
    channels: str | None = None,
    rename: str | None = None,
    unit: str | None = None,
    sfreq: float | None = None,
    stream: str | None = None,
    markers: str | None = None,
) -> "SourceOptions":
    from bci_server.sources.base import SourceOptions

    flags = {
        "device": device,
        "channels": items(channels) or None,
        "rename": pairs(rename, "--rename") or None,
        "unit": unit,
        "sfreq": sfreq,
        "stream": stream,
        "markers": items(markers) or None,
    }
    return SourceOptions.model_validate(given(flags))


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
