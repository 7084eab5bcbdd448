"""Tells when decoding a recording comes to nothing, and why."""

from collections import Counter
from collections.abc import Iterable, Sequence

from bci_server.diagnostics.checkup import MarkerCounts, Tally
from bci_server.errors import BciError
from bci_server.pipeline.events import Event
from bci_server.pipeline.model.spec import Spec
from bci_server.pipeline.settings import Settings
from bci_server.recordings import Recording


class Outcome:
    """Counts one recording's events, and keeps none of them."""

    def __init__(
        self, recording: Recording, spec: Spec | None, events: Iterable[Event] = ()
    ) -> None:
        self._recording, self._spec = recording, spec
        self._tally = Tally()
        self._states: Counter[str] = Counter()
        for event in events:
            self.add(event)

    def add(self, event: Event) -> None:
        # With no model, band powers tell how good the signal was.
        if event["type"] == "prediction" or (event["type"] == "bands" and not self._spec):
            self._tally.add(event["quality"], event["reasons"])
        elif event["type"] == "status":
            self._states[event["state"]] += 1

    @property
    def is_useless(self) -> bool:
        return self._tally.qualities["bad"] == self._tally.qualities.total()

    @property
    def problem(self) -> str:
        """Why there are no good windows, or few. Empty if most are usable."""
        tally, name = self._tally, self._recording.name
        if not tally.qualities:
            return f"'{name}' gave no prediction. {self._why_no_window()}"
        if self.is_useless:
            return " ".join([f"Every window of '{name}' is bad.", *tally.problems()])
        most = [f"Most windows are bad in '{name}' ({tally.shares}).", *tally.problems()]
        return "" if tally.works else " ".join(most)

    def _why_no_window(self) -> str:
        counts = MarkerCounts(self._recording.markers, (), {})
        if self._spec and (cause := counts.nothing_to_decode(self._spec)):
            return cause
        if expired := self._states["marker_expired"]:
            return (
                f"None of its {expired} markers has a window of signal after it. "
                "They may be on another clock."
            )
        if gaps := self._states["gap"]:
            return f"Its timestamps break {gaps} times, and leave no whole window."
        return "It has no whole window of signal that the model decodes."


def check_outcomes(outcomes: Sequence[Outcome]) -> list[str]:
    """Raise BciError if no window is usable. Otherwise, return any warnings."""
    problems = [each.problem for each in outcomes if each.problem]
    if all(each.is_useless for each in outcomes):
        raise BciError(" ".join(problems))
    return problems


def check_labels(
    recordings: Sequence[Recording],
    spec: Spec | None,
    settings: Sequence[Settings],
    chosen: Settings,
) -> list[str]:
    """Raise BciError if the user's labels leave every marker unlabelled, or return any warnings."""
    counts = marker_counts(recordings, spec, settings)
    unmatched = counts.unmatched() if chosen.labels else []
    if unmatched and not counts.has_labels:
        raise BciError(unmatched[0])
    if not counts.has_labels and any(each.adapt for each in settings):
        return [f"No marker is a label, so nothing adapts. The markers are: {counts.listing()}."]
    return unmatched


def marker_counts(
    recordings: Sequence[Recording], spec: Spec | None, settings: Sequence[Settings]
) -> MarkerCounts:
    labels = {text: name for each in settings for text, name in each.labels.items()}
    rates = [f"{rate:g}Hz" for each in settings for rate in each.frequencies or ()]
    classes = [*(spec.classes if spec else ()), *rates, *labels.values()]
    return MarkerCounts((m for each in recordings for m in each.markers), classes, labels)
