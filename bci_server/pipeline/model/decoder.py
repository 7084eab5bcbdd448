"""A model as one session runs it: with the user's parameters, and its own state."""

import re
from math import isfinite

import numpy as np

from bci_server.errors import BciError
from bci_server.pipeline.data import Array, Window
from bci_server.pipeline.model.model import Model
from bci_server.pipeline.model.spec import Spec
from bci_server.pipeline.settings import Settings
from bci_server.pipeline.snapshot import checked


class Decoder:
    def __init__(self, model: Model, settings: Settings) -> None:
        self._model, self._inputs = model, model.blank_inputs()
        self.classes = model.spec.classes
        if settings.frequencies:
            self.classes = _flicker_classes(model.spec, settings.frequencies)
            self._inputs["frequencies"] = np.array(settings.frequencies, np.float32)
        if "participant" in self._inputs:
            codes = encode_participant(model.spec.participant, settings.participant)
            self._inputs["participant"] = np.array([codes], np.int64)
        self.n_features: int = model.run(self._inputs)[1].shape[1]

    def __call__(self, window: Window, update_state: bool) -> tuple[Array, Array] | None:
        """Logits (n_classes,) and features (n_features,), or None if they aren't finite."""
        inputs = self._inputs
        inputs["windows"] = window.data[None]
        if "present" in inputs:
            inputs["present"] = window.present[None]
        outputs = self._model.run(inputs)
        if not all(isfinite(np.vdot(output, output)) for output in outputs):
            return None
        scores, features, *state = outputs
        if state and update_state:
            inputs["state"] = state[0]
        return scores[0].astype(float), features[0].copy()

    def snapshot(self) -> dict[str, Array]:
        return {"state": self._inputs["state"].copy()} if "state" in self._inputs else {}

    def restore(self, snapshot: dict[str, Array]) -> None:
        if "state" in self._inputs and "state" in snapshot:
            state = checked(snapshot, "state", self._inputs["state"].shape)
            self._inputs["state"] = state.astype(np.float32)


def _flicker_classes(spec: Spec, frequencies: tuple[float, ...]) -> tuple[str, ...]:
    if not spec.frequencies:
        raise BciError(f"Model '{spec.name}' takes no flicker frequencies. Use the ssvep model.")
    bands = spec.preprocessing.bands
    low, high = min(band[0] for band in bands), max(band[1] for band in bands)
    names = tuple(f"{frequency:g}Hz" for frequency in frequencies)
    if len(set(names)) < len(names) or not all(low <= each <= high for each in frequencies):
        raise BciError(
            f"Can't decode {', '.join(names)}. Give distinct rates from {low:g} to {high:g} Hz."
        )
    return names + spec.classes[len(spec.frequencies) :]


def encode_participant(
    traits: dict[str, tuple[str, ...]], participant: dict[str, str | float]
) -> list[int]:
    """Each trait's category, counted from 1; 0 where it is unknown."""
    if strangers := sorted(set(participant) - set(traits)):
        raise BciError(
            f"The model knows no trait {', '.join(strangers)}. It takes {', '.join(traits)}."
        )
    return [
        next((i for i, each in enumerate(categories, 1) if _is(participant.get(trait), each)), 0)
        for trait, categories in traits.items()
    ]


def _is(value: str | float | None, category: str) -> bool:
    if str(value).casefold() == category.casefold():
        return True
    span = re.fullmatch(r"(\d+)-(\d+)", category)
    if not span or not re.fullmatch(r"\d+(\.\d*)?", str(value)):
        return False
    return int(span[1]) <= float(str(value)) < int(span[2]) + 1
