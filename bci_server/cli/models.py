"""`bci models`."""

from textwrap import fill
from typing import Annotated

import typer

from bci_server.cli.lines import printable

HEADLINES = ("window_accuracy", "trial_accuracy", "chance", "auc")
INDENT = " " * 12


def models(
    names: Annotated[
        list[str] | None, typer.Argument(help="Names or files, to see all of their scores.")
    ] = None,
) -> None:
    """List the shipped models, with their scores on unseen people and their terms."""
    from bci_server.catalog import load_model, shipped_models

    for name in names or shipped_models():
        spec = load_model(name).spec
        window, scores = spec.preprocessing, spec.scores
        pace = f"every {window.step:g} s" if window.trigger is None else "for each marker"
        facts = {
            "about": spec.description,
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
        for key, value in scores.items() if names else ():
            print(f"{INDENT}{value:7.3f}  {printable(key)}")
        print()
