"""The `bci` command."""

import os
import sys
from importlib import import_module, util

import typer
from pydantic import ValidationError

from bci_server.pipeline.errors import BciError, explain

app = typer.Typer(
    help="Real-time EEG decoding that needs no calibration. Start with `bci demo`.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
for module in ("demo", "serve", "streams", "models", "check", "replay", "decode"):
    if util.find_spec(f"bci_server.cli.{module}"):
        app.command()(getattr(import_module(f"bci_server.cli.{module}"), module))
if util.find_spec("bci_server.cli.training"):
    for name in ("train", "evaluate", "finetune", "import_model", "import_"):
        if command := getattr(import_module("bci_server.cli.training"), name, None):
            app.command(name.partition("_")[0])(command)


def main() -> None:
    # The matrices are tiny, so more BLAS threads would only spin. NumPy reads this as it loads.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    try:
        app()
    except BciError as error:
        sys.exit(f"Error: {error}")
    except ValidationError as error:
        sys.exit(f"Error: {explain(error)}.")
