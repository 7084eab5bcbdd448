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


def measure(recording: Recording) -> SignalQuality:
    frontend, signal = Frontend(None, recording.layout), SignalQuality()
    for window in (output for chunk in recording.chunks() for output in frontend.stream(chunk)):
        if not isinstance(window, RawWindow):
            signal.gaps += isinstance(window, Break)
            continue
        reasons, time = window.reasons, (window.start + window.end) / 2
        signal.tally.add(window.quality, reasons)
        if signal.arrival and (missed := round(2 * (time - signal.arrival[-1][0])) - 1) > 0:
            stride = max(1, missed // 1000)
            signal.arrival += [(time - n / 2, "bad") for n in range(missed, 0, -stride)]
        signal.arrival.append((time, "degraded" if "lost" in reasons else "good"))
        signal.worn.append((time, "bad" if "unworn" in reasons else "good"))
        for name, faults in frontend.channel_faults.items():
            unusable = "unworn" in reasons or set(faults) & set(UNUSABLE)
            state = "bad" if unusable else "degraded" if faults else "good"
            signal.channels.setdefault(name, []).append((time, state))
    timing = signal.timing = frontend.timing
    # In a file with no timestamps, a gap is where runs were joined, and has no known length.
    if signal.gaps and recording.stamps is not None:
        due = round(recording.duration * (timing.sfreq or recording.layout.sfreq))
        lost = max(timing.lost, due - recording.n_samples)
        signal.timing = replace(timing, lost=lost, loss=lost / (lost + recording.n_samples))
    return signal
