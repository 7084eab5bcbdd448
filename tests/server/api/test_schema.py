"""A generated client, and generated requests. Raise BCI_SCHEMA_EXAMPLES for a longer search."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import jsonschema_rs
import pytest
from hypothesis import given, seed, settings
from hypothesis import strategies as st

from bci_server.access import ensure_token
from bci_server.api import sockets
from bci_server.pipeline.settings import Settings
from tests.server.support import PATIENCE, PUSH, REPLAY, Api, ask, frame
from tests.servers import as_process

EXAMPLES = os.environ.get("BCI_SCHEMA_EXAMPLES", "4")
CHECKS = "not_a_server_error,status_code_conformance,response_schema_conformance"


@pytest.mark.skipif("BCI_NPM_TOOLS" not in os.environ, reason="BCI_NPM_TOOLS is not set")
def test_a_generated_typescript_client_runs_a_session(api, tmp_path):
    def run(*command):
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, encoding="utf-8")
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    modules = Path(os.environ["BCI_NPM_TOOLS"], "node_modules")
    (tmp_path / "node_modules").symlink_to(modules)
    (tmp_path / "openapi.json").write_bytes(api.get(f"{api.url}/openapi.json").content)
    shutil.copy(Path(__file__).with_name("generated_client.mts"), tmp_path)
    run(
        modules / ".bin/openapi-typescript",
        "openapi.json",
        "-o",
        "api.d.ts",
        "--default-non-nullable=false",
    )
    run(
        modules / ".bin/tsc",
        "--strict",
        "--skipLibCheck",
        "--module",
        "nodenext",
        "generated_client.mts",
    )
    printed = run(
        "node", "--experimental-websocket", "generated_client.mjs", api.url, ensure_token()
    )
    assert json.loads(printed) == {"predictions": 19, "state": "finished", "deleted": 204}


def test_every_websocket_says_what_the_schema_says(api):
    schema = api.get(f"{api.url}/openapi.json").json()
    assert schema["components"]["securitySchemes"]["bearer"]["scheme"] == "bearer"
    described = {path.rpartition("/")[2]: each for path, each in schema["x-websockets"].items()}
    assert {f"/sessions/{{id}}/{name}" for name in described} == {
        r.path for r in sockets.router.routes
    }

    def check(name, direction, message):
        root = described[name][direction] | {"components": schema["components"]}
        jsonschema_rs.Draft202012Validator(root).validate(message)

    session = api.start(bands=True, neurofeedback={}, keyboard=True)
    with (
        api.socket(f"{session}/events") as events,
        api.socket(f"{session}/monitor") as monitor,
        api.socket(f"{session}/samples") as samples,
    ):
        samples.send(frame(3))
        for message in (
            {"type": "sync"}, {"type": "clock"}, {"type": "prompt"}, {"type": "key", "key": "a"},
            {"type": "marker", "text": "left"}, {"type": "feedback", "seq": 99, "label": "left"},
        ):  # fmt: skip
            check("samples", "fromClient", message)
            check("samples", "fromServer", ask(samples, **message))
        for name, socket, awaited in (
            ("events", events, {"prediction", "bands", "level", "text", "heartbeat"}),
            ("monitor", monitor, {"eeg", "channels"}),
        ):
            while awaited:
                message = json.loads(socket.recv(PATIENCE))
                check(name, "fromServer", message)
                awaited.discard(message["type"])
    with pytest.raises(jsonschema_rs.ValidationError):
        check("events", "fromServer", {"type": "level", "id": 1})


def test_no_request_gives_a_500_a_hang_or_an_undocumented_answer(models, tmp_path, name):
    # An LSL session of its own, so that a generated request can't take another test's stream.
    lsl = Path(os.environ["LSLAPICFG"]).read_text(encoding="utf-8")
    alone = tmp_path / "lsl_api.cfg"
    alone.write_text(lsl.replace("SessionID = ", f"SessionID = {name}-"), encoding="utf-8")
    with (
        as_process("--models", models, env=os.environ | {"LSLAPICFG": str(alone)}) as served,
        Api(served.url) as api,
    ):
        session = api.start(adapt="ftrl")
        with api.socket(f"{session}/samples") as samples:
            samples.send(frame(5))
        # Generated ids would only ever meet a 404.
        (tmp_path / "schemathesis.toml").write_text(
            f"""[parameters]
            "path.id" = "{session.rpartition("/")[2]}"
            [[operations]]
            include-operation-id = "delete_session"
            parameters = {{ "path.id" = "another" }}
            """,
            encoding="utf-8",
        )
        run = subprocess.run(
            [
                sys.executable, "-m", "schemathesis.cli", "run", f"{served.url}/openapi.json",
                "--checks", CHECKS, "--max-examples", EXAMPLES, "--seed", "1",
                "--phases", "examples,fuzzing", "--request-timeout", "60",
            ],
            cwd=tmp_path, capture_output=True, encoding="utf-8", errors="replace",
        )  # fmt: skip
        assert run.returncode == 0, run.stdout + run.stderr
        assert " passed" in run.stdout
        assert "Traceback" not in served.log
        assert api.get(session).json()["seq"] == 9


_NUMBERS = st.sampled_from([0, -1, 0.01, 0.3, 1, 250, 4e4, 1e-300, 1e308, 10**30]) | st.floats()
_TEXT = st.sampled_from(["left", "row1", "select", "C3", "A", "\ud800", "\0"]) | st.text(max_size=4)
_LISTS = st.lists(_NUMBERS, max_size=2) | st.lists(_TEXT, max_size=2)
_VALUES = _NUMBERS | _TEXT | _LISTS | st.dictionaries(_TEXT, _TEXT | _NUMBERS, max_size=2)


def _some(*keys):
    return st.dictionaries(st.sampled_from(keys), _VALUES, max_size=2)


@seed(3)
@settings(deadline=None, max_examples=20 * int(EXAMPLES), database=None)
@given(
    st.sampled_from(["toy", "flashes"]),
    st.sampled_from([PUSH, REPLAY]),
    _some("sfreq", "rename", "channels", "device", "path", "speed")
    | _some("step", "labels", "marker_offset", "confidence", "frequencies", "participant"),
    st.lists(_some("text", "time", "duration") | _some("seq", "span", "symbol", "ref"), max_size=4),
)
def test_nearly_valid_requests_and_messages_never_crash_a_session(
    server, model, source, changes, messages
):
    """Schemathesis seldom gets past the model's name, and doesn't speak WebSocket."""
    own = {key: value for key, value in changes.items() if key in Settings.model_fields}
    source = source | {key: value for key, value in changes.items() if key not in own}
    body = json.dumps({"model": model, "source": source, "adapt": "ftrl", **own})
    with Api(server.url) as api:
        response = api.post("/sessions", content=body, headers={"content-type": "application/json"})
        assert response.status_code in (201, 400, 404, 422), response.text
        if response.status_code != 201:
            return
        session = f"/sessions/{response.json()['id']}"
        if source["type"] == "push":
            with api.socket(f"{session}/samples") as socket:
                for message in messages:
                    socket.send(frame(0.6))
                    marker = {"type": "marker", "text": "row1"}
                    feedback = {"type": "feedback", "label": "left"}
                    is_marker = message.keys() <= {"text", "time", "duration"}
                    socket.send(json.dumps((marker if is_marker else feedback) | message))
                assert ask(socket, type="clock")["status"] == 200
        assert "Internal error" not in api.get(session).json()["message"]
        api.delete(session)
