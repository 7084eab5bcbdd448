"""How a recipe's tables combine with those that it extends, and with `--set`."""

import tomllib
from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import Any

from bci_server.errors import BciError
from bci_training.data.sets import SOURCES

Table = dict[str, Any]

# What a recipe says of its recordings, or has tuned on them.
_OF_THE_DATA = ("description", "credit", "licence", "terms", "commands.weight", "decisions")


def inherit(parent: Table, child: Table, same_data: bool = False) -> Table:
    """The child's keys over its parent's, less those that the child makes untrue.

    With `same_data`, a child that lists other files still means its parent's data set.
    """
    dropped: list[str] = []
    with suppress(KeyError, TypeError, AttributeError):  # Validation reports a malformed table.
        if sources := [source for source in SOURCES if source in child["data"]]:
            dropped += [f"data.{source}" for source in SOURCES]
            if not same_data:
                dropped += _OF_THE_DATA
            elif "sets" in sources:
                dropped += ["credit", "licence"]
    with suppress(KeyError, TypeError):
        dropped += ["description", "training.mirror"] * (child["classes"] != parent["classes"])
    with suppress(KeyError, TypeError):
        dropped += ["paper"] * (child["method"]["name"] != parent["method"]["name"])
    with suppress(KeyError, TypeError, AttributeError):
        labels = parent["data"]["labels"].items()
        gone = {text: None for text, name in labels if name not in child["classes"]}
        parent = merge(parent, {"data": {"labels": gone}})
    return merge(override(parent, dict.fromkeys(dropped)), child)


def parse_overrides(assignments: Iterable[str]) -> Table:
    """`key=value` pairs. A value is TOML, `none` to unset the key, or else plain text."""
    overrides: Table = {}
    for assignment in assignments:
        key, equals, text = (part.strip() for part in assignment.partition("="))
        if not key or not equals:
            raise BciError(f"--set takes key=value, such as training.seed=1, not '{assignment}'.")
        try:
            overrides[key] = tomllib.loads(f"value = {text}")["value"]
        except tomllib.TOMLDecodeError:
            overrides[key] = None if text == "none" else text
    return overrides


def override(table: Table, overrides: Mapping[str, Any]) -> Table:
    """A copy of nested tables, with new values under dotted keys."""
    # A change of method goes first, since it clears that table.
    for key, value in sorted(overrides.items(), key=lambda item: item[0] != "method.name"):
        for part in reversed(key.split(".")):
            value = {part: value}
        table = merge(table, value)
    return table


def merge(base: Table, changes: Table) -> Table:
    merged = dict(base)
    for key, value in changes.items():
        old = merged.get(key)
        if value is None:
            merged.pop(key, None)
        elif isinstance(value, dict):
            old = old if isinstance(old, dict) else {}
            # One method's settings mean nothing to another.
            switched = key == "method" and value.get("name", old.get("name")) != old.get("name")
            merged[key] = merge({} if switched else old, value)
        else:
            merged[key] = value
    return merged
