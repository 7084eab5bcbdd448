"""`bci replay`: recordings as live LSL streams."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bci_server.cli import options
from bci_server.cli.lines import with_flags
from bci_server.errors import BciError

if TYPE_CHECKING:
    from bci_server.sources.base import SourceOptions


@options.source_flags(without=("device", "markers"))
def replay(
    files: Annotated[
        list[Path],
        typer.Argument(help="Recordings in order, or folders of them.", metavar="FILE"),
    ],
    name: Annotated[
        str | None,
        typer.Option(help="The stream's name. By default the first FILE's, or the device's."),
    ] = None,
    speed: Annotated[
        float, typer.Option(min=0.01, max=1000, help="Times real time.", metavar="N")
    ] = 1.0,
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
    """Publish recordings as one EEG stream and a marker stream."""
    from bci_server.recordings import open_recording
    from bci_server.recordings.recording import PAUSE
    from bci_server.replay.outlet import Replay
    from bci_server.replay.playlist import Playlist, recordings_in
    from bci_server.sources.lsl.library import keep_local
    from bci_server.sources.paced import looped

    if not lan:
        keep_local()
    recordings = [open_recording(path, source_options) for path in recordings_in(files)]
    playlist = Playlist(recordings, files[0].stem or Path.cwd().name)
    seconds = None if loop else playlist.seconds
    of_many = f" from {len(recordings)} files" if len(recordings) > 1 else ""
    with Replay(
        playlist.layout, device, name=name, markers=playlist.markers, lan=lan, seconds=seconds
    ) as outlets:
        lines = [
            *map(with_flags, playlist.warnings),
            f"Streaming '{outlets.name}': {len(outlets.layout.ch_names)} EEG channels at "
            f"{outlets.layout.sfreq:g} Hz, {playlist.seconds:.0f} s{of_many} at speed {speed:g}.",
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
        items = looped(playlist, PAUSE if of_many else 0.0) if loop else playlist.play()
        outlets.play(items, speed, wait)
        if outlets.followers and outlets.followers.n_left_behind:
            raise BciError("A session stopped reading, and was left behind. It lacks some signal.")
