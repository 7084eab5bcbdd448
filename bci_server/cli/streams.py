"""`bci streams`: what is on the network."""

import io
import sys
from typing import Annotated

import typer

from bci_server.cli.lines import with_flags


def streams(
    wait: Annotated[
        float, typer.Option(min=0.1, max=60, help="Seconds to search for.", metavar="SECONDS")
    ] = 1.0,
    json: Annotated[bool, typer.Option("--json", help="Print one JSON object a line.")] = False,
) -> None:
    """List the LSL streams, with the device and the channels recognised in each."""
    from bci_server.sources.lsl.listing import list_streams

    found = list_streams(wait)
    if json and isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8")  # As JSON must be, whatever the code page.
    if not found:
        print(
            "No LSL stream found. Start the amplifier's LSL app, or try `bci replay FILE`.",
            file=sys.stderr,
        )
    for stream in found:
        if json:
            print(stream.model_dump_json())
            continue
        rate = f"at {stream.sfreq:g} Hz" if stream.sfreq else "irregular"
        rows = [
            ("type", f"{stream.type or 'none'}, {stream.n_channels} ch, {rate}"),
            ("source_id", f"{stream.source_id or 'none'}, on {stream.hostname}"),
            ("device", stream.device),
            ("EEG", ", ".join(stream.ch_names)),
            ("markers", ", ".join(stream.markers)),
            *(("note", with_flags(note)) for note in stream.notes),
        ]
        typer.secho(_printable(stream.name), bold=True)
        for heading, text in rows:
            if text:
                print(f"  {heading:<11}{_printable(text)}")


def _printable(text: str) -> str:
    """Anyone on the network can name a stream, so its text must not steer the terminal."""
    return "".join(character if character.isprintable() else "?" for character in text)
