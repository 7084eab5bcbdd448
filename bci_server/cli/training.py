"""`bci train`, `evaluate`, `finetune` and `import`, which need the train extra."""

import os
from importlib.util import find_spec
from pathlib import Path
from typing import Annotated

import typer

from bci_server.pipeline.errors import BciError

RecipeName = Annotated[
    str, typer.Argument(help="A built-in recipe's name, or a TOML file.", metavar="RECIPE")
]
DataFolder = Annotated[Path, typer.Option(help="The data set's folder.", metavar="DIR")]
ModelOut = Annotated[Path, typer.Option(help="The model file to write.", metavar="MODEL.onnx")]
Quick = Annotated[bool, typer.Option("--quick", help="A small run, to see that it works.")]
Overrides = Annotated[
    list[str] | None,
    typer.Option("--set", help="Change a recipe's key. Repeatable.", metavar="KEY=VALUE"),
]


def train(
    recipe: RecipeName,
    data: DataFolder,
    out: ModelOut,
    quick: Quick = False,
    overrides: Overrides = None,
) -> None:
    """Train a model from a recipe, and write it as one ONNX file."""
    _require_extra()
    _require_model_path(out)
    from bci_training import training
    from bci_training.cache import write_atomically
    from bci_training.recipe import load_recipe, parse_overrides

    loaded = load_recipe(recipe, parse_overrides(overrides or ()), quick)
    content, fitted = training.train(loaded, data)
    write_atomically(out, content)
    for title, text in fitted.notes.items():
        typer.echo(f"{title}\n{text}\n")
    people = fitted.spec.provenance["people"]
    typer.echo(f"Wrote {out} ({len(content) / 1e3:.0f} kB). People trained on: {people}.")


def evaluate(
    recipe: RecipeName,
    data: DataFolder,
    out: Annotated[
        Path | None,
        typer.Option(help="Where results go, and resume from.", show_default="evaluations/NAME"),
    ] = None,
    quick: Quick = False,
    overrides: Overrides = None,
    jobs: Annotated[int, typer.Option(min=1, help="Processes on this computer.")] = 1,
    scheduler: Annotated[
        str | None, typer.Option(help="Run on this Dask cluster instead.", metavar="ADDRESS")
    ] = None,
    stamp: Annotated[
        Path | None,
        typer.Option(help="Write the scores into the recipe's model.", metavar="MODEL.onnx"),
    ] = None,
) -> None:
    """Score a recipe on people unseen in training, and write JSON and an HTML report."""
    _require_extra()
    from bci_training import evaluation, report, stamping
    from bci_training.recipe import load_recipe, parse_overrides

    loaded = load_recipe(recipe, parse_overrides(overrides or ()), quick)
    if stamp:
        stamping.check_stamp(loaded, stamp)
    out = out or Path("evaluations", Path(recipe).stem + "-quick" * quick)
    summary = evaluation.evaluate(loaded, data, out, jobs, scheduler)
    typer.echo(report.describe_run(summary))
    _print_table([["", *summary["conditions"]], *report.headline_rows(summary)])
    typer.echo(f"Wrote {out / 'results.json'} and {out / 'report.html'}.")
    if stamp:
        stamping.stamp(loaded, summary, stamp)
        typer.echo(f"Wrote the scores into {stamp}.")


def _require_extra() -> None:
    needed = ("torch", "onnx", "sklearn", "skl2onnx", "joblib", "matplotlib")
    if missing := [module for module in needed if find_spec(module) is None]:
        raise BciError(
            f"This command needs the train extra ({', '.join(missing)} not found): "
            "pip install 'bci-server[train]'."
        )


def _require_model_path(out: Path) -> None:
    """Fail before the work, and not after it."""
    if out.suffix != ".onnx" or out.is_dir():
        raise BciError(f"--out got '{out}'. Give a file name that ends in .onnx.")
    nearest = next(folder for folder in out.absolute().parents if folder.exists())
    if not nearest.is_dir() or not os.access(nearest, os.W_OK):
        raise BciError(f"Can't write in '{nearest}'. Give --out another place.")


def _print_table(rows: list[list[str]]) -> None:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        typer.echo("   ".join(map(str.ljust, row, widths)).rstrip())
