"""Finds models: the shipped ones by name, any other by path."""

from pathlib import Path

from bci_server.pipeline.errors import BciError, NotFoundError
from bci_server.pipeline.model import Model

_PACKAGE = Path(__file__).parent
# A wheel carries the models inside the package; a checkout keeps them beside it.
SHIPPED = _PACKAGE / "shipped" if (_PACKAGE / "shipped").is_dir() else _PACKAGE.parent / "models"


def shipped_models() -> dict[str, Path]:
    return {path.stem: path for path in sorted(SHIPPED.glob("*.onnx"))}


def load_model(model: str | Path) -> Model:
    """Load a shipped model by name, or an `.onnx` file by path."""
    shipped = shipped_models()
    try:
        content = shipped.get(str(model), Path(model)).read_bytes()
    except (FileNotFoundError, ValueError):
        raise NotFoundError(
            f"No model '{model}'. Choose from {', '.join(shipped)}, or give an .onnx file's path."
        ) from None
    except OSError as error:
        raise BciError(f"Can't read model '{model}': {error.strerror}.") from None
    return Model(content, str(model))
