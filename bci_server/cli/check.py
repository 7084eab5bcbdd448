"""`bci check`."""

import time
from collections.abc import Iterator
from contextlib import closing
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bci_server.cli import options as opt
from bci_server.cli.lines import printable

if TYPE_CHECKING:
    from bci_server.pipeline.stream import Chunk
    from bci_server.sources.base import Source


def check(
    source: Annotated[
        str, typer.Argument(help="An LSL stream's name, or a file.", metavar="STREAM_OR_FILE")
    ],
    model: opt.ModelName,
    seconds: Annotated[
        int | None,
        typer.Option(help="Signal to look at: 5 s of a stream, or 60 s of a file.", min=1),
    ] = None,
    device: opt.Device = None,
    channels: opt.Channels = None,
    rename: opt.Rename = None,
    unit: opt.Unit = None,
    sfreq: opt.Sfreq = None,
    stream: opt.Stream = None,
) -> None:
    """Say whether a stream or file will work with a model, and what to fix. Exits 1 if not."""
    from bci_server.catalog import load_model
    from bci_server.checkup import check_signal
    from bci_server.sources.files import SUFFIXES, open_recording
    from bci_server.sources.lsl import LslSource

    spec = load_model(model).spec
    options = opt.source_options(device, channels, rename, unit, sfreq, stream)
    if Path(source).suffix.lower() in SUFFIXES or Path(source).is_file():
        recording = open_recording(source, options)
        layout, notes = recording.layout, list(recording.warnings)
        result = check_signal(spec, layout, islice(recording.chunks(), seconds or 60))
    else:
        with closing(LslSource(source, options)) as live:
            layout, notes = live.layout, []
            result = check_signal(spec, layout, _listen(live, seconds or 5, notes))

    print(printable(f"'{layout.name}': {len(layout.ch_names)} EEG channels at {layout.sfreq:g} Hz"))
    print(result.summary)
    for line in (*notes, *result.problems):
        print(f"  - {printable(line)}")
    if not result.works:
        typer.secho(f"This will not work with {model} until that is fixed.", fg="red", err=True)
        raise typer.Exit(1)
    typer.secho(f"This will work with {model}.", fg="green")


def _listen(source: "Source", seconds: float, notes: list[str]) -> Iterator["Chunk"]:
    from bci_server.pipeline.stream import Chunk
    from bci_server.sources.base import Notice

    deadline = time.monotonic() + seconds
    while time.monotonic() < deadline:
        for item in source.read(round(source.layout.sfreq / 4), 0.5):
            if isinstance(item, Chunk):
                yield item
            elif isinstance(item, Notice):
                notes.append(item.message)
