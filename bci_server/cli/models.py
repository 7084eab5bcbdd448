"""`bci models`."""

from textwrap import fill
from typing import TYPE_CHECKING, Annotated

import typer

from bci_server.cli.lines import printable

if TYPE_CHECKING:
    from bci_server.pipeline.model.spec import Spec

HEADLINES = ("window_accuracy", "trial_accuracy", "chance", "auc")
INDENT = " " * 12


def models(
    names: Annotated[
        list[str] | None, typer.Argument(help="Names or files, to see all of their scores.")
    ] = None,
) -> None:
    """List the shipped models, with their scores on unseen people and their terms."""
    from bci_server.models import load_model, shipped_models

    if names:
        for name in names:
            _show(load_model(name).spec, all_scores=True)
        return
    specs = [load_model(name).spec for name in shipped_models()]
    groups = {
        "Recommended models": [spec for spec in specs if not spec.paper],
        "Published methods, for research and comparison": [spec for spec in specs if spec.paper],
    }
    for heading, members in groups.items():
        typer.secho(f"{heading}\n{'-' * len(heading)}\n", bold=True)
        for spec in members:
            _show(spec, all_scores=False)


def _show(spec: "Spec", all_scores: bool) -> None:
    window, scores = spec.preprocessing, spec.scores
    pace = f"every {window.step:g} s" if window.trigger is None else "for each marker"
    facts = {
        "about": spec.description,
        "paper": spec.paper,
        "classes": ", ".join(spec.classes),
        "window": f"{window.window:g} s {pace}",
        "channels": " ".join(window.channels),
        "licence": spec.licence,
        "terms": spec.terms,
        "scores": ", ".join(f"{key} {scores[key]:.3f}" for key in HEADLINES if key in scores),
    }
    typer.secho(printable(spec.name), bold=True)
    for title, text in facts.items():
        if text:
            lead = f"  {title}".ljust(len(INDENT))
            print(fill(printable(text), 100, initial_indent=lead, subsequent_indent=INDENT))
    for key, value in scores.items() if all_scores else ():
        print(f"{INDENT}{value:7.3f}  {printable(key)}")
    print()
