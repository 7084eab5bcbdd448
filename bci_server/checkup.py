"""Tells, from a few seconds of signal, whether a source will work with a model."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass

from bci_server.pipeline.frontend import Break, Frontend
from bci_server.pipeline.spec import Spec
from bci_server.pipeline.stream import Chunk, Layout
from bci_server.pipeline.window import Window

PERSISTENT = 0.2  # A fault in fewer windows than this share is a blink, not a set-up problem.
REMEDIES = {
    "absent": "These are interpolated, at some cost in accuracy. If they are only misnamed, use "
    "--rename.",
    "invalid": "The source sends NaN or infinity. Check the bridge.",
    "flat": "Check that the electrode is plugged in and switched on.",
    "clipped": "The input is at its rail. Reseat the electrode, or widen the amplifier's range.",
    "noisy": "Reseat the electrode, add gel, and keep its lead still.",
    "mains": "Check the contact, the ground and the reference, and move away from power leads.",
    "scale": "The amplitude is not that of EEG. State the real unit with --unit.",
    "artefact": "Ask the person to sit still, and check the reference.",
    "coverage": "Too few good channels are left to interpolate these. Fix them first.",
}


@dataclass(frozen=True)
class Checkup:
    works: bool
    summary: str
    problems: list[str]


def check_signal(spec: Spec, layout: Layout, chunks: Iterable[Chunk]) -> Checkup:
    """Raises BciError if the channels or the rate can't work at all."""
    # Free-running even for a marker-locked model, since no task is running yet.
    preprocessing = spec.preprocessing.model_copy(update={"trigger": None})
    frontend = Frontend(preprocessing, layout)
    qualities: Counter[str] = Counter()
    faults: dict[str, Counter[str]] = defaultdict(Counter)
    gaps = 0
    for output in (output for chunk in chunks for output in frontend.stream(chunk)):
        gaps += isinstance(output, Break)
        if isinstance(output, Window):
            qualities[output.quality] += 1
            for fault, names in output.reasons.items():
                faults[fault].update(names)

    total = qualities.total()
    problems = []
    for fault, counts in faults.items():
        if names := [name for name, count in counts.items() if count >= PERSISTENT * total]:
            problems.append(f"{fault}: {', '.join(names)}. {REMEDIES[fault]}")
    if gaps:
        problems.append(f"gaps: {gaps} in the timestamps. Check the radio link or the network.")
    if not total:
        problems.append(
            f"no window: less than {preprocessing.window:g} s of unbroken signal came. "
            "Check that the source is sending."
        )
    shares = ", ".join(f"{qualities[each]} {each}" for each in ("good", "degraded", "bad"))
    return Checkup(qualities["bad"] < total / 2, f"{total} windows: {shares}", problems)
