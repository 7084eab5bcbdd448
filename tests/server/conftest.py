import secrets

import pytest

from tests.server.support import Api, write_csv
from tests.servers import in_thread
from tests.toy import toy_model


@pytest.fixture(scope="session")
def models(tmp_path_factory):
    folder = tmp_path_factory.mktemp("models")
    (folder / "toy.onnx").write_bytes(toy_model())
    (folder / "other.onnx").write_bytes(toy_model(bands=[(8, 13)]))
    flashes = toy_model(("nontarget", "target"), trigger="row|col", window=0.5)
    (folder / "flashes.onnx").write_bytes(flashes)
    return folder


@pytest.fixture(scope="module")
def recordings(tmp_path_factory):
    folder = tmp_path_factory.mktemp("recordings")
    write_csv(folder / "noise.csv", 10)
    return folder


@pytest.fixture(scope="module")
def server(models, recordings):
    with in_thread(models=[models], recordings=recordings) as server:
        yield server


@pytest.fixture
def api(server):
    with Api(server.url) as api:
        yield api
        for session in api.get("/sessions").json():
            api.delete(f"/sessions/{session['id']}")


@pytest.fixture
def name():
    return f"server-{secrets.token_hex(4)}"
