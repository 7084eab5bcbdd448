from importlib import import_module
from pathlib import Path

import pytest


@pytest.fixture
def study(monkeypatch):
    """Imports a script of training/studies."""
    monkeypatch.syspath_prepend(Path(__file__).parents[3] / "training/studies")
    return import_module
