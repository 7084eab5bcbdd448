"""`bci train`, `evaluate`, `finetune` and `import`, which need the train extra."""

import os
from importlib.util import find_spec
from pathlib import Path
from typing import Annotated

import typer

from bci_server.cli import options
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
    from bci_training.data.cache import write_atomically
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
    from bci_training.evaluation import cross_validation, report
    from bci_training.export import stamping
    from bci_training.recipe import load_recipe, parse_overrides

    loaded = load_recipe(recipe, parse_overrides(overrides or ()), quick)
    if stamp:
        stamping.check_stamp(loaded, stamp)
    out = out or Path("evaluations", Path(recipe).stem + "-quick" * quick)
    summary = cross_validation.evaluate(loaded, data, out, jobs, scheduler)
    typer.echo(report.describe_run(summary))
    _print_table([["", *summary["conditions"]], *report.headline_rows(summary)])
    typer.echo(f"Wrote {out / 'results.json'} and {out / 'report.html'}.")
    if stamp:
        stamping.stamp(loaded, summary, stamp)
        typer.echo(f"Wrote the scores into {stamp}.")


def finetune(
    files: Annotated[list[Path], typer.Argument(help="One person's recordings, in time order.")],
    model: options.ModelName,
    out: ModelOut,
    labels: Annotated[
        str | None,
        typer.Option(
            help="Classes for markers, or for whole files by name.", metavar="T1=left,..."
        ),
    ] = None,
    frequencies: Annotated[
        str | None, typer.Option(help="Your own flicker rates, for SSVEP.", metavar="HZ,...")
    ] = None,
    held_out: Annotated[
        float, typer.Option(min=0.05, max=0.9, help="Share of the trials kept for scoring.")
    ] = 0.3,
    device: options.Device = None,
    channels: options.Channels = None,
    rename: options.Rename = None,
    unit: options.Unit = None,
    sfreq: options.Sfreq = None,
    stream: options.Stream = None,
) -> None:
    """Adapt a model to your own recordings, and score it before and after on their end."""
    _require_extra()
    _require_model_path(out)
    from bci_server.catalog import load_model, shipped_models
    from bci_server.pipeline.settings import Settings
    from bci_training.data.cache import write_atomically
    from bci_training.data.runs import Run
    from bci_training.personal import finetuning

    load_model(model)
    _require_other_file(original := shipped_models().get(model, Path(model)), out)
    if len({path.resolve() for path in files}) < len(files):
        raise BciError("A file is given twice, so it would be both trained on and scored.")
    mapping = options.pairs(labels, "--labels")
    source = options.source_options(device, channels, rename, unit, sfreq, stream)
    runs = [Run(path, options=source, label=mapping.get(path.name)) for path in files]
    settings = Settings.model_validate(
        {"labels": mapping, "frequencies": options.items(frequencies) or None}
    )
    for warning in dict.fromkeys(warning for run in runs for warning in run.open().warnings):
        typer.echo(f"Warning: {warning}", err=True)
    tuned = finetuning.finetune(original.read_bytes(), runs, settings, held_out)
    write_atomically(out, tuned.content)
    _print_table(tuned.table())
    typer.echo(f"{tuned.verdict()}\nWrote {out}.")


def import_model(
    network: Annotated[Path, typer.Argument(help="An ONNX classifier of EEG windows.")],
    out: ModelOut,
    classes: Annotated[str, typer.Option(help="Its outputs, in order.", metavar="a,b,...")],
    channels: Annotated[str, typer.Option(help="Its channels, in order.", metavar="C3,Cz,...")],
    sfreq: Annotated[float, typer.Option(min=16, help="Its sampling rate.", metavar="HZ")],
    bands: Annotated[str, typer.Option(help="Its pass bands in Hz.", metavar="8-30,...")],
    window: Annotated[
        float | None, typer.Option(help="Its window in seconds.", show_default="from the graph")
    ] = None,
    unit: Annotated[str, typer.Option(help="The unit it was trained on.", metavar="V|uV")] = "uV",
    overrides: Annotated[
        list[str] | None,
        typer.Option("--set", help="Other metadata, keyed as in a recipe.", metavar="KEY=VALUE"),
    ] = None,
) -> None:
    """Wrap your own ONNX classifier as a model, and check it."""
    _require_extra()
    _require_model_path(out)
    _require_other_file(network, out)
    from bci_server.pipeline.spec import Spec
    from bci_training.data.cache import write_atomically
    from bci_training.export import importing
    from bci_training.recipe import override, parse_overrides

    graph = importing.load_graph(network)
    names, passes = options.items(channels), [band.split("-") for band in options.items(bands)]
    if not names or not passes or any(len(band) != 2 for band in passes):
        raise BciError("Give --channels as C3,Cz,C4 and --bands as 8-30 or 8-13,13-30.")
    window = window or importing.count_samples(graph, len(passes), len(names)) / sfreq
    preprocessing = {"channels": names, "sfreq": sfreq, "bands": passes, "window": window}
    table = {"name": out.stem, "classes": options.items(classes), "preprocessing": preprocessing}
    spec = Spec.model_validate(override(table, parse_overrides(overrides or ())))
    write_atomically(out, importing.wrap(graph, spec, unit))
    typer.echo(
        f"Wrote {out}: {len(names)} channels, {spec.preprocessing.window:g} s at {sfreq:g} Hz. "
        "It answers as the original does."
    )


def _require_other_file(original: Path, out: Path) -> None:
    if original.resolve() == out.resolve():
        raise BciError(f"Writing '{out}' would lose the original. Give --out another name.")


def _require_extra() -> None:
    needed = ("torch", "onnx", "sklearn", "skl2onnx", "joblib", "matplotlib")
    if missing := [module for module in needed if find_spec(module) is None]:
        raise BciError(
            f"This command needs the train extra ({', '.join(missing)} not found). "
            'In the checkout: pip install ".[train]"'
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
