"""`bci train`, `finetune` and `import`, which write models."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bci_server.cli import options, output
from bci_server.cli.lines import warn
from bci_server.cli.training_options import (
    Frequencies,
    Labels,
    Overrides,
    Quick,
    model_path,
    print_table,
    require_extra,
)
from bci_server.errors import BciError

if TYPE_CHECKING:
    from bci_server.sources.base import SourceOptions

RecipeName = Annotated[
    str, typer.Argument(help="A built-in recipe's name, or a TOML file.", metavar="RECIPE")
]
DataFolder = Annotated[Path, typer.Option(help="The data set's folder.", metavar="DIR")]
ModelOut = Annotated[Path, typer.Option(help="The model file to write.", metavar="MODEL.onnx")]


def train(
    recipe: RecipeName,
    data: DataFolder,
    out: ModelOut,
    quick: Quick = False,
    overrides: Overrides = None,
    force: output.Force = False,
) -> None:
    """Train a model from a recipe, and write it as one ONNX file."""
    require_extra()
    output.check_model(out, force, [recipe])
    from bci_training import training
    from bci_training.inheritance import parse_overrides
    from bci_training.recipe import load_recipe

    loaded = load_recipe(recipe, parse_overrides(overrides or ()), quick)
    content, fitted = training.train(loaded, data)
    output.write_model(out, content, force)
    for title, text in fitted.notes.items():
        typer.echo(f"{title}\n{text}\n")
    spec, people = fitted.spec, fitted.spec.provenance["people"]
    typer.echo(
        f"The model credits its data to: {spec.credit or 'nobody'}\n"
        f"Its licence: {spec.licence or 'none'}\n"
        "If that isn't true of these recordings, set credit and licence in the recipe."
    )
    typer.echo(f"Wrote {out} ({len(content) / 1e3:.0f} kB). People trained on: {people}.")


@options.source_flags()
def finetune(
    files: Annotated[list[Path], typer.Argument(help="One person's recordings, in time order.")],
    out: ModelOut,
    model: Annotated[
        str | None,
        typer.Option(help="The model to adapt. With none, a new one is trained.", metavar="MODEL"),
    ] = None,
    classes: Annotated[
        str | None, typer.Option(help="The cues that a new model tells apart.", metavar="a,b,...")
    ] = None,
    labels: Labels = None,
    frequencies: Frequencies = None,
    held_out: Annotated[
        float,
        typer.Option(
            min=0.05, max=0.9, help="Share of the trials kept for scoring.", metavar="SHARE"
        ),
    ] = 0.3,
    force: output.Force = False,
    *,
    source_options: "SourceOptions",
) -> None:
    """Adapt a model to your own recordings, or train a new one on them, and score it."""
    output.check_model(out, force, [*files, model and model_path(model)])
    from bci_server.pipeline.settings import Settings
    from bci_training.data.runs import Run
    from bci_training.personal import finetuning, train_personal

    if model and classes:
        raise BciError("A model brings its own classes. Give --model or --classes, not both.")
    if len({path.resolve() for path in files}) < len(files):
        raise BciError("A file is given twice, so it would be both trained on and scored.")
    mapping = options.pairs(labels, "--labels")
    runs = [Run(path, options=source_options, label=mapping.get(path.name)) for path in files]
    settings = Settings.model_validate(
        {"labels": mapping, "frequencies": options.items(frequencies) or None}
    )
    opened = [run.open() for run in runs]
    if len(people := sorted({each.participant_code or "" for each in opened} - {""})) > 1:
        raise BciError(
            f"These recordings are of {', '.join(people)}. Give one person's, or train across "
            "people with `bci train`."
        )
    warn(warning for each in opened for warning in each.warnings)
    if not model:
        personal = train_personal(runs, options.items(classes), out.stem, settings)
        output.write_model(out, personal.content, force)
        typer.echo(
            f"A new model for {', '.join(personal.classes)}. {personal.verdict}\nWrote {out}."
        )
        return
    tuned = finetuning.finetune(model_path(model).read_bytes(), runs, settings, held_out)
    output.write_model(out, tuned.content, force)
    print_table(tuned.table())
    typer.echo(f"{tuned.verdict()}\nWrote {out}.")


def import_model(
    network: Annotated[
        Path,
        typer.Argument(
            help="An ONNX classifier, or a pickled pipeline. Loading a pickle runs its code."
        ),
    ],
    out: ModelOut,
    classes: Annotated[str, typer.Option(help="Its outputs, in order.", metavar="a,b,...")],
    channels: Annotated[str, typer.Option(help="Its channels, in order.", metavar="C3,Cz,...")],
    sfreq: Annotated[float, typer.Option(min=16, help="Its sampling rate.", metavar="HZ")],
    bands: Annotated[str, typer.Option(help="Its pass bands in Hz.", metavar="8-30,...")],
    window: Annotated[
        float | None,
        typer.Option(
            help="Its window in seconds.", metavar="SECONDS", show_default="from the graph"
        ),
    ] = None,
    unit: Annotated[str, typer.Option(help="The unit it was trained on.", metavar="V|uV")] = "uV",
    overrides: Annotated[
        list[str] | None,
        typer.Option("--set", help="Other metadata, keyed as in a recipe.", metavar="KEY=VALUE"),
    ] = None,
    force: output.Force = False,
) -> None:
    """Wrap your own classifier as a model, and check it."""
    output.check_model(out, force, [network])
    from bci_server.pipeline.model.spec import Spec
    from bci_training.export import importing
    from bci_training.inheritance import override, parse_overrides

    is_pickle = network.suffix.lower() in (".pkl", ".pickle", ".joblib")
    if is_pickle and not window:
        raise BciError("A pickle doesn't say how long its epochs are. Give --window in seconds.")
    graph = None if is_pickle else importing.load_graph(network)
    names, passes = options.items(channels), [band.split("-") for band in options.items(bands)]
    if not names or not passes or any(len(band) != 2 for band in passes):
        raise BciError("Give --channels as C3,Cz,C4 and --bands as 8-30 or 8-13,13-30.")
    if graph and not window:
        window = importing.count_samples(graph, len(passes), len(names)) / sfreq
    preprocessing = {"channels": names, "sfreq": sfreq, "bands": passes, "window": window}
    table = {"name": out.stem, "classes": options.items(classes), "preprocessing": preprocessing}
    spec = Spec.model_validate(override(table, parse_overrides(overrides or ())))
    if graph:
        content = importing.wrap(graph, spec, unit)
    else:
        typer.echo("Loading a pickle runs its code, so import only one that you trust.", err=True)
        if sys.stdin.isatty():
            typer.confirm(f"Load '{network}'?", abort=True, err=True)
        from bci_training.export.pipelines import import_pickle

        content = import_pickle(network, spec, importing.scale_of(unit))
    output.write_model(out, content, force)
    typer.echo(
        f"Wrote {out}: {len(names)} channels, {spec.preprocessing.window:g} s at {sfreq:g} Hz. "
        "It answers as the original does."
    )
