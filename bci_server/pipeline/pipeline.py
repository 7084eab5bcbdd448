"""The one pipeline that training, `bci decode` and live sessions all run."""

import weakref
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from math import inf, isfinite

import numpy as np

from bci_server.pipeline.adaptation import Adaptation
from bci_server.pipeline.control import Control
from bci_server.pipeline.decoder import Decoder
from bci_server.pipeline.errors import BciError
from bci_server.pipeline.events import Event, Prediction, Status
from bci_server.pipeline.frontend import Break, Expired, Frontend
from bci_server.pipeline.history import Decoded, History
from bci_server.pipeline.labels import Labels
from bci_server.pipeline.model import Model
from bci_server.pipeline.settings import Settings
from bci_server.pipeline.speller.speller import CLASSES, Speller
from bci_server.pipeline.stream import Array, Chunk, Layout, Marker
from bci_server.pipeline.teacher import Teacher
from bci_server.pipeline.timing import Note, Timing
from bci_server.pipeline.trials import OpenTrial
from bci_server.pipeline.window import Window


class Pipeline:
    """Takes chunks and markers, and gives events that don't depend on how they were chunked."""

    def __init__(self, model: Model, layout: Layout, settings: Settings | None = None) -> None:
        self.model, self.settings = model, settings or Settings()
        spec, settings = model.spec, self.settings
        step = settings.step or spec.preprocessing.step
        if step > spec.preprocessing.step:
            raise BciError(
                f"A step of {step:g} s is longer than the model's. "
                f"Give at most {spec.preprocessing.step:g} s."
            )
        self._frontend = Frontend(spec.preprocessing, layout, step, settings.marker_offset)
        self._decoder = Decoder(model, settings)
        self.classes = self._decoder.classes
        self._labels = Labels(self.classes, settings.labels, spec.trial)
        self._history = History()
        ftrl = (settings.ftrl or spec.ftrl) if settings.adapt else None
        self.adaptation = Adaptation(ftrl, len(self.classes), self._decoder.n_features)
        self._teacher = Teacher(self.classes, self._labels, self._history, self.adaptation)
        self._control: Control | None = None
        if spec.preprocessing.trigger is None:
            # A reference cycle would keep an ended session's buffers until a full collection.
            peek = partial(Pipeline._peek, weakref.proxy(self))
            self._control = Control(spec, settings, self.classes, self._history, peek)
        self._truths: dict[OpenTrial, str] = {}
        self.spells = spec.preprocessing.trigger is not None and set(self.classes) == set(CLASSES)
        self._speller = Speller(settings.speller, spec, self.adaptation) if self.spells else None
        self._window: Window | None = None
        self._reasons: dict[str, list[str]] = {}
        self.expired_markers = 0

    @property
    def seq(self) -> int:
        """The newest prediction's number."""
        return self._history.seq

    @property
    def layout(self) -> Layout:
        return self._frontend.layout

    @property
    def timing(self) -> Timing:
        return self._frontend.timing

    @property
    def samples_needed(self) -> int:
        """Input samples until the next window can be complete."""
        return self._frontend.samples_needed

    @property
    def due(self) -> float:
        """When the next window's last sample will be measured, on the chunks' clock, if known."""
        return self._frontend.due

    @property
    def absent(self) -> tuple[str, ...]:
        """The model's channels that the cap lacks."""
        return self._frontend.montage.absent

    @property
    def channel_faults(self) -> dict[str, list[str]]:
        """Each channel in use, with its faults in the newest window."""
        reasons = self._reasons
        return {
            name: [fault for fault, names in reasons.items() if name in names]
            for name in self._frontend.montage.ch_names
        }

    def push(self, item: Chunk | Marker) -> list[Event]:
        """Take a chunk or a marker, and return the events that it completes."""
        return list(self.stream(item))

    def stream(self, item: Chunk | Marker) -> Iterator[Event]:
        """As `push`, but yields each prediction before learning anything from its window."""
        if isinstance(item, Marker):
            item = replace(item, time=item.time + self.settings.marker_offset)
        for output in self._frontend.stream(item):
            match output:
                case Window():
                    yield from self._decode(output)
                case Marker():
                    yield from self._mark(output)
                case Break(seconds):
                    self._interrupt()
                    news = f"Timestamps jumped by {seconds:+.3f} s, so the filters started again."
                    yield Status(type="status", seq=self.seq, state="gap", message=news)
                case Note(state, message, count):
                    status = Status(type="status", seq=self.seq, state=state, message=message)
                    yield status if count is None else status | {"count": count}
                case Expired(marker):
                    self.expired_markers += 1
                    yield Status(
                        type="status",
                        seq=self.seq,
                        state="marker_expired",
                        message=f"Marker {marker.text[:80]!r} has no signal: it came too late, "
                        "fell at a gap, or is on another clock.",
                        count=self.expired_markers,
                    )
                    yield from self._abstain(marker)

    def rehearse(self) -> Prediction | None:
        """Decode the newest window again, only to warm the processor's caches for the next."""
        # As a bad one, which leaves the model's state alone.
        return self._predict(replace(self._window, quality="bad"))[1] if self._window else None

    def number_from(self, seq: int) -> None:
        """Before any signal: carry on the numbering of a session that ran elsewhere."""
        self._history.seq = seq

    def restart(self, layout: Layout | None = None) -> None:
        """Reset the filters after a stall. `seq`, alignment and adaptation carry on."""
        self._frontend.restart(layout)
        self._interrupt()
        self._teacher.interrupt(self._control.trials.undecided_since if self._control else inf)

    def rewind(self, layout: Layout) -> None:
        """Begin the same person's next recording: as `restart`, with time from 0 again."""
        self._frontend.rewind(layout)
        self._interrupt()
        self.finish()
        self._teacher.rewind()
        if self._speller:
            self._speller.rewind()
        self._history.recent.clear()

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
        if self._control is None:
            raise BciError(
                f"Model '{self.model.spec.name}' decodes a window for each marker, so it has no "
                "trials to decide. Use its predictions, or a free-running model."
            )
        if within is not None and not 0 < within < inf:
            raise BciError(f"A trial can't last {within:g} s. Give more than 0.")
        if truth is not None:
            self._teacher.index(truth)
        start = self._frontend.now + delay + self.settings.marker_offset
        trial = self._control.trials.begin(start, within, among)
        if truth is not None:
            self._truths[trial] = truth
        return trial

    def finish(self) -> list[Event]:
        """Decide every open trial or symbol now, because the signal has ended or stalled."""
        if self._control:
            return [*self._control.trials.finish(), *self._teach_truths()]
        return [*self._speller.finish(self.seq)] if self._speller else []

    def feedback(
        self, label: str, seq: int | None = None, span: tuple[float, float] | None = None
    ) -> list[Event]:
        """Label one prediction, or all that lie wholly within a span of `start` and `end`."""
        return self._teacher.feedback(label, seq, span)

    def confirm(self, symbol: str, seq: int | None = None) -> list[Event]:
        """Give the true symbol of the selection with this `seq`, by default the newest."""
        if self._speller is None:
            raise BciError(f"Model '{self.model.spec.name}' doesn't spell. Use the p300 model.")
        labelled, revisions = self._speller.confirm(symbol, seq, self.seq)
        return [*self._teacher.answer(labelled), *revisions]

    def snapshot(self) -> dict[str, Array]:
        """What the session has learnt about its user."""
        learners = self._control or self._speller, self._decoder, self._frontend.aligner
        parts = (self.adaptation, *learners)
        return {key: value for part in parts if part for key, value in part.snapshot().items()}

    def restore(self, snapshot: dict[str, Array]) -> None:
        learners = self._control or self._speller, self._decoder, self._frontend.aligner
        for part in (self.adaptation, *learners):
            if part:
                part.restore(snapshot)

    def _decode(self, window: Window) -> Iterator[Event]:
        decoded, prediction = self._predict(window)
        self._history.add(decoded)
        self._window, self._reasons = window, prediction["reasons"]
        yield prediction
        undecided_since = inf
        if self._control:
            yield from self._control(window, decoded)
            undecided_since = self._control.trials.undecided_since
        elif self._speller:
            yield from self._speller(decoded, window)
        yield from self._teacher.follow(decoded, undecided_since)
        yield from self._teach_truths()

    def _interrupt(self) -> None:
        if self._control:
            self._control.interrupt()

    def _peek(self, window: Window) -> Decoded:
        # As a bad one, which leaves the model's state alone.
        return self._predict(replace(window, quality="bad"))[0]

    def _predict(self, window: Window) -> tuple[Decoded, Prediction]:
        outputs = self._decoder(window)
        if outputs is None:
            window = replace(window, quality="bad", reasons=window.reasons | {"overflow": []})
            outputs = np.zeros(len(self.classes)), np.zeros(self._decoder.n_features)
        scores, features = outputs
        if self._speller:
            scores = self._speller.scores(window, scores)
        frozen, adapted, probabilities = self.adaptation.predict(scores, features)
        decoded = Decoded(
            self.seq + 1, window.start, window.end, window.lsl_time, window.marker,
            window.quality == "bad", scores, features, frozen, adapted, probabilities,
        )  # fmt: skip
        prediction = Prediction(
            type="prediction",
            seq=decoded.seq,
            start=window.start,
            end=window.end,
            lsl_time=window.lsl_time,
            label=self.classes[probabilities.argmax()],
            probabilities=self._by_class(probabilities),
            marker=window.marker,
            quality=window.quality,
            reasons=window.reasons,
        )
        if self.settings.adapt:
            prediction["frozen"] = self._by_class(frozen)
        return decoded, prediction

    def _mark(self, marker: Marker) -> Iterator[Event]:
        if self._speller:
            yield from self._speller.mark(marker.text, self.seq)
        if self._control and self._opens_trial(marker):
            yield from self._control.trials.ask(
                marker, cue=bool(self._labels.class_of(marker.text))
            )
        yield from self._teacher.mark(marker)

    def _opens_trial(self, marker: Marker) -> bool:
        asks = marker.text.partition("/")[0] == "decide"
        return asks or self._labels.class_of(marker.text) is not None

    def _abstain(self, marker: Marker) -> Iterator[Event]:
        """Answer a trial whose marker has no signal, so that nothing waits for it."""
        if self._control and self._opens_trial(marker):
            window = self._window
            time = marker.time + (window.end - window.lsl_time if window else 0)
            yield self._control.trials.abstain(time if isfinite(time) else 0.0)

    def _teach_truths(self) -> Iterator[Event]:
        for trial in [trial for trial in self._truths if trial.decision]:
            yield from self._teacher.tell(trial.windows, self._truths.pop(trial))

    def _by_class(self, probabilities: Array) -> dict[str, float]:
        return dict(zip(self.classes, probabilities.tolist(), strict=True))
