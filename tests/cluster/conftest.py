import pytest

from tests.cluster.rig import nats_server
from tests.server.conftest import api, models, name, recordings

__all__ = ["api", "models", "name", "recordings"]


@pytest.fixture
def nats():
    with nats_server() as nats:
        yield nats
