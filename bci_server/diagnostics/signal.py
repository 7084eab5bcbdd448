"""Every channel's quality through a whole recording, whichever of them the model used."""

from dataclasses import dataclass, field, replace

from bci_server.diagnostics.checkup import Tally
from bci_server.pipeline.clock.gaps import Break
from bci_server.pipeline.clock.timing import Timing
from bci_server.pipeline.data import RawWindow
from bci_server.pipeline.preprocessing.frontend import Frontend
from bci_server.pipeline.preprocessing.quality import UNUSABLE
from bci_server.recordings import Recording

States = list[tuple[float, str]]
"""Times, each with a quality."""


@dataclass
class SignalQuality:
    tally: Tally = field(default_factory=Tally)
    channels: dict[str, States] = field(default_factory=dict)
    arrival: States = field(default_factory=list)
    """Degraded where lost samples were filled in, and bad in a gap."""
    gaps: int = 0
    timing: Timing = field(default_factory=Timing)
    """Its loss includes the gaps."""
    worn: States = field(default_factory=list)


class SignalMeter:
    """Listens to a front end that gives a `RawWindow` every `RAW_STEP`."""

    def __init__(self, frontend: Frontend | None = None) -> None:
        self._frontend, self._signal = frontend, SignalQuality()

    def hear(self, output: object, frontend: Frontend) -> None:
        self._frontend, signal = frontend, self._signal
        if not isinstance(output, RawWindow):
            signal.gaps += isinstance(output, Break)
            return
        reasons, time = output.reasons, (output.start + output.end) / 2
        signal.tally.add(output.quality, reasons)
        if signal.arrival and (missed := round(2 * (time - signal.arrival[-1][0])) - 1) > 0:
            stride = max(1, missed // 1000)
            signal.arrival += [(time - n / 2, "bad") for n in range(missed, 0, -stride)]
        signal.arrival.append((time, "degraded" if "lost" in reasons else "good"))
        signal.worn.append((time, "bad" if "unworn" in reasons else "good"))
        usual = signal.worn[-1]
        states = {name: (time, "degraded") for names in reasons.values() for name in names}
        states |= {name: (time, "bad") for fault in UNUSABLE for name in reasons.get(fault, ())}
        for name in output.ch_names:
            state = usual if "unworn" in reasons else states.get(name, usual)
            signal.channels.setdefault(name, []).append(state)

    def result(self, recording: Recording) -> SignalQuality:
        """Once it has heard all of the recording."""
        signal = self._signal
        timing = signal.timing = self._frontend.timing if self._frontend else Timing()
        # In a file with no timestamps, a gap is where runs were joined, and has no known length.
        if signal.gaps and recording.stamps is not None:
            due = round(recording.duration * (timing.sfreq or recording.layout.sfreq))
            lost = max(timing.lost, due - recording.n_samples)
            signal.timing = replace(timing, lost=lost, loss=lost / (lost + recording.n_samples))
        return signal


def measure(recording: Recording) -> SignalQuality:
    """In a pass of its own, for a recording that no meter heard as it was decoded."""
    frontend = Frontend(None, recording.layout)
    meter = SignalMeter(frontend)
    for chunk in recording.chunks():
        for output in frontend.stream(chunk):
            meter.hear(output, frontend)
    return meter.result(recording)
