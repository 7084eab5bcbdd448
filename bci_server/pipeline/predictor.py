"""Turns a window into a prediction: the model's scores, with what adaptation has learnt."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from bci_server.errors import BciError
from bci_server.pipeline.adaptation.adaptation import Adaptation
from bci_server.pipeline.adaptation.calibration import Calibration
from bci_server.pipeline.adaptation.history import History
from bci_server.pipeline.adaptation.labels import Labels
from bci_server.pipeline.data import Array, Decoded, Window
from bci_server.pipeline.events import Prediction
from bci_server.pipeline.model.decoder import Decoder
from bci_server.pipeline.model.model import Model
from bci_server.pipeline.settings import Settings
from bci_server.pipeline.stage import Stage


class Predictor(Stage):
    """A model as one session runs it. Its attributes are all that a paradigm has to work with."""

    def __init__(self, model: Model, settings: Settings, history: History) -> None:
        self.spec, self.settings, self.history = model.spec, settings, history
        longest = model.spec.preprocessing.step
        self.step = settings.step or longest
        if self.step > longest:
            raise BciError(
                f"A step of {self.step:g} s is longer than the model's. Give at most {longest:g} s."
            )
        self._decoder = Decoder(model, settings)
        self.classes = self._decoder.classes
        self.labels = Labels(self.classes, settings.labels, model.spec.trial)
        ftrl = (settings.ftrl or model.spec.ftrl) if settings.adapt else None
        self.adaptation = Adaptation(ftrl, len(self.classes), self._decoder.n_features)
        self.calibration = Calibration(model.spec, self.classes)
        self.adaptation.on_reset.append(self.calibration.reset)
        self.extra_scores: Callable[[Window], Array] | None = None
        """Logits that a paradigm has learnt by itself, to add to the model's."""

    def predict(self, window: Window) -> tuple[Decoded, Prediction]:
        """Decode the next window, and give it its number."""
        decoded, window = self._decode(window, update_state=window.quality != "bad")
        self.history.add(decoded)
        prediction = Prediction(
            type="prediction",
            seq=decoded.seq,
            start=window.start,
            end=window.end,
            lsl_time=window.lsl_time,
            label=self.classes[decoded.probabilities.argmax()],
            probabilities=self._by_class(decoded.probabilities),
            marker=window.marker,
            quality=window.quality,
            reasons=window.reasons,
        )
        if self.settings.adapt:
            prediction["frozen"] = self._by_class(decoded.frozen)
        return decoded, prediction

    def peek(self, window: Window) -> Decoded:
        """Decode a window that is not published, and change nothing."""
        return self._decode(window, update_state=False)[0]

    def rewind(self) -> None:
        self.history.recent.clear()

    def snapshot(self) -> dict[str, Array]:
        return self.adaptation.snapshot() | self._decoder.snapshot() | self.calibration.snapshot()

    def restore(self, snapshot: dict[str, Array]) -> None:
        self.adaptation.restore(snapshot)
        self._decoder.restore(snapshot)
        self.calibration.restore(snapshot)

    def _decode(self, window: Window, update_state: bool) -> tuple[Decoded, Window]:
        outputs = self._decoder(window, update_state)
        if outputs is None:
            window = replace(window, quality="bad", reasons=window.reasons | {"overflow": []})
            outputs = np.zeros(len(self.classes)), np.zeros(self._decoder.n_features)
        scores, features = outputs
        if self.extra_scores:
            scores = scores + self.extra_scores(window)
        decoded = Decoded(
            self.history.seq + 1, window.start, window.end, window.lsl_time, window.marker,
            window.quality == "bad", scores, features, *self.adaptation.predict(scores, features),
        )  # fmt: skip
        return decoded, window

    def _by_class(self, probabilities: Array) -> dict[str, float]:
        return dict(zip(self.classes, probabilities.tolist(), strict=True))
