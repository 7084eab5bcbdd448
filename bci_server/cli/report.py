"""`bci report`."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bci_server.cli import options as opt
from bci_server.cli import output
from bci_server.cli.lines import printable, warn, with_flags
from bci_server.errors import BciError
from bci_server.fileio import numbered

if TYPE_CHECKING:
    from bci_server.report.run import DecodedRun
    from bci_server.report.study import Result
    from bci_server.sources.base import SourceOptions


@opt.source_flags()
def report(
    recordings: Annotated[
        list[Path], typer.Argument(help="A session's recording or any other. Several make a study.")
    ],
    out: Annotated[
        Path | None,
        typer.Option(help="Where to write; by default, NAME.html here.", metavar="FILE.html"),
    ] = None,
    csv: Annotated[
        Path | None,
        typer.Option(help="Also write a table, with a row for each recording.", metavar="FILE"),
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
    Several give results by person and day.
    """
    from bci_server.models import load_model
    from bci_server.report import load_run
    from bci_server.report.page import page
    from bci_server.report.study import result_of, study_csv
    from bci_server.report.study_page import study_page

    if not model and (adapt or frequencies or settings):
        raise BciError("--adapt, --frequencies and --settings need --model, to decode afresh.")
    if len({os.path.realpath(path) for path in recordings}) < len(recordings):
        raise BciError("A recording is given twice, so it would count twice.")
    is_study, inputs = len(recordings) > 1, [*recordings, model, settings]
    usual = Path("study.html" if is_study else f"{recordings[0].stem}.html")
    out = out or (usual if force else None)
    output.check_file(out or numbered(usual), force, inputs)
    if csv:
        output.check_file(csv, force, inputs)
        if os.path.realpath(csv) == os.path.realpath(out or numbered(usual)):
            raise BciError("--csv and --out name the same file. Give two names.")
    chosen = opt.session_settings(settings, labels, frequencies, adapt=adapt)
    loaded, results = load_model(model) if model else None, []
    for path in recordings:
        run = load_run(path, loaded, chosen, source_options)
        warn(run.warnings)
        if is_study or csv:
            results.append(result_of(run, loaded.sha256 if loaded else None))
    out = out or numbered(usual)  # Only now, since another report may have finished meanwhile.
    text = study_page(results, is_live=not model) if is_study else page(run, with_flags)
    output.write_text(out, text, force)
    if csv:
        output.write_text(csv, study_csv(results), force)
    if not (output.is_stdout(out) or output.is_stdout(csv)):
        lines = _on_study(results) if is_study else _on_run(run)
        print(*map(printable, [*lines, f"Wrote {out}" + f" and {csv}" * bool(csv)]), sep="\n")


def _on_run(run: "DecodedRun") -> list[str]:
    from bci_server.report.summary import summary

    nothing = "Nothing was decoded, so the report is on the signal alone. To decode, give --model."
    return summary([run]) if run.predictions else [nothing]


def _on_study(results: "list[Result]") -> list[str]:
    from bci_server.report.study_page import conditions, notes

    return [*(f"{each.name}. {each.sentence}" for each in conditions(results)), *notes(results)]
