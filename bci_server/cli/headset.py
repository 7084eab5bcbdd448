"""`bci headset`."""

import logging
import os
import sys
import threading
from contextlib import suppress
from typing import Annotated

from typer import Argument, Option

from bci_server.cli import options as opt
from bci_server.cli.signals import stop_on_signals


def headset(
    board: Annotated[
        str | None,
        Argument(
            help="Such as cyton, muse-2, unicorn or synthetic, or playback:cyton for a file. "
            "Leave it out to list them.",
            show_default=False,
        ),
    ] = None,
    port: Annotated[str | None, Option(help=opt.PORT_HELP)] = None,
    name: Annotated[str | None, Option(help="The stream's name. By default the board's.")] = None,
    channels: Annotated[str | None, Option(help=opt.CHANNELS_HELP, metavar="O1,O2,-,...")] = None,
    wait: Annotated[
        bool, Option("--wait", help="Hold the first sample until something connects.")
    ] = False,
    lan: opt.Lan = False,
    as_child: Annotated[bool, Option("--as-child", hidden=True)] = False,
) -> None:
    """Publish a headset as an LSL stream, through BrainFlow."""
    if board is None:
        _list_boards()
        return
    from bci_server.headset.connection import Headset
    from bci_server.headset.publisher import Publisher
    from bci_server.sources.lsl.library import keep_local

    logging.basicConfig(format="%(message)s", level=logging.INFO)
    chosen, stop = Headset(board, port, opt.items(channels)), threading.Event()
    if not lan:
        keep_local()
    # A board that isn't told to stop goes on sending, and may refuse the next connection.
    stop_on_signals()
    if as_child:
        threading.Thread(target=_stop_with_parent, args=(stop,), daemon=True).start()
    with suppress(KeyboardInterrupt):
        Publisher(chosen, name or chosen.board.name, stop, lan).run(wait)


def _stop_with_parent(stop: threading.Event) -> None:
    os.read(sys.stdin.fileno(), 1)
    stop.set()


def _list_boards() -> None:
    from bci_server.headset.boards import boards

    print(f"{'Board':<22}{'Hz':>6}  {'Port':<8}EEG channels")
    for name, board in sorted(boards().items()):
        sites = " ".join(board.sites) or f"{len(board.eeg_rows)}, which you name with --channels"
        print(f"{name:<22}{board.sfreq:>6g}  {'needed' if board.has_dongle else '':<8}{sites}")
    print("\n`synthetic` needs no hardware. `playback:BOARD --port FILE` plays a BrainFlow file.")
