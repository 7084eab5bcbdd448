"""`python -m benchmarks`."""

import os
import signal
from pathlib import Path
from typing import Annotated

import typer

from benchmarks import cluster, compare, features, load, lone, pushed, talking
from benchmarks.plan import Plan
from benchmarks.report import Check, hardware, verdicts

PARTS = {
    "compare": compare.compare,
    "sessions": load.sessions,
    "clients": load.clients,
    "memory": pushed.memory,
    "growth": pushed.growth,
    "cluster": cluster.cluster,
    "idle": lone.idle,
    "headset": lone.headset,
    "features": features.features,
    "talking": talking.talking,
}


def main(
    parts: Annotated[
        list[str] | None, typer.Argument(help=f"Any of {', '.join(PARTS)}.", show_default="all")
    ] = None,
    peers: Annotated[
        list[Path] | None,
        typer.Option(exists=True, file_okay=False, help="A peers' environment. Repeatable."),
    ] = None,
    only: Annotated[
        list[str] | None, typer.Option(help=f"One of {', '.join(compare.NAMES)}. Repeatable.")
    ] = None,
    scale: Annotated[float, typer.Option(min=0.001, help="Multiplies every duration.")] = 1.0,
    rounds: Annotated[int, typer.Option(min=1, help="Turns that each contender takes.")] = 2,
    sessions: Annotated[int, typer.Option(min=2, max=200)] = load.SESSIONS,
    clients: Annotated[int, typer.Option(min=1, max=900)] = load.CLIENTS,
    chunk: Annotated[
        int, typer.Option(min=2, max=500, help="Milliseconds in a chunk, with many sessions.")
    ] = 20,
    feature: Annotated[
        list[str] | None, typer.Option(help="Only the features with this text. Repeatable.")
    ] = None,
) -> None:
    """Run the benchmark on 127.0.0.1, and print Markdown."""
    for given, known in ((parts, PARTS), (only, compare.NAMES)):
        for name in set(given or ()) - set(known):
            raise typer.BadParameter(f"No '{name}'. Choose from {', '.join(known)}.")
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # So that children stop too.
    # For every contender alike.
    os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"
    environments = [folder.absolute() for folder in peers or ()]
    contenders = only or compare.NAMES
    plan = Plan(
        scale, rounds, contenders, environments, sessions, clients, chunk / 1000, feature or ()
    )
    print(hardware(), end="\n\n")
    if scale < 1:
        print(f"Shortened to {scale:g} of each duration, so the verdicts are a guide.", end="\n\n")
    checks = []
    for name in parts or PARTS:
        print(f"## {name.capitalize()}", end="\n\n", flush=True)
        for result in PARTS[name](plan):
            if isinstance(result, Check):
                checks.append(result)
            else:
                print(result, end="\n\n", flush=True)
    print("## Requirements", verdicts(checks), sep="\n\n")


app = typer.Typer(add_completion=False, pretty_exceptions_enable=False)
app.command()(main)
app()
