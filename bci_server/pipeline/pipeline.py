"""The one pipeline that training, `bci decode` and live sessions all run."""

from collections.abc import Callable, Iterator, Sequence
from math import inf
from typing import TypeVar

from bci_server.errors import BciError
from bci_server.pipeline.adaptation.adaptation import Adaptation
from bci_server.pipeline.adaptation.history import History
from bci_server.pipeline.checkpoints import Checkpoints
from bci_server.pipeline.clock.gaps import Break
from bci_server.pipeline.clock.timing import Note
from bci_server.pipeline.data import (
    Array,
    Chunk,
    Interim,
    Layout,
    Marker,
    RawBlock,
    RawWindow,
    Window,
)
from bci_server.pipeline.decisions.trials import OpenTrial
from bci_server.pipeline.detectors.band_power import BandPower
from bci_server.pipeline.detectors.neurofeedback import Neurofeedback
from bci_server.pipeline.detectors.switches import Switches
from bci_server.pipeline.electrodes.sites import unique_names
from bci_server.pipeline.events import Event, Typed, status
from bci_server.pipeline.keyboard.keyboard import Keyboard
from bci_server.pipeline.keyboard.settings import KeyboardSettings
from bci_server.pipeline.model.model import Model
from bci_server.pipeline.paradigms.registry import paradigm_for
from bci_server.pipeline.predictor import Predictor
from bci_server.pipeline.preprocessing.frontend import Frontend
from bci_server.pipeline.preprocessing.presence import LONGEST_SUSPECT, PresenceChange
from bci_server.pipeline.preprocessing.windowing import Expired
from bci_server.pipeline.settings import Settings
from bci_server.pipeline.snapshot import detector_part
from bci_server.pipeline.stage import Stage
from bci_server.pipeline.supervisor import Supervisor

Output = TypeVar("Output")
Tap = Callable[[object, Frontend], None]
"""Hears all that the front end gives, with a `RawWindow` of every channel at each step."""


class Pipeline:
    """Takes chunks and markers, and gives events that don't depend on how they were chunked.

    The front end cuts windows, the predictor decodes them, and each stage hears the result in turn.
    """

    def __init__(
        self,
        model: Model | None,
        layout: Layout,
        settings: Settings | None = None,
        live: bool = False,
        tap: Tap | None = None,
    ) -> None:
        """With no model it gives band powers.

        `live` puts latency before throughput, and keeps faults up to date between markers.
        """
        self.model, self.settings = model, settings or Settings()
        self._history, self._tap = History(), tap
        self._supervisor: Supervisor | None = None
        self._stages: list[Stage] = []
        self.classes: tuple[str, ...] = ()
        self._checkpoints = Checkpoints([], LONGEST_SUSPECT)
        paradigm = None
        if model:
            predictor = Predictor(model, self.settings, self._history)
            paradigm = paradigm_for(predictor)
            self._supervisor, self.classes = Supervisor(predictor, paradigm), predictor.classes
            self._stages += [predictor, paradigm, self._supervisor]
            self._checkpoints = Checkpoints([predictor, paradigm], LONGEST_SUSPECT)
            predictor.adaptation.on_reset.append(self._checkpoints.clear)
        switches, neurofeedback = self.settings.switches, self.settings.neurofeedback
        self._detects = self.settings.detects or not model
        preprocessing = model.spec.preprocessing if model else None
        awaits_markers = live and preprocessing and preprocessing.trigger is not None
        raw = bool(self._detects or tap or awaits_markers)
        self.frontend = Frontend(
            preprocessing, layout, self.settings.step, self.settings.marker_offset, raw, switches
        )
        if paradigm and paradigm.interim_step:
            self.frontend.cut_interims(paradigm.next_interim)
        # Which interim windows are cut depends on how the last ones were decoded.
        self._cuts_ahead = not (live or (paradigm and paradigm.interim_step))
        self._detectors: list[Stage] = [BandPower()] if self.settings.bands or not model else []
        if switches:
            self._detectors.append(Switches())
        if neurofeedback:
            self._detectors.append(Neurofeedback(neurofeedback, self.frontend.step))
        self._keyboard: Keyboard | None = None
        if keyboard := self.settings.keyboard:
            chosen = KeyboardSettings() if keyboard is True else keyboard
            self._keyboard = Keyboard(chosen, paradigm, self._history, switches)
            self._detectors.append(self._keyboard)
        self._stages += self._detectors
        self._adopt(layout)
        self.expired_markers = 0

    @property
    def seq(self) -> int:
        """The newest prediction's number."""
        return self._history.seq

    @property
    def layout(self) -> Layout:
        return self.frontend.layout

    @property
    def adaptation(self) -> Adaptation:
        return self._supervised.predictor.adaptation

    @property
    def keyboard(self) -> Keyboard:
        if self._keyboard is None:
            raise BciError("This needs the keyboard. Start again with `keyboard`.")
        return self._keyboard

    @property
    def learns(self) -> bool:
        """Whether there is any adaptation to pause, resume or reset."""
        return self.adaptation.enabled or self._supervised.paradigm.learns

    @property
    def channel_faults(self) -> dict[str, list[str]]:
        """Each channel that the model or a detector reads, with its faults in the newest window."""
        faults, used = self.frontend.channel_faults, self.frontend.ch_names
        return {name: faults[name] for name in faults if self._detects or name in used}

    def push(self, item: Chunk | Marker) -> list[Event]:
        """Take a chunk or a marker, and return the events that it completes."""
        return list(self.stream(item))

    def stream(self, item: Chunk | Marker) -> Iterator[Event]:
        """As `push`. If live, it yields each prediction before learning from its window."""
        if isinstance(item, Marker) and not (self.model or self._keyboard):
            return
        for event in self._stream(item):
            yield event
            if self._keyboard:
                yield from self._keyboard.on_event(event)

    def press(self, key: str) -> Typed:
        """Type a key of the keyboard by hand."""
        return self.keyboard.press(key, self.frontend.now, self.frontend.newest)

    def _stream(self, item: Chunk | Marker) -> Iterator[Event]:
        outputs = self.frontend.stream(item)
        for output in _cut_ahead(outputs) if self._cuts_ahead else outputs:
            if self._tap:
                self._tap(output, self.frontend)
            match output:
                case Window():
                    if output.quality != "bad":
                        self._checkpoints.before_learning(output.end)
                    decoded, prediction = self._supervised.predictor.predict(output)
                    yield prediction
                    for stage in self._stages:
                        yield from stage.on_prediction(decoded, output)
                case Interim(window):
                    for stage in self._stages:
                        yield from stage.on_interim(window)
                case RawWindow():
                    for stage in self._stages:
                        yield from stage.on_raw_window(output, self.seq)
                case RawBlock():
                    for stage in self._stages:
                        yield from stage.on_raw_block(output, self.seq)
                case Marker():
                    for stage in self._stages:
                        yield from stage.on_marker(output)
                case Expired(marker):
                    yield from self._expire(marker)
                case PresenceChange():
                    yield self._change_presence(output)
                case Break(seconds):
                    self._interrupt()
                    news = f"Timestamps jumped by {seconds:+.3f} s, so the filters started again."
                    yield status("gap", news, self.seq)
                case Note(state, message, count):
                    yield status(state, message, self.seq, count)

    def number_from(self, seq: int) -> None:
        """Before any signal: carry on the numbering of a session that ran elsewhere."""
        self._history.seq = seq

    def restart(self, layout: Layout | None = None) -> None:
        """Reset the filters after a stall. `seq`, alignment and adaptation carry on."""
        self.frontend.restart(layout)
        self._adopt(self.layout)
        self._interrupt()
        if self._supervisor:
            self._supervisor.catch_up()

    def rewind(self, layout: Layout) -> None:
        """Begin the same person's next recording: as `restart`, with time from 0 again."""
        self.frontend.rewind(layout)
        self._adopt(layout)
        self._interrupt()
        self.finish()
        # In reverse, so that waiting labels are learnt before the paradigm forgets its windows.
        for stage in reversed(self._stages):
            stage.rewind()
        self._checkpoints.clear()

    def finish(self) -> list[Event]:
        """Decide every open trial or symbol now, because the signal has ended or stalled."""
        return [event for stage in self._stages for event in stage.finish()]

    def decide(
        self,
        among: Sequence[str] | None = None,
        within: float | None = None,
        truth: str | None = None,
        delay: float = 0.0,
    ) -> OpenTrial:
        """Open a trial `delay` seconds after the newest sample.

        Its `decision` is set when that event is given. A `truth` is taught after that.
        """
        if within is not None and not 0 < within < inf:
            raise BciError(f"A trial can't last {within:g} s. Give more than 0.")
        start = self.frontend.now + delay + self.settings.marker_offset
        return self._supervised.decide(start, within, among, truth)

    def abandon(self, age: float) -> None:
        """Whoever opened a trial `age` seconds of signal ago has gone, so its `truth` is void."""
        self._supervised.abandon(self.frontend.now - age)

    def feedback(
        self, label: str, seq: int | None = None, span: tuple[float, float] | None = None
    ) -> list[Event]:
        """Label one prediction, or all that lie wholly within a span of `start` and `end`."""
        return self._supervised.feedback(label, seq, span)

    def confirm(self, symbol: str, seq: int | None = None) -> list[Event]:
        """Give the true symbol of the selection with this `seq`, by default the newest."""
        return self._supervised.confirm(symbol, seq)

    def snapshot(self) -> dict[str, Array]:
        """What the session has learnt about its user."""
        parts = filter(None, [*self._stages, self.frontend.aligner])
        return {key: value for part in parts for key, value in part.snapshot().items()}

    def restore(self, snapshot: dict[str, Array]) -> None:
        """One from a session with no model holds only what its detectors learnt."""
        has_model = len(detector_part(snapshot)) < len(snapshot)
        for stage in self._stages if has_model else self._detectors:
            stage.restore(snapshot)
        if has_model:
            self.frontend.restore(snapshot)
            self._checkpoints.clear()

    @property
    def _supervised(self) -> Supervisor:
        if self._supervisor is None:
            raise BciError("This needs a model, and there is none. Start again with one.")
        return self._supervisor

    def _adopt(self, layout: Layout) -> None:
        if self._supervisor:
            self._supervisor.predictor.calibration.use_cap(layout.ch_names, self.frontend.ch_names)
        for stage in self._stages:
            stage.adopt(unique_names(layout.ch_names), layout.sfreq)

    def _interrupt(self) -> None:
        for stage in self._stages:
            stage.interrupt()

    def _change_presence(self, change: PresenceChange) -> Event:
        if not change.worn:
            since = self.frontend.now - change.ago
            self._history.discredit(since)
            self._checkpoints.roll_back(since)
        for stage in self._stages:
            stage.on_presence(change.worn)
        if change.worn:
            return status("worn", "The headset is worn, so decoding goes on.", self.seq)
        news = (
            f"Nobody seems to be wearing the headset: {change.cause}. Nothing is decided or learnt "
            "until it is on. If it is on, check the reference and ground electrodes."
        )
        return status("unworn", news, self.seq)

    def _expire(self, marker: Marker) -> Iterator[Event]:
        self.expired_markers += 1
        news = (
            f"Marker {marker.text[:80]!r} has no signal: it came too late, fell at a gap, or is on "
            "another clock."
        )
        yield status("marker_expired", news, self.seq, self.expired_markers)
        for stage in self._stages:
            yield from stage.on_expired(marker)


def _cut_ahead(outputs: Iterator[Output]) -> Iterator[Output]:
    """The same outputs, with each run of windows cut before the first of them is decoded.

    Doing one job many times keeps its code in the processor's cache, which saves a quarter.
    Any other output may refer to the front end as it stands, so it never waits.
    """
    held: list[Output] = []
    for output in outputs:
        held.append(output)
        if not isinstance(output, Window | Marker):
            yield from held
            held.clear()
    yield from held
