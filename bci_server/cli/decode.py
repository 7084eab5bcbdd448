"""`bci decode`."""

import json
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bci_server.cli import options as opt
from bci_server.cli import output
from bci_server.cli.lines import describe, printable, warn

if TYPE_CHECKING:
    from bci_server.pipeline.events import Event
    from bci_server.sources.base import SourceOptions


@opt.source_flags()
def decode(
    files: Annotated[list[Path], typer.Argument(help="Recordings of one person, in order.")],
    model: opt.ModelName,
    adapt: opt.Adapt = None,
    labels: opt.Labels = None,
    step: Annotated[float | None, typer.Option(help="Seconds between windows.")] = None,
    confidence: Annotated[float | None, typer.Option(help="How sure a command must be.")] = None,
    frequencies: opt.Frequencies = None,
    marker_offset: Annotated[float | None, typer.Option(help="Seconds added to markers.")] = None,
    settings: opt.SettingsFile = None,
    csv: Annotated[
        Path | None,
        typer.Option(help="Also write a table, with a row for each prediction.", metavar="FILE"),
    ] = None,
    force: output.Force = False,
    *,
    source_options: "SourceOptions",
) -> None:
    """Decode recordings as one session, as fast as possible. Piped, prints a JSON event a line."""
    from bci_server.models import load_model
    from bci_server.offline import play
    from bci_server.recordings import open_recording
    from bci_server.recordings.settings import settings_for
    from bci_server.report import summary
    from bci_server.report.run import DecodedRun
    from bci_server.report.table import csv_text

    flags = {"adapt": adapt, "step": step, "confidence": confidence, "marker_offset": marker_offset}
    chosen = opt.session_settings(settings, labels, frequencies, **flags)
    if csv:
        output.check_file(csv, force, [*files, model, settings])
    loaded = load_model(model)
    recordings = [open_recording(file, source_options) for file in files]

    printing = not output.is_stdout(csv)
    terminal = printing and sys.stdout.isatty()
    events: list[list[Event]] = [[] for _ in files]
    for index, event in play(recordings, loaded, chosen, warn):
        if printing:
            print(describe(event) if terminal else json.dumps({**event, "file": str(files[index])}))
        if terminal or csv:
            events[index].append(event)

    each = zip(recordings, settings_for(recordings, loaded.spec, chosen), events, strict=True)
    runs = [DecodedRun(recording, loaded.spec, used, own) for recording, used, own in each]
    if terminal:
        print("", *map(printable, summary.summary(runs)), sep="\n")
        # They have scrolled away by now.
        warn([warning for recording in recordings for warning in recording.warnings])
    if csv:
        output.write_text(csv, csv_text(runs), force)
