"""Commands and decisions for flicker, from the spectrum of several seconds of signal."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from math import ceil, inf

from bci_server.pipeline.adaptation.labels import SLACK
from bci_server.pipeline.data import Array, Decoded, Window
from bci_server.pipeline.events import Event, status
from bci_server.pipeline.paradigms.continuous import Continuous
from bci_server.pipeline.paradigms.ssvep.commands import EpochCommander
from bci_server.pipeline.paradigms.ssvep.frequency_check import FrequencyCheck
from bci_server.pipeline.paradigms.ssvep.scoring import LONGEST_EPOCH, Scorer
from bci_server.pipeline.predictor import Predictor
from bci_server.pipeline.preprocessing.segment import LATE_MARKER


class Ssvep(Continuous):
    def __init__(self, predictor: Predictor) -> None:
        super().__init__(predictor, buffered=max(LONGEST_EPOCH, LATE_MARKER))
        spec, classes, step = predictor.spec, predictor.classes, predictor.step
        frequencies = predictor.settings.frequencies or spec.frequencies
        self._check = FrequencyCheck(frequencies, spec.preprocessing.sfreq, self.signal)
        self._scorer: Scorer | None = None
        # The scorer weighs each frequency against rest, in one band. Other models pool windows.
        if len(classes) == len(frequencies) + 1 and len(spec.preprocessing.bands) == 1:
            self._scorer = Scorer(spec, frequencies, step, self.signal)
            if (spec.ssvep.decision_step or step) < step:
                self.interim_step = spec.ssvep.decision_step
            if spec.coherent_commands:
                self.commander = EpochCommander(self.commands, classes, step, self._scorer)

    def next_interim(self, after: float) -> float:
        """Only while a trial's signal counts, so that they cost nothing at other times."""
        step, onset = self.interim_step, self.undecided_since + self._trials.onset
        if not step or onset == inf:
            return inf
        return step * ceil(max(after + step / 2, onset - SLACK) / step)

    def on_interim(self, window: Window) -> Sequence[Event]:
        """Commands don't hear it: more tries at their threshold would add false ones."""
        # A bad window broke the signal, and where it begins again mustn't depend on the trials.
        if not self.signal.length:
            return ()
        self.signal.add(window)
        return self._trials.hear(replace(self.predictor.peek(window), interim=True))

    def score_trial(self, windows: Sequence[Decoded]) -> Array:
        return self._scorer.score(windows) if self._scorer else super().score_trial(windows)

    def on_prediction(self, decoded: Decoded, window: Window) -> Iterator[Event]:
        yield from super().on_prediction(decoded, window)
        for warning in self._check(window.end):
            yield status("warning", warning, decoded.seq)
        if self._scorer:
            self._scorer.update(decoded)

    def snapshot(self) -> dict[str, Array]:
        return self._scorer.snapshot() if self._scorer else {}

    def restore(self, snapshot: dict[str, Array]) -> None:
        if self._scorer:
            self._scorer.restore(snapshot)
