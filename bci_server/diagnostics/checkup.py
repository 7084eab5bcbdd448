"""Tells whether a source's signal and markers will work with a model, and what to fix."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from bci_server.errors import some
from bci_server.pipeline.adaptation.labels import Labels
from bci_server.pipeline.clock.gaps import Break
from bci_server.pipeline.clock.sender import Sender
from bci_server.pipeline.clock.timing import Note, Timing
from bci_server.pipeline.data import Chunk, Layout, Marker, RawWindow, Window
from bci_server.pipeline.model.spec import Spec, Trial
from bci_server.pipeline.preprocessing.frontend import Frontend
from bci_server.recordings import Recording

PERSISTENT = 0.2  # A fault in fewer windows than this share is a blink, not a set-up problem.
UNWORN = (
    "Nobody seems to be wearing the headset. Put it on. If it is on, check the reference and "
    "ground electrodes, and that the amplifier isn't sending a test signal."
)
REMEDIES = {
    "absent": "These are interpolated, at some cost in accuracy. If they are only misnamed, use "
    "`rename`.",
    "invalid": "The source sends NaN or infinity. Check the bridge.",
    "flat": "Check that the electrode is plugged in and switched on.",
    "clipped": "The input is at its rail. Reseat the electrode, or widen the amplifier's range.",
    "noisy": "Reseat the electrode, add gel, and keep its lead still.",
    "mains": "Check the contact, the ground and the reference, and move away from power leads.",
    "scale": "The amplitude is not that of EEG. State the real unit with `unit`.",
    "artefact": "Ask the person to sit still, and check the reference.",
    "coverage": "Too few good channels are left to interpolate these. Fix them first.",
}


@dataclass(frozen=True)
class Checkup:
    works: bool
    summary: str
    problems: list[str]
    timing: Timing = field(default_factory=Timing)


class Tally:
    """Counts windows by their quality, and channels by their faults."""

    def __init__(self) -> None:
        self.qualities: Counter[str] = Counter()
        self.unworn = 0
        self._faults: dict[str, Counter[str]] = defaultdict(Counter)

    def add(self, quality: str, reasons: Mapping[str, Sequence[str]]) -> None:
        # A healthy cap with fewer sites than the model's has no fault to mend.
        self.qualities[
            "good" if quality == "degraded" and set(reasons) == {"absent"} else quality
        ] += 1
        self.unworn += "unworn" in reasons
        for fault, names in reasons.items():
            self._faults[fault].update(names)

    @property
    def works(self) -> bool:
        return self.qualities["bad"] < self.qualities.total() / 2

    @property
    def shares(self) -> str:
        return ", ".join(f"{self.qualities[each]} {each}" for each in ("good", "degraded", "bad"))

    def problems(self) -> list[str]:
        """Each lasting fault, with its channels and its remedy."""
        total = self.qualities.total()
        least = PERSISTENT * total
        unworn = [f"unworn: {self.unworn} of {total} windows. {UNWORN}"] if self.unworn else []
        return unworn + [
            f"{fault}: {', '.join(names)}. {REMEDIES.get(fault, '')}".strip()
            for fault, counts in self._faults.items()
            if (names := [name for name, count in counts.items() if count >= least])
        ]


def check_signal(spec: Spec | None, layout: Layout, chunks: Iterable[Chunk]) -> Checkup:
    """With no model, every channel is judged. Raises BciError if the source can't work at all."""
    tally, gaps, notes = Tally(), 0, {}
    preprocessing = None
    if spec:
        Frontend(spec.preprocessing, layout)  # A marker-locked model refuses more caps.
        # Free-running even so, since no task is running yet.
        preprocessing = spec.preprocessing.model_copy(update={"trigger": None})
    frontend = Frontend(preprocessing, layout)
    for output in (output for chunk in chunks for output in frontend.stream(chunk)):
        gaps += isinstance(output, Break)
        if isinstance(output, Window | RawWindow):
            tally.add(output.quality, output.reasons)
        elif isinstance(output, Note):
            notes[output.state] = output.message
    timing = frontend.timing

    if "loss" in notes:  # Its figures are those of the moment when it was first noticed.
        notes["loss"] = (
            f"lost: {timing.loss:.1%} of the samples. Short losses are filled in. Bring the "
            "receiver closer, and away from Wi-Fi."
        )
    problems = [*tally.problems(), *notes.values()]
    if gaps:
        problems.append(
            f"gaps: {gaps} in the timestamps. Unless the recording was paused or cut short, "
            "check the radio link or the network."
        )
    if not (total := tally.qualities.total()):
        problems.append(
            "no window: too little unbroken signal came for one. Check that the source is sending."
        )
    return Checkup(tally.works, f"{total} windows: {tally.shares}", problems, timing)


def describe_timing(timing: Timing) -> str:
    rate = f"{timing.sfreq:.2f} Hz" if timing.sfreq else "not clear yet"
    jitter = "not clear yet" if timing.jitter is None else f"{1000 * timing.jitter:.1f} ms"
    return f"Measured rate {rate}, loss {timing.loss:.1%} ({timing.lost} samples), jitter {jitter}"


def describe_file_timing(recording: Recording, timing: Timing) -> str:
    """`timing` is the pipeline's. A table gives that its rows evenly, so it sees only losses."""
    if recording.stamps is None:
        return f"No timestamps to measure the rate and jitter by; known loss {timing.loss:.1%}"
    sender, stamps = Sender(recording.layout), recording.stamps
    stamps = stamps[np.isfinite(stamps)]
    # Each sample gets a value of its own, so that none whose stamp repeats passes for a double.
    for _ in sender.follow(np.arange(len(stamps))[None], stamps):
        pass
    most = max(timing, sender.timing, key=lambda each: each.lost)  # A packet counter may show more.
    return describe_timing(replace(sender.timing, lost=most.lost, loss=most.loss))


class MarkerCounts:
    """A source's markers, and what a model makes of them."""

    def __init__(
        self, markers: Iterable[Marker], classes: Sequence[str], labels: Mapping[str, str]
    ) -> None:
        self.counts = Counter(marker.text for marker in markers)
        self._classes, self._labels = classes, labels
        self._class_of = Labels(classes, labels, Trial()).class_of

    def listing(self, most: int = 12) -> str:
        """The commonest markers with their counts, and the class of each that is a label."""
        kinds: Counter[tuple[str, str | None]] = Counter()
        for text, count in self.counts.items():
            # A speller has a marker for each row and column, which are too many to list.
            shown = re.sub("/.*", "/...", text) if len(self.counts) > most else text
            kinds[shown[:40], self._class_of(text)] += count
        entries = [
            f"'{text}' x{count}" + (f" (label: {label})" if label else "")
            for (text, label), count in sorted(kinds.most_common(), key=lambda k: not k[0][1])
        ]
        return some(entries, most) or "none"

    @property
    def has_labels(self) -> bool:
        return any(map(self._class_of, self.counts))

    def unmatched(self) -> list[str]:
        """A warning, if some of the user's labels match no marker."""

        def matches(key: str) -> bool:
            # Mapped to a class of its own, so that no other label can answer for it.
            return any(map(Labels(["\0"], {key: "\0"}, Trial()).class_of, self.counts))

        if not (missed := [f"'{key}'" for key in self._labels if not matches(key)]):
            return []
        return [f"No marker matches {some(missed)} in `labels`. The markers are: {self.listing()}."]

    def nothing_to_decode(self, spec: Spec) -> str | None:
        """Why a marker-locked model would have no window, if so."""
        trigger = spec.preprocessing.trigger
        if trigger is None or any(re.search(trigger, text) for text in self.counts):
            return None
        have = f"none of these is one: {self.listing()}" if self.counts else "there are no markers"
        return f"Model '{spec.name}' decodes a window after each stimulus marker, and {have}."
