"""What a user may choose for one session."""

from typing import Annotated, Literal

from pydantic import Field

from bci_server.pipeline.model.spec import Frozen, Ftrl
from bci_server.pipeline.paradigms.p300.settings import SpellerSettings

Text = Annotated[str, Field(min_length=1, max_length=256)]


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
    frequencies: tuple[Annotated[float, Field(ge=1, le=100)], ...] | None = Field(
        None, min_length=1, max_length=64
    )
    """The user's own flicker rates in Hz, for an SSVEP model."""
    participant: dict[Text, Text | float] = Field(default_factory=dict, max_length=32)
    """Traits such as age and sex, for a model that takes them."""
    speller: SpellerSettings = SpellerSettings()
