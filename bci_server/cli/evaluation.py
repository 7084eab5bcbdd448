"""`bci evaluate` and `bci compare`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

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
    from bci_training.recipe import Recipe


@options.source_flags()
def evaluate(
    name: Annotated[
        str, typer.Argument(help="A recipe or a model, by name or path.", metavar="RECIPE|MODEL")
    ],
    files: Annotated[
        list[Path] | None, typer.Argument(help="Recordings or folders to score a model on.")
    ] = None,
    data: Annotated[Path | None, typer.Option(help="The data's folder.", metavar="DIR")] = None,
    out: Annotated[
        Path | None,
        typer.Option(
            help="Where results go, and resume from.",
            metavar="DIR",
            show_default="evaluations/NAME",
        ),
    ] = None,
    force: output.Force = False,
    quick: Quick = False,
    overrides: Overrides = None,
    jobs: Annotated[int, typer.Option(min=1, help="Processes on this computer.", metavar="N")] = 1,
    scheduler: Annotated[
        str | None, typer.Option(help="Run on this Dask cluster instead.", metavar="ADDRESS")
    ] = None,
    stamp: Annotated[
        Path | None,
        typer.Option(help="Write the scores into the recipe's model.", metavar="MODEL.onnx"),
    ] = None,
    labels: Labels = None,
    frequencies: Frequencies = None,
    adapt: Annotated[
        Literal["ftrl"] | None,
        typer.Option(help="Let a model learn from the markers.", metavar="ftrl"),
    ] = None,
    confidence: Annotated[
        float | None,
        typer.Option(help="How sure a model's decisions and commands must be.", metavar="0..1"),
    ] = None,
    person: Annotated[
        str | None,
        typer.Option(help="Finds the person in a path, as (?P<person>...).", metavar="REGEX"),
    ] = None,
    *,
    source_options: "SourceOptions",
) -> None:
    """Score a finished model on recordings, or a recipe on people unseen in its training."""
    from bci_server.pipeline.settings import Settings
    from bci_training.evaluation import finished
    from bci_training.evaluation.folder import results_folder

    if not files and not data:
        raise BciError("Give the recordings to score, or their folder with --data.")
    mapping = options.pairs(labels, "--labels")
    flags = {"adapt": adapt, "confidence": confidence, "labels": mapping or None}
    chosen = options.given(flags | {"frequencies": options.items(frequencies) or None})
    for_model = files or chosen or person or source_options.model_fields_set
    for_recipe = quick or overrides or stamp
    if data and not for_model and (recipe := _recipe(name, data, overrides, quick, stamp)):
        usual = Path("evaluations", Path(name).stem + "-quick" * quick)
        with results_folder(out, usual, force, [recipe, data.resolve()]) as folder:
            _cross_validate(recipe, data, folder, jobs, scheduler, stamp)
        return
    if for_recipe or name.endswith(".toml"):
        raise BciError(
            "A recipe takes --data, --quick, --set and --stamp. A finished model takes recordings, "
            "--labels and the other options of a session. Give one kind or the other."
        )
    from bci_server.models import load_model

    paths = [*(files or ()), *filter(None, [data])]
    runs = finished.find_runs(paths, load_model(name).spec, source_options, mapping, person)
    warn(runs[0].open().warnings)
    usual = Path("evaluations", f"{Path(name).stem}-on-{paths[0].resolve().stem}")
    content, settings = model_path(name).read_bytes(), Settings.model_validate(chosen)
    with results_folder(out, usual, force, [model_path(name).resolve(), runs, settings]) as folder:
        _show(finished.score_model(content, runs, settings, folder, jobs, scheduler), folder)


def compare(
    first: Annotated[Path, typer.Argument(help="A folder that `bci evaluate` wrote.")],
    second: Annotated[Path, typer.Argument(help="Another, of the same people.")],
    more: Annotated[list[Path] | None, typer.Argument(help="Any others.")] = None,
    condition: Annotated[
        str, typer.Option(help="The column to compare, or one for each.", metavar="NAME[,NAME]")
    ] = "standard",
) -> None:
    """Compare evaluations with the first, person by person, with an interval for the difference."""
    from bci_training.evaluation import comparison
    from bci_training.evaluation.folder import Results

    paths, names = [first, second, *(more or ())], options.items(condition) or ["standard"]
    if len(names) not in (1, len(paths)):
        raise BciError(f"Give --condition one name, or one for each of the {len(paths)} folders.")
    base, *others = (Results(path.parent if path.is_file() else path).summary() for path in paths)
    columns = [*names] * len(paths) if len(names) == 1 else names
    found = [
        comparison.compare(base, other, (columns[0], column), len(others))
        for other, column in zip(others, columns[1:], strict=True)
    ]
    for path, each in zip(paths[1:], found, strict=True):
        typer.echo(f"First: {first}. Second: {path}. {' '.join(each.notes)}")
        print_table(each.table)
    corrected = f", times {len(others)} for as many comparisons" if more else ""
    typer.echo(
        "The difference is the second less the first; if its interval holds 0, it may be luck.\n"
        f"Higher and Lower count people. p is from Wilcoxon's signed-rank test{corrected}."
    )


def _recipe(
    name: str, data: Path, overrides: list[str] | None, quick: bool, stamp: Path | None
) -> "Recipe | None":
    """None if `name` means a model. A name of both means the recipe, if that can use the data."""
    from bci_server.models import shipped_models
    from bci_training.data.finding import find_corpus
    from bci_training.evaluation.protocols import require_people
    from bci_training.inheritance import parse_overrides
    from bci_training.recipe import load_recipe, recipe_names

    shipped = name in shipped_models()
    if name.endswith(".onnx") or (shipped and name not in recipe_names()):
        return None
    may_be_model = shipped and not (overrides or quick or stamp)
    try:
        require_extra()
        recipe = load_recipe(name, parse_overrides(overrides or ()), quick)
        if may_be_model:
            require_people(recipe, find_corpus(recipe.data, data).runs)
    except BciError as error:
        if not may_be_model:
            raise
        typer.echo(f"Scoring the shipped model, as its recipe can't run here: {error}", err=True)
        return None
    if may_be_model:
        hint = f"To score the shipped model instead: bci evaluate {name} {data}"
        typer.echo(f"Training the recipe {name} in folds. {hint}", err=True)
    return recipe


def _cross_validate(
    recipe: "Recipe", data: Path, out: Path, jobs: int, scheduler: str | None, model: Path | None
) -> None:
    from bci_training.evaluation import cross_validation
    from bci_training.export import stamping

    spec = stamping.check_stamp(recipe, data, model) if model else None
    summary = cross_validation.evaluate(recipe, data, out, jobs, scheduler)
    _show(summary, out)
    if model and spec:
        output.keep_earlier(model)
        written = stamping.stamp(recipe, summary, model, spec)
        typer.echo(f"Wrote the scores into {' and '.join(map(str, written))}.")


def _show(summary: dict[str, Any], out: Path) -> None:
    from bci_training.evaluation.report import headline_rows

    typer.echo(summary["about"])
    print_table([["", *summary["conditions"]], *headline_rows(summary)])
    typer.echo(f"Wrote {out / 'results.json'} and {out / 'report.html'}.")
