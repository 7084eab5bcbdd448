"""Finds models: the shipped ones by name, any other by path."""

import re
from contextlib import suppress
from functools import cache
from pathlib import Path

from bci_server.errors import BciError, NotFoundError
from bci_server.pipeline.model.model import Model

_PACKAGE = Path(__file__).parent
# A wheel carries the models inside the package; a checkout keeps them beside it.
SHIPPED = _PACKAGE / "shipped" if (_PACKAGE / "shipped").is_dir() else _PACKAGE.parent / "models"
EARLIER = SHIPPED / "earlier"
"""Each shipped model as past releases had it, named NAME@RELEASE, for their users' profiles."""


def shipped_models() -> dict[str, Path]:
    return {path.stem: path for path in sorted(SHIPPED.glob("*.onnx"))}


def earlier_models() -> dict[str, Path]:
    return {path.stem: path for path in sorted(EARLIER.glob("*@*.onnx"))}


def load_model(model: str | Path) -> Model:
    """Load a shipped model by name, or an `.onnx` file by path."""
    shipped = shipped_models()
    try:
        content = (earlier_models() | shipped).get(str(model), Path(model)).read_bytes()
    except (FileNotFoundError, ValueError):
        raise NotFoundError(
            f"No model '{model}'. Choose from {', '.join(shipped)}, or give an .onnx file's path."
        ) from None
    except OSError as error:
        raise BciError(f"Can't read model '{model}': {error.strerror}.") from None
    return Model(content, str(model))


def earlier_path(model: Path, sha256: str) -> Path:
    """Where a user's model is kept once another has replaced it."""
    return model.parent / EARLIER.name / f"{model.stem}@{sha256[:12]}.onnx"


def heir(sha256: str, model: Model) -> Model | None:
    """The model that can carry on from what was learnt with the file that has this hash.

    That is `model` if it still computes as that file did. If it has been retrained since, it is
    that file, provided that it is an earlier version of `model`. Any other file has no heir.
    """
    if sha256 == model.sha256:
        return model
    versions = _versions(model.spec.name)
    earlier = versions.get(sha256) if model.sha256 in versions else None
    if not earlier and re.fullmatch("[0-9a-f]{64}", sha256):
        with suppress(BciError):
            earlier = load_model(earlier_path(Path(model.origin), sha256))
    if not earlier or earlier.sha256 != sha256:
        return None
    return model if model.computes_as(earlier) else earlier


@cache
def _versions(name: str) -> dict[str, Model]:
    """Every version of a shipped model, by hash."""
    known = shipped_models() | earlier_models()
    models = [load_model(each) for each in known if each.partition("@")[0] == name]
    return {model.sha256: model for model in models}
