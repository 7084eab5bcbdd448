"""Help that reads as a command line does. Typer's own shows Python's types."""

from collections import defaultdict
from collections.abc import Iterable
from typing import Any

from typer.core import TyperCommand, TyperGroup


def written(parameter: Any) -> str:
    """As it is typed: `--step SECONDS`, `--force`, `FILES...` or `[MORE...]`."""
    if parameter.param_type_name == "argument":
        name = (parameter.metavar or parameter.name.upper()) + "..." * (parameter.nargs != 1)
        return name if parameter.required else f"[{name}]"
    flags = "/".join(parameter.opts + parameter.secondary_opts)
    if parameter.is_flag:
        return flags
    return f"{flags} {parameter.metavar or parameter.name.upper()}"


def explained(parameter: Any) -> str:
    shown = parameter.show_default
    default = shown if isinstance(shown, str) else parameter.default
    has_default = isinstance(default, str | int | float) and not isinstance(default, bool)
    return f"{parameter.help or ''}{f' Default: {default}.' if has_default and shown else ''}"


class Command(TyperCommand):
    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        arguments = [each for each in self.params if each.param_type_name == "argument"]
        return [*map(written, arguments), "[OPTIONS]"]

    def format_options(self, ctx: Any, formatter: Any) -> None:
        _write(formatter, _rows(self.get_params(ctx)))


class Group(TyperGroup):
    def format_options(self, ctx: Any, formatter: Any) -> None:
        commands = [
            (getattr(command, "rich_help_panel", ""), name, command.get_short_help_str(200))
            for name, command in self.commands.items()
        ]
        _write(formatter, [*commands, *_rows(self.get_params(ctx))])


def _rows(parameters: Iterable[Any]) -> list[tuple[str, str, str]]:
    return [
        (each.rich_help_panel or f"{each.param_type_name.title()}s", written(each), explained(each))
        for each in parameters
        if not each.hidden
    ]


def _write(formatter: Any, rows: Iterable[tuple[str, str, str]]) -> None:
    sections = defaultdict(list)
    for section, name, text in rows:
        sections[section].append((name, text))
    for section, entries in sections.items():
        with formatter.section(section):
            formatter.write_dl(entries)
