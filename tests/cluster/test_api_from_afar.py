"""The API's own tests, through a server that owns none of the sessions."""

import inspect
import re
from contextlib import contextmanager
from types import SimpleNamespace

import pytest

from tests.cluster.rig import member, nats_server
from tests.server.api import test_decide, test_feedback, test_guards
from tests.server.client import test_client
from tests.server.conftest import api
from tests.server.sessions import test_bands, test_pushed, test_sessions

MODULES = (
    test_bands,
    test_client,
    test_decide,
    test_feedback,
    test_guards,
    test_pushed,
    test_sessions,
)


def _belongs(name, value):
    """Fixtures, and the tests that have a server in this process."""
    if name.startswith("test_"):
        uses = {*inspect.signature(value).parameters, *re.findall(r"\w+", inspect.getsource(value))}
        has_one = uses & {"api", "server", "flaky", "in_thread"}
        # Metrics are each server's own, since Prometheus adds them up.
        return bool(has_one) and "as_process" not in uses and name != "test_metrics"
    return isinstance(value, type(api))


for module in MODULES:
    globals().update({key: value for key, value in vars(module).items() if _belongs(key, value)})


@contextmanager
def from_afar(**config):
    """As `in_thread`, but `.url` is another server's, with folders of its own."""
    folders = {
        key: config.pop(key) for key in ("models", "recordings", "profiles") if key in config
    }
    unattended, port = config.pop("sessions", {}), config.pop("port", 0)
    with (
        nats_server() as nats,
        member(nats, "front", {"decodes": False}, port=port, **config) as front,
        member(nats, "owner", sessions=unattended, **folders, **config) as owner,
    ):
        yield SimpleNamespace(url=front.url, manager=owner.manager, config=owner.config)


@pytest.fixture(scope="module")
def server(models, recordings):
    with from_afar(models=[models], recordings=recordings) as server:
        yield server


@pytest.fixture(autouse=True)
def _their_own_servers_too(monkeypatch):
    for module in MODULES:
        monkeypatch.setattr(module, "in_thread", from_afar, raising=False)
