"""Schemathesis against the OpenAPI schema of a running `bci serve`."""

import os
import subprocess
import sys
from pathlib import Path

from tests.server.support import Api, frame
from tests.servers import as_process

EXAMPLES = os.environ.get("BCI_SCHEMA_EXAMPLES", "4")
CHECKS = "not_a_server_error,status_code_conformance,response_schema_conformance"


def test_no_request_gives_a_500_a_hang_or_an_undocumented_answer(models, tmp_path, name):
    # An LSL session of its own, so that a generated request can't take another test's stream.
    lsl = Path(os.environ["LSLAPICFG"]).read_text(encoding="utf-8")
    alone = tmp_path / "lsl_api.cfg"
    alone.write_text(lsl.replace("[lab]", f"[lab]\nSessionID = {name}"), encoding="utf-8")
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
