"""Nothing is reported to anyone, and nothing is fetched from elsewhere."""

import mimetypes
import os
import re
import subprocess
import sys

import httpx
import pytest

from tests.servers import in_thread

STAND_IN = """
import os
print("telemetry off:", os.environ.get("ORT_DISABLE_TELEMETRY"), flush=True)
os._exit(0)
"""


@pytest.mark.parametrize(
    "arguments",
    [
        ["-m", "bci_server", "models"],
        ["-m", "bci_server", "serve", "--port", "0"],
        ["-c", "from bci_server import load_model"],
        ["-c", "import bci_training, onnxruntime"],
        ["-c", "import benchmarks, onnxruntime"],
        ["-c", "import bci_server, os, sys; os.execv(sys.executable, ['python', '-monnxruntime'])"],
    ],
    ids=["command", "server", "library", "training", "benchmarks", "worker"],
)
def test_onnxruntime_is_told_to_send_nothing_before_it_loads(arguments, tmp_path):
    """A stand-in comes first on the path, so the real one never starts with its telemetry on."""
    (tmp_path / "onnxruntime.py").write_text(STAND_IN, encoding="utf-8")
    env = os.environ | {"PYTHONPATH": os.pathsep.join([str(tmp_path), *sys.path])}
    del env["ORT_DISABLE_TELEMETRY"]
    done = subprocess.run(
        [sys.executable, *arguments], env=env, cwd=tmp_path, capture_output=True, text=True
    )
    assert "telemetry off: 1" in done.stdout, done.stderr


def test_requests_are_not_handed_to_opentelemetry(api, monkeypatch):
    trace = pytest.importorskip("opentelemetry.trace", reason="this FastAPI has no telemetry")
    asked = []

    class Provider(trace.TracerProvider):
        def get_tracer(self, *arguments, **options):
            asked.append(arguments)
            return trace.NoOpTracer()

    monkeypatch.setattr(trace, "_TRACER_PROVIDER", Provider())
    assert api.get("/sessions").status_code == 200
    assert asked == []


def test_the_schemas_viewer_needs_no_internet(server):
    with httpx.Client(base_url=server.url, trust_env=False) as client:
        page = client.get("/docs").text
        links = re.findall(r'(?:src|href)="([^"]+)"', page)
        assert len(links) >= 2
        assert "://" not in page
        assert [client.get(link).status_code for link in links] == [200] * len(links)


def test_an_allowed_page_can_import_the_modules_whatever_the_registry_says():
    mimetypes.init()
    for suffix in (".js", ".css"):
        mimetypes.add_type("text/plain", suffix)
    origin = "http://localhost:5173"
    with (
        in_thread(allow_origins=[origin], token="a-long-secret") as server,
        httpx.Client(base_url=server.url, trust_env=False) as client,
    ):
        module = client.get("/client.js", headers={"Origin": origin})
        assert module.headers["content-type"].startswith("text/javascript")
        assert module.headers["access-control-allow-origin"] == origin
        assert client.get("/base.css").headers["content-type"].startswith("text/css")
