"""`bci replay`: a recording as live LSL streams."""

import sys
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bci_server.cli import options
from bci_server.cli.lines import with_flags

if TYPE_CHECKING:
    from bci_server.sources.base import SourceOptions


@options.source_flags(without=("device", "markers"))
def replay(
    file: Annotated[Path, typer.Argument(help="A recording.", metavar="FILE")],
    name: Annotated[
        str | None, typer.Option(help="The stream's name. By default the file's, or the device's.")
    ] = None,
    speed: Annotated[float, typer.Option(min=0.01, max=1000, help="Times real time.")] = 1.0,
    loop: Annotated[bool, typer.Option("--loop", help="Start again at the end.")] = False,
    wait: Annotated[
        bool, typer.Option("--wait", help="Hold the first sample until something connects.")
    ] = False,
    device: Annotated[
        str | None,
        typer.Option(help="Imitate this device's LSL bridge, quirks included.", metavar="PROFILE"),
    ] = None,
    lan: options.Lan = False,
    *,
    source_options: "SourceOptions",
) -> None:
    """Publish a recording as an EEG stream and a marker stream."""
    from bci_server.recordings import open_recording
    from bci_server.replay.outlet import Replay
    from bci_server.sources.lsl.library import keep_local
    from bci_server.sources.paced import looped

    if not lan:
        keep_local()
    recording = open_recording(file, source_options)
    layout = replace(recording.layout, name=file.stem)
    with Replay(layout, device, name=name, markers=recording.markers, lan=lan) as outlets:
        lines = [
            *map(with_flags, recording.warnings),
            f"Streaming '{outlets.name}': {len(outlets.layout.ch_names)} EEG channels at "
            f"{outlets.layout.sfreq:g} Hz, {recording.duration:.0f} s at speed {speed:g}.",
        ]
        if outlets.interpolated:
            lines.append(
                f"The recording lacks {', '.join(outlets.interpolated)}, which are interpolated. "
                "A real headset would measure something else there, so trust no score from this."
            )
        if outlets.marker_name:
            lines.append(f"Markers are on '{outlets.marker_name}'.")
        if codes := ", ".join(f"{text} as {code}" for text, code in outlets.codes.items()):
            lines.append(f"This device sends numbers: {codes}.")
        if wait:
            lines.append("Waiting for a consumer.")
        print(*lines, sep="\n", file=sys.stderr, flush=True)
        outlets.play(looped(recording) if loop else recording.play(), speed, wait)
