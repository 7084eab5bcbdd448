"""Events as lines for a person to read."""

import sys
from collections.abc import Iterable
from statistics import fmean

from bci_server.errors import FIELDS
from bci_server.pipeline.events import Event


def describe(event: Event) -> str:
    match event["type"]:
        case "prediction":
            label, probability = event["label"], event["probabilities"][event["label"]]
            faults = "; ".join(f"{k} {few(names)}" for k, names in event["reasons"].items())
            line = f"{event['end']:8.2f} s  {label:<10} {probability:.2f}  {event['marker'] or ''}"
            line += f"  {event['quality']}: {faults}" if faults else ""
        case "command":
            line = f"{event['end']:8.2f} s  command: {event['label']}"
        case "decision":
            answer = event["label"] or f"unsure, at best {event['best']}"
            detail = f"{event['probability']:.2f} after {event['end'] - event['start']:.1f} s"
            answer = f"{answer} ({detail})" if event["best"] else "no usable signal"
            line = f"{event['end']:8.2f} s  decision: {answer}"
        case "evidence":
            odds = ", ".join(f"{name} {p:.2f}" for name, p in event["probabilities"].items())
            line = f"{event['end']:8.2f} s  evidence: {odds}"
        case "bands":
            means = (
                f"{band} {fmean(known):.3g}"
                for band, powers in event["absolute"].items()
                if (known := [power for power in powers.values() if power is not None])
            )
            line = f"{event['end']:8.2f} s  mean power: {', '.join(means)}"
        case "switch":
            line = f"{event['end']:8.2f} s  switch: {event['name']}"
        case "level":
            value = "none" if event["value"] is None else f"{event['value']:.2f}"
            line = f"{event['end']:8.2f} s  level: {value}"
        case "selection":
            line = (
                f"{event['end']:8.2f} s  selected {event['symbol']} "
                f"({event['probability']:.2f} after {event['flashes']} flashes)"
            )
            line += "" if event.get("response", True) else ", but no response was seen"
        case "revision":
            line = (
                f"{'':12}revised an earlier {event['was']} to {event['symbol']} "
                f"({event['probability']:.2f})"
            )
        case "adaptation":
            scores = ", ".join(
                f"{name} {score:.2f}"
                for name, score in (("frozen", event["frozen"]), ("adapted", event["adapted"]))
                if score is not None
            )
            line = f"{'':12}{event['labels']} labels: {scores or 'too few to score'}"
            line += ". The decoder is at chance." if event["at_chance"] else ""
        case "status":
            line = f"{'':12}{event['state']}: {with_flags(event['message'])}"
    return printable(line.rstrip())


def warn(warnings: Iterable[str]) -> None:
    """On standard error, so that piped events stay apart."""
    for warning in dict.fromkeys(warnings):
        print(f"Warning: {printable(with_flags(warning))}", file=sys.stderr)


def with_flags(message: str) -> str:
    """A message in the command line's words, where an option is a flag."""
    for field in FIELDS:
        message = message.replace(f"`{field}`", f"--{field.replace('_', '-')}")
    return message


def few(names: list[str], most: int = 4) -> str:
    return ", ".join(names) if len(names) <= most else f"{len(names)} channels"


def printable(text: str) -> str:
    """Names and markers come from outside, and must not steer the terminal."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)
