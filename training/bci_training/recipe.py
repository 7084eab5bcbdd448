"""Recipes: which files, which preprocessing, which method, and how to score it."""

import re
import tomllib
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import Field, ValidationError, field_validator, model_validator

from bci_server.pipeline.errors import BciError, NotFoundError, explain
from bci_server.pipeline.settings import Settings
from bci_server.pipeline.spec import Frozen, Spec
from bci_server.sources.base import SourceOptions
from bci_server.text import read_toml
from bci_training.data.cache import digest
from bci_training.method import Method, find_method

BUILT_IN = Path(__file__).with_name("recipes")
FORMAT_VERSION = 1
RESERVED = ("standard", "reversed", "ftrl", "among")
DESCRIPTIVE = ("name", "description", "credit", "licence", "terms")
QUICK = {"data.max_people": 6, "evaluation.max_folds": 2}
_SOURCES = ("files", "bids", "moabb")

Table = dict[str, Any]
Protocol = Literal[
    "folds", "leave-one-out", "half-and-half", "pairwise",
    "cross-session", "semi-transfer", "within-person",
]  # fmt: skip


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


class Data(Frozen):
    """Where the recordings are: one of `files`, `bids` and `moabb`."""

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
    def _one_kind(self) -> Self:
        if bool(self.files) + (self.bids is not None) + bool(self.moabb) != 1:
            raise ValueError("give exactly one of files, bids and moabb")
        return self


class Training(Frozen):
    seed: int = Field(0, ge=0, lt=2**32)
    step: float | None = Field(None, ge=0.01)
    """Seconds between training windows, if closer than the model's."""
    caps: tuple[str, ...] = ()
    """Add a copy of the data as each of these reduced caps would have recorded it."""
    both_orders: bool = False
    """Add a copy with each session's files played last to first."""


class Evaluation(Frozen):
    protocol: Protocol = "folds"
    folds: int = Field(5, ge=2)
    """A person's fold is their number modulo this."""
    max_folds: int | None = Field(None, ge=1)
    train_share: float = Field(0.8, gt=0, lt=1)
    """Within a person: how much of the recording, from its start, is for training."""
    among: tuple[str, ...] = ()
    """Also score the trials of these classes alone, choosing among them."""
    caps: tuple[str, ...] = ()
    """Also score through each of these reduced caps."""
    both_orders: bool = False
    """Also score with the files played last to first."""
    adapt: bool = False
    """Also score with FTRL learning from the markers."""
    settings: Settings = Settings()
    """The session's settings while scoring."""


class Recipe(Frozen):
    spec: Spec
    """The file's top-level keys, and its tables but for the ones below."""
    data: Data
    method: Table
    caps: dict[str, tuple[str, ...]] = Field(default_factory=dict)
    """Reduced caps by name, each a list of channels."""
    training: Training = Training()
    evaluation: Evaluation = Evaluation()

    def build_method(self) -> Method:
        return find_method(self.spec.method).model_validate(self.method)

    def fingerprint(self) -> str:
        """A digest of all that shapes the trained model, which its description doesn't."""
        spec = self.spec.model_dump(exclude=set(DESCRIPTIVE))
        caps = [self.caps[name] for name in self.training.caps]
        return digest(spec, self.data, self.build_method(), self.training, caps)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if unknown := {*self.training.caps, *self.evaluation.caps} - set(self.caps):
            raise ValueError(f"list the channels of {sorted(unknown)} under [caps]")
        for name in self.caps:
            if name in RESERVED or not re.fullmatch(r"[\w-]+", name):
                raise ValueError(f"a cap can't be called '{name}': use another plain word")
        named = {*self.data.labels.values(), *self.evaluation.among}
        for files in self.data.files:
            named |= {*files.labels.values(), *filter(None, [files.label])}
        if unknown := named - set(self.spec.classes):
            raise ValueError(f"{sorted(unknown)} are not among the classes {self.spec.classes}")
        if len(set(self.evaluation.among)) == 1:
            raise ValueError("evaluation.among needs two classes or more")
        if (self.training.step or 0) > self.spec.preprocessing.step:
            raise ValueError("training.step can't be longer than preprocessing.step")
        return self


def recipe_names() -> list[str]:
    return sorted(path.stem for path in BUILT_IN.glob("*.toml"))


def load_recipe(
    recipe: str | Path, overrides: Mapping[str, Any] | None = None, quick: bool = False
) -> Recipe:
    """A built-in recipe by name or a TOML file by path, with `overrides` under dotted keys."""
    table = _read(recipe, Path(), ())
    small = table.pop("quick", {})
    if not isinstance(small, dict):
        raise BciError(f"Recipe '{recipe}': quick must be a table.")
    if quick:
        table = _merge(override(table, QUICK), small)
    table = override(table, overrides or {})
    method = table.pop("method", None)
    if not isinstance(method, dict) or "name" not in method:
        raise BciError(f"Recipe '{recipe}' needs a [method] table with a name.")
    parts = {key: table.pop(key) for key in Recipe.model_fields if key in table and key != "spec"}
    spec = table | {"method": method["name"]}
    settings = {key: value for key, value in method.items() if key != "name"}
    prefix = ""
    try:
        loaded = Recipe(spec=Spec.model_validate(spec), method=settings, **parts)
        prefix = "[method] "
        loaded.build_method()
    except ValidationError as error:
        raise BciError(f"Recipe '{recipe}': {prefix}{explain(error)}.") from None
    return loaded


def parse_overrides(assignments: Iterable[str]) -> Table:
    """`key=value` pairs. A value is TOML, `none` to unset the key, or else plain text."""
    overrides: Table = {}
    for assignment in assignments:
        key, equals, text = (part.strip() for part in assignment.partition("="))
        if not key or not equals:
            raise BciError(f"--set takes key=value, such as training.seed=1, not '{assignment}'.")
        try:
            overrides[key] = tomllib.loads(f"value = {text}")["value"]
        except tomllib.TOMLDecodeError:
            overrides[key] = None if text == "none" else text
    return overrides


def _read(recipe: str | Path, folder: Path, children: tuple[Path, ...]) -> Table:
    path = BUILT_IN / f"{recipe}.toml" if recipe in recipe_names() else folder / recipe
    if not path.is_file():
        raise NotFoundError(
            f"No recipe '{recipe}'. Choose from {', '.join(recipe_names())}, "
            "or give a TOML file's path."
        )
    if path.resolve() in children:
        raise BciError(f"Recipe '{recipe}' extends itself.")
    table = {"name": path.stem} | read_toml(path)
    if (version := table.get("format_version")) != FORMAT_VERSION:
        newer = isinstance(version, int) and version > FORMAT_VERSION
        raise BciError(
            f"Recipe '{recipe}' has format version {version}: upgrade bci-server to read it."
            if newer
            else f"Recipe '{recipe}' must begin with `format_version = {FORMAT_VERSION}`, unquoted."
        )
    if parent := table.pop("extends", None):
        return _inherit(_read(str(parent), path.parent, (*children, path.resolve())), table)
    return table


def _inherit(parent: Table, child: Table) -> Table:
    """The child's keys over its parent's, less those that the child makes meaningless."""
    dropped: Table = {}
    with suppress(KeyError, TypeError, AttributeError):  # Validation reports a malformed table.
        if any(source in child["data"] for source in _SOURCES):
            dropped |= dict.fromkeys(_SOURCES)
        labels = parent["data"]["labels"].items()
        dropped["labels"] = {text: None for text, name in labels if name not in child["classes"]}
    return _merge(_merge(parent, {"data": dropped}), child)


def override(table: Table, overrides: Mapping[str, Any]) -> Table:
    """A copy of nested tables, with new values under dotted keys."""
    # A change of method goes first, since it clears that table.
    for key, value in sorted(overrides.items(), key=lambda item: item[0] != "method.name"):
        for part in reversed(key.split(".")):
            value = {part: value}
        table = _merge(table, value)
    return table


def _merge(base: Table, changes: Table) -> Table:
    merged = dict(base)
    for key, value in changes.items():
        old = merged.get(key)
        if value is None:
            merged.pop(key, None)
        elif isinstance(value, dict):
            old = old if isinstance(old, dict) else {}
            # One method's settings mean nothing to another.
            switched = key == "method" and value.get("name", old.get("name")) != old.get("name")
            merged[key] = _merge({} if switched else old, value)
        else:
            merged[key] = value
    return merged
