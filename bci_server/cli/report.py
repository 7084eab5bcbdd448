"""`bci report`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bci_server.cli import options as opt
from bci_server.cli import output
from bci_server.cli.lines import printable, warn, with_flags
from bci_server.fileio import numbered

if TYPE_CHECKING:
    from bci_server.sources.base import SourceOptions


@opt.source_flags()
def report(
    recording: Annotated[Path, typer.Argument(help="A session's recording, or any other.")],
    out: Annotated[
        Path | None,
        typer.Option(help="Where to write; by default, NAME.html here.", metavar="FILE.html"),
    ] = None,
    force: output.Force = False,
    model: opt.OptionalModel = None,
    adapt: opt.Adapt = None,
    labels: opt.Labels = None,
    frequencies: opt.Frequencies = None,
    settings: opt.SettingsFile = None,
    *,
    source_options: "SourceOptions",
) -> None:
    """Write a web page on a recording: accuracy, decisions, signal quality and what to try next.

    A session's recording is reported as it happened. With --model, a recording is decoded afresh.
    """
    from bci_server.errors import BciError
    from bci_server.report import load_run, summary
    from bci_server.report.page import page

    if not model and (adapt or frequencies or settings):
        raise BciError("--adapt, --frequencies and --settings need --model, to decode afresh.")
    usual = Path(f"{recording.stem}.html")
    out = out or (usual if force else None)
    output.check_file(out or numbered(usual), force, [recording, model, settings])
    chosen = opt.session_settings(settings, labels, frequencies, adapt=adapt)
    run = load_run(recording, model, chosen, source_options)
    warn(run.warnings)
    out = out or numbered(usual)  # Only now, since another report may have finished meanwhile.
    output.write_text(out, page(run, with_flags), force)
    if output.is_stdout(out):
        return
    nothing = [
        "Nothing was decoded, so the report is on the signal alone. To decode, give --model."
    ]
    for line in summary.summary([run]) if run.predictions else nothing:
        print(printable(line))
    print(printable(f"Wrote {out}"))
