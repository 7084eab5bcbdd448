"""Recipes: which files, which preprocessing, which method, and how to score it."""

import re
import sys
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import Field, ValidationError, model_validator

from bci_server.errors import BciError, NotFoundError, explain
from bci_server.pipeline.model.spec import Frozen, Spec
from bci_server.pipeline.settings import Settings
from bci_server.text import read_toml
from bci_training.data.augmentation import mirrored_classes
from bci_training.data.cache import digest, plain
from bci_training.data.sets import SOURCES, Data
from bci_training.inheritance import Table, inherit, merge, override
from bci_training.method import Method
from bci_training.registry import build_method

BUILT_IN = Path(__file__).with_name("recipes")
FORMAT_VERSION = 1
RESERVED = ("standard", "reversed", "ftrl", "among", "mirrored", "dropout")
DESCRIPTIVE = ("name", "description", "credit", "licence", "terms", "paper")
QUICK = {"data.max_people": 6, "evaluation.max_folds": 2}

Protocol = Literal[
    "folds", "leave-one-out", "leave-one-set-out", "half-and-half", "pairwise",
    "cross-session", "semi-transfer", "within-person",
]  # fmt: skip


class Training(Frozen):
    seed: int = Field(0, ge=0, lt=2**32)
    step: float | None = Field(None, ge=0.01)
    """Seconds between training windows, if closer than the model's."""
    caps: tuple[str, ...] = ()
    """Add a copy of the data as each of these reduced caps would have recorded it."""
    both_orders: bool = False
    """Add a copy with each session's files played last to first."""
    mirror: bool | dict[str, str] = False
    """Add a copy with the hemispheres exchanged. A table pairs classes not named left and right."""
    channel_dropout: float = Field(0, ge=0, lt=1)
    """Add copies that lack each channel with this chance. It is interpolated, as it is live."""
    dropout_copies: int = Field(2, ge=1)


class Evaluation(Frozen):
    protocol: Protocol = "folds"
    folds: int = Field(5, ge=2)
    """A person's fold is their number modulo this."""
    max_folds: int | None = Field(None, ge=1)
    train_share: float = Field(0.8, gt=0, lt=1)
    """Within a person: how much of the recording, from its start, is for training."""
    among: tuple[str, ...] = ()
    """Also score the trials of these classes alone, choosing among them."""
    rest: tuple[str, ...] = ()
    """Markers of rest, at which a model with no class for it is asked for a decision too."""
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
        return build_method(self.spec.method, self.method)

    def fingerprint(self) -> str:
        """A digest of all that shapes the trained model, but for the recordings themselves."""
        left_out = {"format_version", *DESCRIPTIVE}
        spec = self.spec.model_dump(mode="json", exclude=left_out, exclude_defaults=True)
        unused = {"folder", "pooled", "adapt", "settings", *DESCRIPTIVE}
        sets = {name: unused if each.train else True for name, each in self.data.sets.items()}
        data = self.data.model_dump(mode="json", exclude={"sets": sets}, exclude_defaults=True)
        caps = [self.caps[name] for name in self.training.caps]
        method = self.build_method().model_dump(mode="json")
        return digest(spec, data, method, plain(self.training), caps, self.fits_commands)

    @property
    def fits_commands(self) -> bool:
        """Whether it leaves the weight of a command's evidence to be fitted."""
        given = "weight" in self.spec.commands.model_fields_set
        return not given and not self.spec.preprocessing.trigger

    def texts(self, sets: Collection[str]) -> dict[str, str]:
        """What a model says of itself, if it was trained on these of the data sets."""
        texts = {key: getattr(self.spec, key) for key in DESCRIPTIVE if key in Spec.model_fields}
        used = {name: each for name, each in self.data.sets.items() if name in sets and each.train}
        for key, absent in (("credit", ""), ("licence", "not stated"), ("terms", "")):
            stated = ((name, getattr(each, key) or absent) for name, each in used.items())
            parts = [texts[key], *(f"{name}: {text}" for name, text in stated if text)]
            texts[key] = " | ".join(filter(None, parts))
        return texts

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if unknown := {*self.training.caps, *self.evaluation.caps} - set(self.caps):
            raise ValueError(f"list the channels of {sorted(unknown)} under [caps]")
        for name in (names := [*self.caps, *self.data.sets]):
            if name in RESERVED or not re.fullmatch(r"[\w-]+", name) or names.count(name) > 1:
                raise ValueError(f"a cap or set can't be called '{name}': use another plain word")
        named = {*self.data.classes, *self.evaluation.among}
        named = named.union(*(each.classes for each in self.data.sets.values() if each.train))
        if self.training.mirror:
            named |= set(mirrored_classes(self.spec.classes, self.training.mirror).values())
        if self.evaluation.protocol == "leave-one-set-out" and len(self.data.sets) < 2:
            raise ValueError("leave-one-set-out needs two data sets or more, under [data.sets]")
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
    """A built-in recipe by name or a TOML file by path, with `overrides` under dotted keys.

    A recipe can name code to import, so the server never loads one.
    """
    table = _read(recipe, Path(), ())
    small = table.pop("quick", {})
    if not isinstance(small, dict):
        raise BciError(f"Recipe '{recipe}': quick must be a table.")
    if quick:
        table = merge(override(table, QUICK), small)
    # New recordings given this way are a new data set too.
    table = override(inherit(table, _new_data(overrides or {})), overrides or {})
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
    if not (built_in := path.parent == BUILT_IN) and str(path.resolve().parent) not in sys.path:
        # Last, so that a module beside the recipe is found, but hides no library.
        sys.path.append(str(path.resolve().parent))
    if parent := table.pop("extends", None):
        inherited = _read(str(parent), path.parent, (*children, path.resolve()))
        return inherit(inherited, table, same_data=built_in)
    return table


def _new_data(overrides: Mapping[str, Any]) -> Table:
    sources = {f"data.{source}" for source in SOURCES}
    return override({}, {key: value for key, value in overrides.items() if key in sources})
