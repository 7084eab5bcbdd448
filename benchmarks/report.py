"""Results as Markdown. A part of the benchmark yields paragraphs, tables and checks."""

import os
import platform
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path

import psutil


@dataclass(frozen=True)
class Check:
    """A figure, and the most that it may be."""

    what: str
    measured: float
    limit: float | None
    """None if it comes from a peer that wasn't run."""
    unit: str = ""
    as_required: bool = True
    """False for a smaller load than the requirement names, which can fail but not pass."""

    @property
    def verdict(self) -> str:
        if self.limit is None:
            return "NOT RUN"
        if not self.measured <= self.limit:
            return "FAIL"
        return "pass" if self.as_required else "not the full load"


Results = Iterator[str | Check]


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = (header, ["---"] * len(header), *rows)
    return "\n".join(f"| {' | '.join(map(_cell, line))} |" for line in lines)


def verdicts(checks: Iterable[Check]) -> str:
    rows = []
    for check in checks:
        limit = "" if check.limit is None else _cell(check.limit) + check.unit
        rows.append((check.what, _cell(check.measured) + check.unit, limit, check.verdict))
    return table(("Requirement", "Measured", "At most", "Verdict"), rows)


def hardware() -> str:
    cpuinfo = Path("/proc/cpuinfo")
    named = cpuinfo.exists() and re.search(r"model name\s*: (.*)", cpuinfo.read_text())
    process = psutil.Process()
    cores = len(process.cpu_affinity()) if hasattr(process, "cpu_affinity") else os.cpu_count()
    packages = ("bci-server", "numpy", "onnxruntime", "pylsl")
    return (
        f"{named[1] if named else platform.processor()}, {cores} of {os.cpu_count()} cores, "
        f"{psutil.virtual_memory().total / 2**30:.0f} GiB, {platform.system()}. "
        f"Python {platform.python_version()}, "
        f"{', '.join(f'{name} {version(name)}' for name in packages)}. "
        f"The machine was {psutil.cpu_percent(0.5):.0f}% busy beforehand."
    )


def _cell(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.2f}" if abs(value) < 10 else f"{value:.1f}"
    return str(value)
