"""`bci bridge`."""

import logging
from collections.abc import Callable
from contextlib import suppress
from typing import Annotated, Any, get_args

from typer import Argument, Option

from bci_server.cli import options as opt
from bci_server.errors import BciError, some


def bridge(
    session_id: Annotated[str, Argument(help="A running session.")],
    server: Annotated[str, Option(metavar="URL", help="The server.")] = "http://127.0.0.1:8000",
    keys: Annotated[
        str | None,
        Option(help="The key that each label or switch presses.", metavar="left=Left,..."),
    ] = None,
    typing: Annotated[bool, Option("--type", help="Type what is spelt or typed.")] = False,
    on: Annotated[
        str,
        Option(
            help="The events that press keys. Add blink for a plain blink.", metavar="EVENT,..."
        ),
    ] = "command,decision,selection,switch",
    hold: Annotated[
        float, Option(min=0, max=10, help="Seconds that a key stays down.", metavar="SECONDS")
    ] = 0.1,
    osc: Annotated[
        str | None, Option(help="Send every event here as OSC.", metavar="HOST:PORT")
    ] = None,
    max_age: Annotated[
        float,
        Option(
            min=0.1,
            help="Ignore an event whose signal is this many seconds old.",
            metavar="SECONDS",
        ),
    ] = 2.0,
    token: Annotated[str | None, Option(envvar="BCI_TOKEN", help="The server's token.")] = None,
) -> None:
    """Turn a session's events into key presses or OSC messages."""
    from bci_server.bridge.choices import KINDS
    from bci_server.bridge.fresh import fresh_events
    from bci_server.bridge.keys import Keys
    from bci_server.bridge.osc import Osc
    from bci_server.cli.signals import stop_on_signals
    from bci_server.client.protocol import Address

    bindings, kinds = opt.pairs(keys, "--keys"), opt.items(on)
    if not (bindings or typing or osc):
        raise BciError("Say where events go: --keys left=Left,right=Right, --type or --osc.")
    if not kinds or set(kinds) - set(KINDS):
        raise BciError(f"--on is '{on}'. Choose from {', '.join(KINDS)}.")
    _check_bindings(bindings, kinds, _look_up(session_id, server, token))

    logging.basicConfig(format="%(message)s")
    logging.getLogger("bci_server").setLevel(logging.INFO)
    outputs: list[Callable[[dict[str, Any]], None]] = [Osc(osc)] if osc else []
    if bindings or typing:
        outputs.append(Keys(bindings, kinds, hold, typing))
    stop_on_signals()  # So that no key is left down.
    with suppress(KeyboardInterrupt):
        for event in fresh_events(Address(server, token, None), session_id, max_age):
            for output in outputs:
                output(event)
        print("The session has ended.")


def _look_up(session_id: str, server: str, token: str | None) -> dict[str, Any]:
    from bci_server.client import Client

    try:
        with Client(server, token=token) as client:
            sessions = {each["id"]: each for each in client.request("GET", "/sessions")}
    except ConnectionError as error:
        raise BciError(str(error)) from None
    if session_id not in sessions:
        running = f"Choose from {some(list(sessions))}" if sessions else "Start one in the console"
        raise BciError(f"No session '{session_id}'. {running}.")
    session: dict[str, Any] = sessions[session_id]
    return session


def _check_bindings(bindings: dict[str, str], kinds: list[str], session: dict[str, Any]) -> None:
    """A misspelt label would never press its key. A session that is waiting has no classes yet."""
    from bci_server.bridge.choices import kind_of_switch
    from bci_server.pipeline.events import SwitchName

    request, classes = session["request"], session["classes"]
    if request["model"] and not classes:
        return
    choices = list("".join(request["speller"]["grid"])) if "target" in classes else classes
    switches = get_args(SwitchName)
    for name in switches:
        if name in bindings and name not in choices:
            if not request["switches"]:
                raise BciError(f'For {name}, start a session with "switches": true.')
            if (kind := kind_of_switch(name)) not in kinds:
                why = "People blink all the time. " if name == "blink" else ""
                raise BciError(f"{why}For {name} to press a key, add {kind} to --on.")
    choices = [*choices, *(switches if request["switches"] else ())]
    if unknown := [label for label in bindings if label not in choices]:
        says = f"It says {some(choices)}" if choices else "It has neither a model nor switches"
        raise BciError(f"This session never says {some(unknown)}. {says}.")
