"""Lists what programs may rely on, one fact a line.

At each release, add the output of `python -m tests.released.surface` here as VERSION.txt.
"""

import inspect
import re
from pathlib import Path

from typer.main import get_command

import bci_server
from bci_server import client
from bci_server.api import sockets
from bci_server.cli.app import app
from bci_server.sessions.config import Limits, ServerConfig

DOCS = Path(__file__).parents[2] / "docs"


def shown(manual):
    """The words in a manual's code. Other members of a class are private, whatever their names."""
    code = " ".join(re.findall(r"```.*?```|`[^`]+`", manual, re.DOTALL))
    return {"__init__", *re.findall(r"\w+", code)}


SHOWN = shown((DOCS / "python.md").read_text("utf-8"))


def surface():
    return sorted({*commands(), *library(), *server()})


def commands():
    for name, command in get_command(app).commands.items():
        yield f"bci {name}"
        arguments = [each for each in command.params if each.param_type_name == "argument"]
        for position, _ in enumerate(arguments, 1):
            yield f"bci {name} argument {position}"
        for parameter in command.params:
            for flag in (*parameter.opts, *parameter.secondary_opts):
                if parameter not in arguments:
                    yield f"bci {name} {flag}{'' if parameter.is_flag else ' VALUE'}"
            if parameter.required:
                which = arguments.index(parameter) + 1 if parameter in arguments else parameter.opts
                yield f"bci {name} requires {which}"


def library():
    for module in (bci_server, client):
        for name in module.__all__:
            yield from _describe(f"{module.__name__}.{name}", getattr(module, name))


def server():
    yield from (f"WebSocket {route.path}" for route in sockets.router.routes)
    for settings in (ServerConfig, Limits):
        yield from _describe(f"TOML {settings.__name__}", settings)


def _describe(name, thing):
    yield name
    if hasattr(thing, "model_fields"):
        for key, field in thing.model_fields.items():
            yield f"{name} field {key}"
            if field.is_required():
                yield f"{name} requires {key}"
    elif inspect.isclass(thing):
        for key in SHOWN & set(dir(thing)):
            yield from _describe(f"{name}.{key}", getattr(thing, key))
    elif inspect.isfunction(thing):
        for position, each in enumerate(inspect.signature(thing).parameters.values()):
            place = position if each.kind is each.POSITIONAL_OR_KEYWORD else each.kind.description
            yield f"{name} takes {each.name} ({place})"
            if each.default is each.empty and each.kind is not each.VAR_KEYWORD:
                yield f"{name} requires {each.name}"


if __name__ == "__main__":
    print(*surface(), sep="\n")
