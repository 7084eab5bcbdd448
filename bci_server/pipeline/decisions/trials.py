"""One decision for each trial: as soon as the evidence is enough, or else at the deadline."""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field
from math import inf
from typing import Protocol

import numpy as np

from bci_server.errors import BciError
from bci_server.pipeline.adaptation.adaptation import softmax
from bci_server.pipeline.adaptation.labels import SLACK
from bci_server.pipeline.data import Array, Decoded, Marker
from bci_server.pipeline.decisions.effort import trial_effort
from bci_server.pipeline.events import Decision, Event, Evidence, status
from bci_server.pipeline.predictor import Predictor

LENGTH = 4.0  # Seconds of evidence in a trial, if neither the marker nor the model says.
REST = "rest"  # What a model with no class for it says when the user makes no effort.
MAX_OPEN = 64
MAX_WINDOWS = 1000  # Of one trial. Older ones are forgotten.


@dataclass(eq=False)
class OpenTrial:
    """A question put to the user. `decision` is None until it is answered."""

    start: float
    deadline: float
    options: tuple[str, ...]
    timed: bool
    """It came with a deadline of its own, so the next trial doesn't end it."""
    logits: Array
    windows: deque[Decoded] = field(default_factory=lambda: deque(maxlen=MAX_WINDOWS))
    truth: str | None = None
    """The class that was cued. It is only used once the answer is fixed."""
    effort: float = 1.0
    """The probability that the user is trying at all."""
    decision: Decision | None = None


class TrialScorer(Protocol):
    def score_trial(self, windows: Sequence[Decoded]) -> Array: ...
    def decode_from(self, start: float, decoded: Decoded) -> Decoded: ...


class Trials:
    """The trials that await an answer."""

    def __init__(self, predictor: Predictor, confidence: float, scorer: TrialScorer) -> None:
        spec, step = predictor.spec, predictor.step
        self._classes, self._step, self._confidence = predictor.classes, step, confidence
        self._idle, self._scorer = spec.commands.idle, scorer
        self.onset = spec.trial.start if spec.decisions.start is None else spec.decisions.start
        usual = max(LENGTH, spec.commands.memory, spec.preprocessing.window + step)
        self.length = spec.trial.end or self.onset + usual
        """Seconds from a cue to its deadline. Its signal counts from `onset`."""
        self._effort, self._decisions = spec.effort, spec.decisions
        self._history = predictor.history
        self._calibration, self._adaptation = predictor.calibration, predictor.adaptation
        self._open: list[OpenTrial] = []
        self._cued: deque[OpenTrial] = deque(maxlen=MAX_OPEN)
        """Those that are decided, and wait to teach the calibration."""

    @property
    def undecided_since(self) -> float:
        return min((trial.start for trial in self._open), default=inf)

    def begin(self, start: float, within: float | None, among: Sequence[str] | None) -> OpenTrial:
        if strangers := [name for name in among or () if name not in self._classes]:
            raise BciError(
                f"No class {strangers[0][:80]!r}. Choose from {', '.join(self._classes)}."
            )
        active = [name for name in self._classes if name not in self._idle]
        options = tuple(dict.fromkeys(among or active or self._classes))
        deadline = start + (within or self.length)
        trial = OpenTrial(start, deadline, options, bool(within), np.zeros(len(self._classes)))
        self._open.append(trial)
        return trial

    def ask(self, marker: Marker, truth: str | None) -> list[Event]:
        """Open the trial of a cue or a `decide` marker, with any windows that it came late for."""
        listed = "" if truth else marker.text.partition("/")[2]
        among = [name.strip() for name in listed.split(",") if name.strip()]
        try:
            trial = self.begin(marker.time, max(marker.duration, 0), among)
        except BciError as error:
            news = f"Marker {marker.text[:80]!r} can't be decided. {error}"
            return [status("warning", news, self._history.seq), self.abstain(marker.time)]
        trial.truth = truth
        if any(self._ends(trial, decoded) for decoded in self._history.recent):
            return [self._close(trial)]
        return [self._close(oldest) for oldest in self._open[:-MAX_OPEN]]

    def abort(self, time: float) -> None:
        """The cue has gone, so no later signal counts for its trial."""
        for trial in self._open:
            if trial.truth and trial.start < time:
                trial.deadline = min(trial.deadline, time)

    def hear(self, decoded: Decoded) -> list[Decision]:
        """Give a window to the open trials, and return the decisions that it completes."""
        self._calibrate(decoded.start)
        ended = [trial for trial in self._open if self._ends(trial, decoded)]
        return [self._close(trial) for trial in ended]

    def abstain(self, start: float, truth: str | None = None) -> Decision:
        trial = self.begin(start, None, None)
        trial.truth = truth
        return self._close(trial)

    def finish(self) -> list[Decision]:
        decisions = [self._close(trial) for trial in self._open.copy()]
        self._calibrate(inf)
        return decisions

    def progress(self, decoded: Decoded) -> list[Evidence]:
        """How each trial that is under way stands."""
        return [
            Evidence(
                type="evidence",
                seq=decoded.seq,
                start=round(trial.start, 6),
                end=decoded.end,
                probabilities=self._probabilities(trial),
            )
            for trial in self._open
            if trial.start < decoded.end
        ]

    def _calibrate(self, now: float) -> None:
        """Learn from the cued trials that are over, and that share no signal with an open one."""
        cued, classes = self._cued, self._classes
        while cued and cued[0].deadline <= now and cued[0].windows[-1].end <= self.undecided_since:
            trial = cued.popleft()
            rivals = trial.options if len(trial.options) > 1 else classes
            if trial.truth in rivals and not trial.windows[-1].bad:
                picks = [classes.index(name) for name in rivals]
                self._calibration.learn(trial.logits, picks, classes.index(trial.truth))

    def _ends(self, trial: OpenTrial, decoded: Decoded) -> bool:
        if decoded.end <= trial.start + SLACK:
            return False
        if decoded.end > trial.deadline + SLACK or self._is_overtaken(trial, decoded.end):
            return True
        onset = trial.start + self.onset
        if not decoded.bad and decoded.start >= onset - SLACK:
            # The earliest signal tends to be the best, and windows seldom begin just there.
            missed = not trial.windows and SLACK < decoded.start - onset < self._step
            trial.windows.append(self._scorer.decode_from(onset, decoded) if missed else decoded)
            trial.logits = self._scorer.score_trial(trial.windows)
            if self._effort:
                trial.effort = trial_effort(
                    trial.windows, self._effort, self._decisions, self._step
                )
            if max(self._probabilities(trial).values()) >= self._confidence:
                return True
        return not decoded.interim and decoded.end + self._step > trial.deadline + SLACK

    def _is_overtaken(self, trial: OpenTrial, time: float) -> bool:
        # Markers within a step of each other, such as a cue and `decide`, are about one moment.
        later = (trial.start + self._step < other.start < time - SLACK for other in self._open)
        return not trial.timed and any(later)

    def _close(self, trial: OpenTrial) -> Decision:
        probabilities = self._probabilities(trial)
        best = max(probabilities, key=probabilities.__getitem__)
        sure = bool(trial.windows) and probabilities[best] >= self._confidence
        if trial.windows and (rival := self._winning_rival(trial)):
            best, probabilities = rival, self._shares(trial)
        self._open.remove(trial)
        # A cue and a question with the same truth are one trial.
        is_repeat = self._cued and abs(trial.start - self._cued[-1].start) < self._step
        if trial.truth and trial.windows and not (is_repeat or self._adaptation.paused):
            self._cued.append(trial)
        trial.decision = Decision(
            type="decision",
            seq=self._history.seq,
            start=round(trial.start, 6),
            end=trial.windows[-1].end if trial.windows else round(trial.start, 6),
            lsl_time=trial.windows[-1].lsl_time if trial.windows else None,
            label=best if sure else None,
            best=best if trial.windows else None,
            probability=probabilities[best],
            probabilities=probabilities,
            truth=trial.truth,
        )
        return trial.decision

    def _winning_rival(self, trial: OpenTrial) -> str | None:
        """What the user did instead of choosing an option, such as rest."""
        shares = self._shares(trial)
        top = max(shares, key=shares.__getitem__)
        if top in trial.options:
            return None
        # A faint response looks idle too, and still ranks several options well.
        is_clear = top in self._idle and shares[top] >= self._confidence
        return top if is_clear or len(trial.options) == 1 else None

    def _probabilities(self, trial: OpenTrial) -> dict[str, float]:
        shares, options = self._shares(trial), trial.options
        if len(options) == 1:
            return {options[0]: shares[options[0]]}
        # If the user is idle, no option is likelier than another.
        spare = max(1 - sum(shares[name] for name in options), 0) / len(options)
        return {name: min(shares[name] + spare, 1.0) for name in options}

    def _shares(self, trial: OpenTrial) -> dict[str, float]:
        """The probabilities of the options and of their rivals, which sum to 1."""
        alone = len(trial.options) == 1  # It would always be certain, so it faces every class.
        rivals = (name for name in self._classes if alone or name in self._idle)
        names = list(dict.fromkeys([*trial.options, *rivals]))
        logits = trial.logits[[self._classes.index(name) for name in names]]
        logits = self._calibration.scale(logits, self._confidence)
        shares = dict(zip(names, (trial.effort * softmax(logits)).tolist(), strict=True))
        if self._effort:
            shares[REST] = shares.get(REST, 0) + 1 - trial.effort
        return shares
