"""`bci decode`."""

import json
import sys
from pathlib import Path
from typing import Annotated

import typer

from bci_server.cli import options as opt
from bci_server.cli.lines import describe


def decode(
    files: Annotated[list[Path], typer.Argument(help="Recordings of one person, in order.")],
    model: opt.ModelName,
    adapt: Annotated[str | None, typer.Option(help="Learn from labels.", metavar="ftrl")] = None,
    labels: Annotated[
        str | None, typer.Option(help="Markers that are labels.", metavar="T1=left,...")
    ] = None,
    step: Annotated[float | None, typer.Option(help="Seconds between windows.")] = None,
    confidence: Annotated[float | None, typer.Option(help="How sure a command must be.")] = None,
    frequencies: Annotated[
        str | None, typer.Option(help="Your own SSVEP flicker rates in Hz.", metavar="10,12,...")
    ] = None,
    marker_offset: Annotated[float | None, typer.Option(help="Seconds added to markers.")] = None,
    settings: Annotated[
        Path | None, typer.Option(help="A TOML file of any other session settings.")
    ] = None,
    device: opt.Device = None,
    channels: opt.Channels = None,
    rename: opt.Rename = None,
    unit: opt.Unit = None,
    sfreq: opt.Sfreq = None,
    stream: opt.Stream = None,
) -> None:
    """Decode recordings as one session, as fast as possible. Piped, prints a JSON event a line."""
    from bci_server.catalog import load_model
    from bci_server.offline import play
    from bci_server.pipeline.settings import Settings
    from bci_server.sources.files import open_recording
    from bci_server.text import read_toml

    flags = {
        "adapt": adapt,
        "labels": opt.pairs(labels, "--labels") or None,
        "step": step,
        "confidence": confidence,
        "frequencies": opt.items(frequencies) or None,
        "marker_offset": marker_offset,
    }
    chosen = Settings.model_validate((read_toml(settings) if settings else {}) | opt.given(flags))
    loaded = load_model(model)
    options = opt.source_options(device, channels, rename, unit, sfreq, stream)
    recordings = [open_recording(file, options) for file in files]
    for index, event in play(recordings, loaded, chosen):
        if sys.stdout.isatty():
            print(describe(event))
        else:
            print(json.dumps({**event, "file": str(files[index])}))
