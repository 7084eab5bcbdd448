"""The one pipeline that training, `bci decode` and live sessions all run."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from bci_server.pipeline.adaptation import Adaptation
from bci_server.pipeline.commands import Commander
from bci_server.pipeline.decoder import Decoder
from bci_server.pipeline.errors import BciError
from bci_server.pipeline.events import Event, Prediction, Status
from bci_server.pipeline.frontend import Break, Expired, Frontend
from bci_server.pipeline.history import HORIZON, Decoded, History
from bci_server.pipeline.labels import Labels
from bci_server.pipeline.model import Model
from bci_server.pipeline.settings import Settings
from bci_server.pipeline.speller import CLASSES, Speller
from bci_server.pipeline.stream import Array, Chunk, Layout, Marker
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
        self._frontend = Frontend(spec.preprocessing, layout, step)
        self._decoder = Decoder(model, settings)
        self.classes = self._decoder.classes
        self._labels = Labels(self.classes, settings.labels, spec.trial)
        self._history = History()
        ftrl = (settings.ftrl or spec.ftrl) if settings.adapt else None
        self.adaptation = Adaptation(ftrl, len(self.classes), self._decoder.n_features)
        confidence = settings.confidence or spec.commands.confidence
        commands = spec.commands.model_copy(update={"confidence": confidence})
        self._commander = Commander(commands, self.classes, step)
        spells = spec.preprocessing.trigger is not None and set(self.classes) == set(CLASSES)
        self._speller = Speller(settings.speller, self.classes, self.adaptation) if spells else None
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
                    self._commander.reset()
                    news = f"Timestamps jumped by {seconds:+.3f} s, so the filters started again."
                    yield Status(type="status", seq=self.seq, state="gap", message=news)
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

    def rehearse(self) -> Prediction | None:
        """Decode the newest window again, only to warm the processor's caches for the next."""
        # As a bad one, which leaves the model's state alone.
        return self._predict(replace(self._window, quality="bad"))[1] if self._window else None

    def restart(self, layout: Layout | None = None) -> None:
        """Reset the filters after a stall. `seq`, alignment and adaptation carry on."""
        self._frontend.restart(layout)
        self._commander.reset()

    def rewind(self, layout: Layout) -> None:
        """Begin the same person's next recording: as `restart`, with time from 0 again."""
        self._frontend.rewind(layout)
        self._commander.reset()
        self.adaptation.catch_up()
        if self._speller:
            self._speller.rewind()
        self._labels.clear()
        self._history.recent.clear()

    def feedback(
        self, label: str, seq: int | None = None, span: tuple[float, float] | None = None
    ) -> list[Event]:
        """Label one prediction, or all that lie wholly within a span of `start` and `end`."""
        if label not in self.classes:
            raise BciError(f"No class {label[:80]!r}. Choose from {', '.join(self.classes)}.")
        if seq is not None and span is None:
            found = self._history.find(seq)
        elif span is not None and seq is None:
            found = self._history.within(*span)
        else:
            raise BciError("Feedback names either a seq or a span.")
        return self._answer((decoded, self.classes.index(label)) for decoded in found)

    def confirm(self, symbol: str, seq: int | None = None) -> list[Event]:
        """Give the true symbol of the selection with this `seq`, by default the newest."""
        if self._speller is None:
            raise BciError(f"Model '{self.model.spec.name}' doesn't spell. Use the p300 model.")
        return self._answer(self._speller.confirm(symbol, seq))

    def snapshot(self) -> dict[str, Array]:
        """What the session has learnt about its user."""
        parts = (self._frontend.aligner, self._decoder, self.adaptation)
        return {key: value for part in parts if part for key, value in part.snapshot().items()}

    def restore(self, snapshot: dict[str, Array]) -> None:
        for part in (self.adaptation, self._decoder, self._frontend.aligner):
            if part:
                part.restore(snapshot)

    def _decode(self, window: Window) -> Iterator[Event]:
        decoded, prediction = self._predict(window)
        self._history.add(decoded)
        self._window, self._reasons = window, prediction["reasons"]
        yield prediction
        if window.marker is None:
            yield from self._commander(decoded)
        elif self._speller:
            yield from self._speller(decoded)
        # A label waits until its trial is over and no window overlaps its own. Otherwise the
        # adapted decoder would score well just by repeating it.
        cue = self._labels.of(decoded)
        self.adaptation.catch_up(max(cue.time, window.start - HORIZON) if cue else window.start)
        if cue:
            yield from self._label([(decoded, self.classes.index(cue.label))], later=True)

    def _predict(self, window: Window) -> tuple[Decoded, Prediction]:
        outputs = self._decoder(window)
        if outputs is None:
            window = replace(window, quality="bad", reasons=window.reasons | {"overflow": []})
            outputs = np.zeros(len(self.classes)), np.zeros(self._decoder.n_features)
        scores, features = outputs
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
        cue, recent = self._labels.add(marker), self._history.recent
        if recent:
            self._labels.forget(recent[0].start)
        if cue and recent and recent[-1].marker is None and cue.time < recent[-1].end:
            late = [each for each in recent if not each.labelled and self._labels.of(each) is cue]
            label = self.classes.index(cue.label)
            yield from self._label(((decoded, label) for decoded in late), later=True)

    def _answer(self, labelled: Iterable[tuple[Decoded, int]]) -> list[Event]:
        warnings = [event for event in self._label(labelled) if event["type"] == "status"]
        return [self.adaptation.scores(self.seq), *warnings]

    def _label(self, labelled: Iterable[tuple[Decoded, int]], later: bool = False) -> list[Event]:
        learn = self.adaptation.learn_later if later else self.adaptation.learn
        news: list[Event] = []
        for decoded, label in labelled:
            decoded.labelled = True
            if not decoded.bad:
                news += self.adaptation.score(decoded, label, self.seq)
                learn(decoded, label)
        return news

    def _by_class(self, probabilities: Array) -> dict[str, float]:
        return dict(zip(self.classes, probabilities.tolist(), strict=True))
