"""What the commands that train and score have in common."""

from importlib.util import find_spec
from pathlib import Path
from typing import Annotated

import typer

from bci_server.errors import BciError

Quick = Annotated[bool, typer.Option("--quick", help="A small run, to see that it works.")]
Overrides = Annotated[
    list[str] | None,
    typer.Option("--set", help="Change a recipe's key. Repeatable.", metavar="KEY=VALUE"),
]
Labels = Annotated[
    str | None,
    typer.Option(help="Classes for markers, or for whole files by name.", metavar="T1=left,..."),
]
Frequencies = Annotated[
    str | None, typer.Option(help="Your own flicker rates, for SSVEP.", metavar="HZ,...")
]


def model_path(model: str) -> Path:
    """The file of a model that loads."""
    from bci_server.models import load_model, shipped_models

    load_model(model)
    return shipped_models().get(model, Path(model))


def require_extra() -> None:
    needed = ("torch", "onnx", "sklearn", "skl2onnx", "joblib", "matplotlib")
    if missing := [module for module in needed if find_spec(module) is None]:
        raise BciError(
            f"This command needs the train extra ({', '.join(missing)} not found). "
            'In the checkout: pip install ".[train]"'
        )


def print_table(rows: list[list[str]]) -> None:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        typer.echo("   ".join(map(str.ljust, row, widths)).rstrip())
