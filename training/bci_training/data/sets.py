"""A recipe's `[data]` table: where its recordings are, and how their labels are read."""

import re
from typing import Literal, Self

from pydantic import Field, field_validator, model_validator

from bci_server.pipeline.model.spec import Frozen
from bci_server.pipeline.settings import Settings
from bci_server.sources.base import SourceOptions

SOURCES = ("files", "bids", "moabb", "sets")
"""The keys that say where the recordings are. A table has exactly one of them."""


class Files(Frozen):
    """Recordings whose labels are read in the same way."""

    pattern: str
    """A regular expression sought in each path, with groups `person` and, optionally, `session`."""
    labels: dict[str, str] = Field(default_factory=dict)
    """Marker text to class, in these files only."""
    label: str | None = None
    """The class of the whole of each file, whose own markers are then ignored."""
    format: Literal["auto", "bci-iv-2a", "bci-iii-iva"] = "auto"
    """A BCI Competition's own layout, whose true labels are in files of their own."""

    @field_validator("pattern")
    @classmethod
    def _names_a_person(cls, pattern: str) -> str:
        try:
            groups = re.compile(pattern).groupindex
        except re.error as error:
            raise ValueError(f"not a regular expression: {error}") from None
        if "person" not in groups:
            raise ValueError(r"needs a group that finds the person, such as (?P<person>\d+)")
        return pattern


class Recordings(Frozen):
    """The recordings in one folder."""

    files: tuple[Files, ...] = ()
    in_listed_order: bool = False
    """Play a person's files pattern by pattern, where their names don't sort by time."""
    bids: dict[str, str] | None = None
    """BIDS entities to match, such as `task`."""
    moabb: str | None = None
    """The name of a class in `moabb.datasets`, or `module.Class` for one of your own."""
    labels: dict[str, str] = Field(default_factory=dict)
    """Marker text to class, for markers that don't name a class themselves."""
    source: SourceOptions = SourceOptions()
    people: tuple[str, ...] = ()
    """Use only these."""
    max_people: int | None = Field(None, ge=1)
    traits: dict[str, dict[str, str | float]] = Field(default_factory=dict)
    """Each person's age, sex and so on."""

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        sources = [name for name in SOURCES if name in type(self).model_fields]
        given = [name for name in sources if getattr(self, name)]
        if len(given) + (self.bids == {}) != 1:
            raise ValueError(f"give exactly one of {', '.join(sources)}")
        return self

    @property
    def classes(self) -> set[str]:
        """Those that its labels name."""
        named = set(self.labels.values())
        for files in self.files:
            named |= {*files.labels.values(), *filter(None, [files.label])}
        return named


class DataSet(Recordings):
    """One laboratory's recordings, among several."""

    folder: str | None = None
    """Its path under `--data`, if that isn't the set's name."""
    cap: tuple[str, ...] = ()
    """Use only these of its channels."""
    train: bool = True
    """If false, it is only scored, and shapes no weight."""
    pooled: bool = True
    """If false, it is scored in its own column only, as suits a set that lacks a class."""
    adapt: bool = False
    """Score it with FTRL too, in a column of its own."""
    settings: Settings = Settings()
    """What differs from `evaluation.settings` while it is scored, such as its flicker rates."""
    credit: str = ""
    licence: str = ""
    terms: str = ""


class Data(Recordings):
    """One folder of recordings, or else several `sets`."""

    sets: dict[str, DataSet] = Field(default_factory=dict)
    """By name. A set's person `01` is known as `NAME/01`.

    Beside sets, `source`, `traits`, `in_listed_order` and bare names in `people` are the first's.
    """

    @model_validator(mode="after")
    def _something_trains(self) -> Self:
        if self.sets and not any(each.train for each in self.sets.values()):
            raise ValueError("every set has train = false, so there is nothing to train on")
        return self
