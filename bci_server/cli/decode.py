"""`bci decode`."""

import json
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bci_server.cli import options as opt
from bci_server.cli.lines import describe, printable, warn

if TYPE_CHECKING:
    from bci_server.pipeline.events import Event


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
    device: opt.Device = None,
    channels: opt.Channels = None,
    rename: opt.Rename = None,
    unit: opt.Unit = None,
    sfreq: opt.Sfreq = None,
    stream: opt.Stream = None,
    markers: opt.Markers = None,
) -> None:
    """Decode recordings as one session, as fast as possible. Piped, prints a JSON event a line."""
    from bci_server.catalog import load_model
    from bci_server.checkup import Tally
    from bci_server.offline import play, session_settings
    from bci_server.pipeline.errors import BciError
    from bci_server.report import summary
    from bci_server.report.run import Run
    from bci_server.report.table import csv_text
    from bci_server.sources.files import open_recording

    flags = {"adapt": adapt, "step": step, "confidence": confidence, "marker_offset": marker_offset}
    chosen = opt.session_settings(settings, labels, frequencies, **flags)
    csv = csv and opt.output(csv, files)
    loaded = load_model(model)
    options = opt.source_options(device, channels, rename, unit, sfreq, stream, markers)
    recordings = [open_recording(file, options) for file in files]
    chosen = session_settings(recordings[0], chosen)
    assumed = [warning for recording in recordings for warning in recording.warnings]
    warn(assumed)

    terminal, tally = sys.stdout.isatty(), Tally()
    events: list[list[Event]] = [[] for _ in files]
    for index, event in play(recordings, loaded, chosen):
        print(describe(event) if terminal else json.dumps({**event, "file": str(files[index])}))
        if event["type"] == "prediction":
            tally.add(event["quality"], event["reasons"])
        # The warnings need no event after a file's first prediction, so memory needn't grow.
        kept = events[index]
        if terminal or csv or not (kept and kept[-1]["type"] == "prediction"):
            kept.append(event)

    runs = [Run(one, loaded.spec, chosen, own) for one, own in zip(recordings, events, strict=True)]
    if not any(run.predictions for run in runs):
        raise BciError(printable(" ".join(map(summary.why_nothing, runs))))
    if terminal:
        print("", *map(printable, summary.summary(runs)), sep="\n")
        warn(assumed)  # They have scrolled away by now.
    warn(summary.warnings(runs, tally))
    if csv:
        opt.write(csv, csv_text(runs))
