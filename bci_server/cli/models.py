"""`bci models`."""

from textwrap import fill
from typing import Annotated

import typer

from bci_server.cli.lines import printable


def models(
    names: Annotated[
        list[str] | None, typer.Argument(help="Names or files; the shipped models by default.")
    ] = None,
) -> None:
    """List models, with their measured scores and terms."""
    from bci_server.catalog import load_model, shipped_models

    for name in names or shipped_models():
        spec = load_model(name).spec
        window = spec.preprocessing
        pace = f"every {window.step:g} s" if window.trigger is None else "for each marker"
        facts = {
            "classes": ", ".join(spec.classes),
            "window": f"{window.window:g} s {pace}",
            "channels": ", ".join(window.channels),
            "scores": ", ".join(f"{key} {value:.3f}" for key, value in spec.scores.items()),
            "licence": spec.licence,
            "terms": spec.terms,
        }
        typer.secho(printable(spec.name), bold=True)
        for title, text in ({"about": spec.description} | facts).items():
            if text:
                lead = f"  {title:<10}"
                print(
                    fill(
                        printable(text),
                        100,
                        initial_indent=lead,
                        subsequent_indent=" " * len(lead),
                        break_on_hyphens=False,
                    )
                )
        print()
