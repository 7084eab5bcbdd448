"""What a user may choose for one session."""

from math import ceil
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from bci_server.pipeline.keyboard.settings import KeyboardSettings
from bci_server.pipeline.model.spec import Frozen, Ftrl
from bci_server.pipeline.paradigms.p300.settings import SpellerSettings

Text = Annotated[str, Field(min_length=1, max_length=256)]
Band = tuple[Annotated[float, Field(ge=1)], Annotated[float, Field(le=100)]]


class NeurofeedbackSettings(Frozen):
    """Which power the `level` follows."""

    band: Band = (8.0, 12.0)
    """In Hz, from its lower edge to just under its upper one."""
    over: Band | None = None
    """Makes it a ratio to this band's power."""
    channels: tuple[Text, ...] = Field((), max_length=512)
    """All of them, if unset."""
    baseline: float = Field(30.0, ge=1, le=600)
    """Seconds at the start that set where 0.5 is."""
    smoothing: float = Field(2.0, ge=0, le=600)
    """The time constant, in seconds."""

    @model_validator(mode="after")
    def _has_bands(self) -> Self:
        for low, high in filter(None, (self.band, self.over)):
            if high - low < 1:
                raise ValueError(f"band {low:g}-{high:g} Hz must rise by 1 Hz or more")
        if self.over and [*map(ceil, self.over)] == [*map(ceil, self.band)]:
            raise ValueError("over is the same as band, so the level could never move")
        return self


class Settings(Frozen):
    """A session's choices. Whatever is unset comes from the model."""

    step: float | None = Field(None, ge=0.01)
    """Seconds between windows; at most the model's."""
    adapt: Literal["ftrl"] | None = None
    ftrl: Ftrl | None = None
    labels: dict[Text, Text] = Field(default_factory=dict, max_length=256)
    """Marker text to class, for markers that don't name a class themselves."""
    marker_offset: float = Field(0.0, ge=-5, le=5)
    """Seconds added to every marker, such as the display's delay."""
    confidence: float | None = Field(None, gt=0.5, lt=1)
    """How sure a decision or a command must be. Higher is slower and makes fewer errors."""
    evidence: bool = False
    """Publish `evidence` events, to show a decision or a command as it builds."""
    bands: bool = False
    """Publish each channel's band powers at every step."""
    switches: bool = False
    """Publish a `switch` for each blink, long blink and clench."""
    neurofeedback: NeurofeedbackSettings | None = None
    """Publish a `level` at every step."""
    frequencies: tuple[Annotated[float, Field(ge=1, le=100)], ...] | None = Field(
        None, min_length=1, max_length=64
    )
    """The user's own flicker rates in Hz, for an SSVEP model."""
    participant: dict[Text, Text | float] = Field(default_factory=dict, max_length=32)
    """Traits such as age and sex, for a model that takes them."""
    speller: SpellerSettings = SpellerSettings()
    keyboard: bool | KeyboardSettings = False
    """Type by answering prompts, with any model or one switch."""

    @property
    def detects(self) -> bool:
        """Whether any detector is on."""
        return self.bands or self.switches or self.neurofeedback is not None
