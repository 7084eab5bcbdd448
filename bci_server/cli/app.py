"""Gathers the commands, and shows expected errors without a traceback."""

import sys
from importlib.metadata import version
from typing import Annotated

import typer
from pydantic import ValidationError

from bci_server.cli.bridge import bridge
from bci_server.cli.check import check
from bci_server.cli.decode import decode
from bci_server.cli.demo import demo
from bci_server.cli.evaluation import compare, evaluate
from bci_server.cli.export import export
from bci_server.cli.headset import headset
from bci_server.cli.help import Command, Group
from bci_server.cli.lines import printable, with_flags
from bci_server.cli.models import models
from bci_server.cli.replay import replay
from bci_server.cli.report import report
from bci_server.cli.serve import serve
from bci_server.cli.streams import streams
from bci_server.cli.training import finetune, import_model, train
from bci_server.errors import BciError, explain

app = typer.Typer(
    name="bci",
    help="Real-time EEG decoding that needs no calibration. Start with `bci demo`.",
    cls=Group,
    rich_markup_mode=None,
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
for command in (
    demo,
    serve,
    headset,
    bridge,
    streams,
    models,
    check,
    replay,
    decode,
    report,
    export,
):
    app.command(cls=Command, rich_help_panel="Decoding")(command)
for trainer in (train, evaluate, compare, finetune):
    app.command(cls=Command, rich_help_panel="Training")(trainer)
app.command("import", cls=Command, rich_help_panel="Training")(import_model)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"bci-server {version('bci-server')}")
        raise typer.Exit


_VERSION = typer.Option("--version", callback=_show_version, help="Show the version.")


@app.callback()
def _options(_: Annotated[bool, _VERSION] = False) -> None:
    pass


def run() -> None:
    try:
        app()
    except BciError as error:
        sys.exit("\n".join(map(printable, with_flags(f"Error: {error}").split("\n"))))
    except ValidationError as error:
        sys.exit(with_flags(f"Error: {explain(error)}."))
