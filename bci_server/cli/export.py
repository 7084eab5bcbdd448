"""`bci export`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bci_server.cli import options as opt
from bci_server.cli import output
from bci_server.cli.lines import printable, warn
from bci_server.errors import BciError

if TYPE_CHECKING:
    from bci_server.sources.base import SourceOptions


@opt.source_flags()
def export(
    recordings: Annotated[list[Path], typer.Argument(help="Sessions' recordings, or any others.")],
    bids: Annotated[
        Path | None, typer.Option(help="Add them to this BIDS data set.", metavar="DIR")
    ] = None,
    fif: Annotated[
        Path | None, typer.Option(help="Write a FIF file for each, for MNE.", metavar="DIR")
    ] = None,
    participant: Annotated[
        str | None, typer.Option(help="In place of each recording's own code.", metavar="CODE")
    ] = None,
    task: Annotated[
        str | None, typer.Option(help="The task's name in BIDS.", metavar="NAME")
    ] = None,
    mains: Annotated[
        float | None,
        typer.Option(min=1, help="The mains frequency; by default, from its hum.", metavar="HZ"),
    ] = None,
    force: output.Force = False,
    *,
    source_options: "SourceOptions",
) -> None:
    """Write recordings as BIDS or FIF, with their events, decisions and bad channels."""
    from bci_server.export import writing
    from bci_server.recordings import open_recording

    if not (folder := bids or fif) or (bids and fif):
        raise BciError("Give the folder to write in, with either --bids or --fif.")
    output.check_folder(folder)
    opened = [open_recording(path, source_options) for path in recordings]
    exports = [
        writing.to_bids(each, folder, participant, task)
        if bids
        else writing.to_fif(each, folder, participant)
        for each in opened
    ]
    writing.check(exports, force)
    for each in exports:
        warn([*each.recording.warnings, *each.write(mains)])
        print(printable(f"Wrote {each.path}"))
