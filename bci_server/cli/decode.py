"""`bci decode`."""

import json
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bci_server.cli import options as opt
from bci_server.cli import output
from bci_server.cli.lines import describe, printable, warn
from bci_server.errors import BciError

if TYPE_CHECKING:
    from bci_server.pipeline.events import Event
    from bci_server.sources.base import SourceOptions


@opt.source_flags()
def decode(
    files: Annotated[list[Path], typer.Argument(help="Recordings of one person, in order.")],
    model: opt.OptionalModel = None,
    switches: Annotated[
        bool, typer.Option("--switches", help="Find blinks and clenches. It needs no model.")
    ] = False,
    adapt: opt.Adapt = None,
    labels: opt.Labels = None,
    step: Annotated[
        float | None, typer.Option(help="Seconds between windows.", metavar="SECONDS")
    ] = None,
    confidence: Annotated[
        float | None, typer.Option(help="How sure a command must be.", metavar="0..1")
    ] = None,
    frequencies: opt.Frequencies = None,
    marker_offset: Annotated[
        float | None, typer.Option(help="Seconds added to markers.", metavar="SECONDS")
    ] = None,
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
    chosen = opt.session_settings(settings, labels, frequencies, switches=switches or None, **flags)
    if not model and (csv or chosen.adapt or chosen.frequencies):
        needs = "--csv" if csv else "--adapt" if chosen.adapt else "--frequencies"
        raise BciError(f"{needs} needs a model. Give --model, or leave it out.")
    if csv:
        output.check_file(csv, force, [*files, model, settings])
    loaded = load_model(model) if model else None
    recordings = [open_recording(file, source_options) for file in files]
    own = settings_for(recordings, loaded.spec if loaded else None, chosen)
    # A session's own recording says what to look for.
    if not (model or own[0].detects or (recordings[0].header and not recordings[0].header.model)):
        raise BciError(
            "There is nothing to decode with. Give --model (`bci models` lists them) or "
            "--switches, or set neurofeedback or bands in --settings."
        )

    printing = not output.is_stdout(csv)
    terminal = printing and sys.stdout.isatty()
    events: list[list[Event]] = [[] for _ in files]
    for index, event in play(recordings, loaded, chosen, warn):
        is_aside = event["type"] == "bands" and own[index].detects and not own[index].bands
        if printing and not (terminal and is_aside):
            print(describe(event) if terminal else json.dumps({**event, "file": str(files[index])}))
        if terminal or csv:
            events[index].append(event)

    if not loaded:
        return
    each = zip(recordings, own, events, strict=True)
    runs = [DecodedRun(recording, loaded.spec, used, found) for recording, used, found in each]
    if terminal:
        print("", *map(printable, summary.summary(runs)), sep="\n")
        # They have scrolled away by now.
        warn([warning for recording in recordings for warning in recording.warnings])
    if csv:
        output.write_text(csv, csv_text(runs), force)
