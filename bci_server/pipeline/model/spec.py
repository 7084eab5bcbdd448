"""What a model file says about itself."""

import re
from typing import Annotated, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, JsonValue, field_validator, model_validator

FORMAT_VERSION = 3
METADATA_KEY = "bci_server"

Positive = Annotated[float, Field(gt=0)]
NonNegative = Annotated[float, Field(ge=0)]


class Frozen(BaseModel):
    """Settings that can't change, and that refuse a misspelt key."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, use_attribute_docstrings=True
    )


class Alignment(Frozen):
    """Label-free running alignment to the user, band by band."""

    whiten: bool = True
    """Decorrelate the channels. If false, only scale each to unit variance."""
    memory: Positive = 300.0
    """Seconds over which old windows are forgotten."""
    shrinkage: float = Field(1e-3, gt=0, le=1)
    """Share of each channel's variance that is treated as its own noise."""


class Preprocessing(Frozen):
    """How EEG becomes windows of shape (n_bands, n_channels, n_samples), in microvolts."""

    channels: tuple[str, ...] = Field(min_length=1, max_length=512)
    essential: tuple[str, ...] = ()
    """The channels whose patch of scalp a cap must cover; all of them if empty."""
    any_channels: bool = False
    """Take whichever of a cap's channels lie nearest to `channels`, and leave the rest zero."""
    sfreq: float = Field(ge=16, le=2048)
    bands: tuple[tuple[Positive, Positive], ...] = Field(min_length=1, max_length=32)
    """Butterworth pass bands in Hz. Each gives one copy of the channels."""
    filter_order: int = Field(4, ge=1, le=8)
    notch: tuple[Positive, ...] = Field((50.0, 60.0), max_length=8)
    average_reference: bool = False
    window: float = Field(1.0, ge=0.125, le=30)
    step: float = Field(0.5, ge=0.01, le=30)
    trigger: str | None = Field(None, max_length=200)
    """If set, one window for each marker in which this regular expression is found."""
    tmin: float = Field(0.0, ge=-30, le=30)
    """Where a marker-locked window starts, in seconds after its marker."""
    baseline: NonNegative = 0.0
    """Seconds at the window's start whose mean is subtracted."""
    reject: Positive | None = None
    """Filtered amplitude in microvolts beyond which a window is bad."""
    align: Alignment | None = None

    @property
    def n_samples(self) -> int:
        return round(self.window * self.sfreq)

    @property
    def shape(self) -> tuple[int, int, int]:
        return len(self.bands), len(self.channels), self.n_samples

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for low, high in self.bands:
            if not 0.01 <= low < high < self.sfreq / 2:
                raise ValueError(
                    f"band {low:g}-{high:g} Hz must rise, from 0.01 Hz or more to under "
                    f"{self.sfreq / 2:g} Hz (half of sfreq)"
                )
        if strangers := set(self.essential) - set(self.channels):
            raise ValueError(f"essential names {sorted(strangers)}, which are not in channels")
        try:
            re.compile(self.trigger or "")
        except re.error as error:
            raise ValueError(f"trigger is not a regular expression: {error}") from None
        return self


class Trial(Frozen):
    """The part of a cued trial that its label describes, in seconds after the cue."""

    start: NonNegative = 0.0
    end: Positive | None = None
    """If unset, the label holds for the marker's duration, or else until the next label."""


class Ftrl(Frozen):
    """FTRL-Proximal's learning rate (alpha, beta) and penalties."""

    alpha: float = Field(0.02, gt=0, le=100)
    beta: float = Field(5.0, gt=0, le=1e6)
    l1: float = Field(0.0, ge=0, le=1e6)
    l2: float = Field(1.0, ge=0, le=1e6)


class Commands(Frozen):
    """How windows add up to a command."""

    confidence: float = Field(0.9, gt=0.5, lt=1)
    """Higher is slower and makes fewer errors."""
    weight: Positive = 1.0
    """Independent windows' worth of evidence in one second."""
    memory: Positive = 3.0
    """Seconds over which evidence fades."""
    refractory: NonNegative = 2.0
    idle: tuple[str, ...] = ()
    """Classes that are never a command."""


class Decisions(Frozen):
    """How a trial's windows add up to a decision. The defaults are cautious, for any model."""

    start: NonNegative | None = None
    """Seconds into a trial from which signal counts, if not `trial.start`."""
    weight: Positive = 2.0
    """Independent windows' worth of evidence in the first second."""
    fade: Positive | None = None
    """Seconds over which later windows come to count for less."""
    ceiling: Positive = 3.0
    """The most windows that a trial can be worth, however long: their errors are alike."""


class Effort(Frozen):
    """For a graph whose last feature is the log odds that the user is trying at all."""

    threshold: float = Field(0.55, gt=0, lt=1)
    """A command waits until effort is this probable."""
    memory: Positive = 0.5
    """Seconds over which it is averaged."""
    rise: Positive = 1.5
    """Seconds over which a rise in effort is measured."""
    rise_weight: Positive = 3.2
    """What a command's evidence is multiplied by, for each unit by which those log odds rose."""
    drift: Positive = 10.0
    """Seconds over which the classes' odds are averaged, for a command to depart from."""
    trial_prior: float = 1.5
    """The log odds of effort in a trial, before any evidence."""
    trial_weight: NonNegative = 6.0
    """What a second of a trial's windows adds to those, for each unit of their own."""


class Ssvep(Frozen):
    """How an epoch of flicker is scored. The defaults were fitted to the `ssvep` data set."""

    spectrum_weight: NonNegative = 0.65
    """What the log odds from the epoch's spectrum are worth."""
    window_weight: NonNegative = 0.35
    """What the model's own log odds are worth, in one second of windows."""
    window_growth: float = Field(1.0, ge=0, le=1)
    """The power of the seconds by which that grows. Under 1, since the windows err together."""
    rest_log_odds: float = -0.8
    """Of rest against flicker, before any evidence."""
    command_weight: Positive = 0.43
    """What an epoch's score is worth for a command, when the user may not be choosing at all."""
    decision_step: float | None = Field(None, ge=0.01)
    """Seconds between two tries at an open trial's decision, if less than the step."""
    prior_snr: tuple[Positive, ...] = Field((0.15, 0.08, 0.04), min_length=1, max_length=8)
    """A new user's signal to noise in one second, for each harmonic."""


class Spec(Frozen):
    """A model's metadata, stored as JSON in its ONNX file."""

    format_version: Literal[1, 2, 3] = 3
    name: str
    paradigm: str = Field("", max_length=64)
    """How predictions are used: `continuous`, `ssvep`, `p300`, or `epochs` for not at all."""
    description: str = ""
    method: str = ""
    paper: str = ""
    """The publication that a research model follows. A recommended model has none."""
    untrained: bool = False
    """A P300 graph with no weights: the speller's own learning gives its scores."""
    classes: tuple[str, ...] = Field(min_length=2, max_length=256)
    preprocessing: Preprocessing
    trial: Trial = Trial()
    ftrl: Ftrl = Ftrl()
    commands: Commands = Commands()
    decisions: Decisions = Decisions()
    effort: Effort | None = None
    frequencies: tuple[Positive, ...] = ()
    """Flicker rates of the first classes, for a graph that takes them as an input."""
    ssvep: Ssvep = Ssvep()
    coherent_commands: bool = False
    """Commands weigh one spectrum of the last seconds, as decisions on flicker always do."""
    participant: dict[str, tuple[str, ...]] = Field(default_factory=dict)
    """Traits that the graph takes, with their categories; `20-29` also matches numbers."""
    credit: str = ""
    licence: str = ""
    terms: str = ""
    """What a user must know before relying on the model or passing it on."""
    provenance: dict[str, JsonValue] = Field(default_factory=dict)
    scores: dict[str, float] = Field(default_factory=dict)
    """Measured on people unseen in training."""

    @field_validator("classes")
    @classmethod
    def _distinct(cls, classes: tuple[str, ...]) -> tuple[str, ...]:
        if len(set(classes)) < len(classes):
            raise ValueError("each needs a name of its own")
        return classes

    def declared(self) -> Self:
        """In today's format, with the paradigm named. Files before version 3 name none."""
        if self.preprocessing.trigger is None:
            implied = "ssvep" if self.frequencies else "continuous"
        else:
            implied = "p300" if set(self.classes) == {"nontarget", "target"} else "epochs"
        changes = {"format_version": FORMAT_VERSION, "paradigm": self.paradigm or implied}
        return self.model_copy(update=changes)
