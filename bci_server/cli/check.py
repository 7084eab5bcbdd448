"""`bci check`."""

import time
from collections.abc import Iterator
from contextlib import closing
from itertools import islice
from typing import TYPE_CHECKING, Annotated

import typer

from bci_server.cli import options as opt
from bci_server.cli.lines import printable, with_flags
from bci_server.errors import BciError

if TYPE_CHECKING:
    from bci_server.pipeline.data import Chunk, Layout, Marker
    from bci_server.sources.base import Source, SourceOptions

_FIRST_BYTES = 2**25  # Of a table or an XDF file. Most are shorter, and have all markers listed.


@opt.source_flags()
def check(
    source: Annotated[
        str, typer.Argument(help="An LSL stream's name, or a file.", metavar="STREAM_OR_FILE")
    ],
    model: opt.OptionalModel = None,
    seconds: Annotated[
        int | None,
        typer.Option(help="Signal to look at: 5 s of a stream, or 60 s of a file.", min=1),
    ] = None,
    labels: opt.Labels = None,
    *,
    source_options: "SourceOptions",
) -> None:
    """Say which models suit a stream or file, or whether one does, and what to fix.

    Exits 1 if it won't work.
    """
    from bci_server.diagnostics.checkup import (
        MarkerCounts,
        check_signal,
        describe_file_timing,
        describe_timing,
    )
    from bci_server.models import load_model
    from bci_server.recordings import is_path, open_beginning, open_recording

    spec = load_model(model).spec if model else None
    mapping = opt.pairs(labels, "--labels")
    if is_file := is_path(source):
        recording = open_beginning(source, source_options, seconds=seconds or 60, size=_FIRST_BYTES)
        if recording.settings and not mapping:
            mapping = dict(recording.settings.labels)
        early = MarkerCounts(recording.markers, [*mapping.values()], mapping)
        # Only the whole file can show that a marker which is needed never comes.
        if not recording.is_whole and (
            early.unmatched() or (spec and early.nothing_to_decode(spec))
        ):
            recording = open_recording(source, source_options)
        layout, notes, found = recording.layout, list(recording.warnings), recording.markers
        if not recording.is_whole:
            notes.append(
                f"The timing and markers are those of the first {recording.duration:.0f} s. "
                "For more of the file, give --seconds."
            )
        result = check_signal(spec, layout, islice(recording.chunks(), seconds or 60))
        timing = describe_file_timing(recording, result.timing)
    else:
        from bci_server.sources.lsl.source import LslSource

        with closing(LslSource(source, source_options, markers=source_options.markers)) as live:
            layout, notes, found = live.layout, [], []
            if source_options.stream:
                notes.append("--stream is ignored: it chooses among the streams of an XDF file.")
            result = check_signal(spec, layout, _listen(live, seconds or 5, notes, found))
        timing = describe_timing(result.timing)

    # Classes may also come from a session's settings, such as the user's own flicker rates.
    counts = MarkerCounts(found, [*(spec.classes if spec else ()), *mapping.values()], mapping)
    works = result.works
    if is_file:
        notes += counts.unmatched()
        if spec and (cause := counts.nothing_to_decode(spec)):
            notes, works = [*notes, cause], False
    if spec and found and not counts.has_labels and not mapping:
        example = f"{found[0].text[:40]}={spec.classes[0]}"
        notes.append(f'No marker is a label. To score or adapt, give --labels "{example},...".')

    print(printable(f"'{layout.name}': {len(layout.ch_names)} EEG channels at {layout.sfreq:g} Hz"))
    print(timing)
    print(printable(f"Markers: {counts.listing(20)}"))
    print(result.summary)
    for line in (*notes, *result.problems):
        print(f"  - {printable(with_flags(line))}")
    if not model:
        _list_models(layout)
    target = f" with {model}" if model else ""
    if not works:
        typer.secho(f"This will not work{target} until that is fixed.", fg="red", err=True)
        raise typer.Exit(1)
    if model:
        typer.secho(f"This will work{target}.", fg="green")


def _list_models(layout: "Layout") -> None:
    from bci_server.diagnostics.suitability import suitable_models
    from bci_server.models import load_model, shipped_models
    from bci_server.pipeline.detectors.switches import switch_channels

    specs = {name: load_model(name).spec for name in shipped_models()}
    judged = suitable_models(layout, specs)
    width = max(len(each.model) for each in judged)
    for works, title in ((True, "Models that suit this cap:"), (False, "Models that don't:")):
        if group := [each for each in judged if each.works == works]:
            print(f"\n{title}")
            for each in group:
                purpose = "For research. " if specs[each.model].paper else ""
                print(printable(f"  {each.model:<{width}}  {purpose}{each.summary}"))
    try:
        sites = ", ".join(switch_channels(layout.ch_names).names)
        print(f"\nWith or without a model: neurofeedback, and blinks and clenches from {sites}.")
    except BciError:
        print("\nWith or without a model: neurofeedback. Switches need a frontal channel.")
    if not any(each.works for each in judged):
        print(printable(f"\nIts channels are {', '.join(layout.ch_names)}."))
        print("If those are misnamed, use --channels. A session with no model gives band powers.")


def _listen(
    source: "Source", seconds: float, notes: list[str], markers: list["Marker"]
) -> Iterator["Chunk"]:
    from bci_server.pipeline.data import Chunk
    from bci_server.sources.base import Notice

    deadline = time.monotonic() + seconds
    while time.monotonic() < deadline:
        for item in source.read(round(source.layout.sfreq / 4), 0.5):
            if isinstance(item, Chunk):
                yield item
            elif isinstance(item, Notice):
                notes.append(item.message)
            else:
                markers.append(item)
