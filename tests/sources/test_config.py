"""liblsl's configuration, and doing without liblsl. No faulty file ever reaches liblsl."""

import json
import os
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from websockets.sync.client import connect

from bci_server.client import Client
from bci_server.errors import BciError
from bci_server.sources.lsl import config, library
from tests.servers import as_process, until
from tests.sources.outlets import outlet, unique
from tests.toy import head_like, predictions

SOUND = Path(os.environ["LSLAPICFG"]).read_text()
SCOPE = "ResolveScope = machine"
CAP = "FC3 FC4 C3 Cz C4 CP3 CP4 Pz".split()


@pytest.fixture
def read(tmp_path, monkeypatch):
    def read(content):
        path = tmp_path / "lsl.cfg"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        with monkeypatch.context() as patch:
            patch.setenv("LSLAPICFG", str(path))
            return config.read_config()

    return read


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (SOUND.encode("utf-8-sig"), "byte-order mark"),
        (SOUND.encode("utf-16"), "UTF-16"),
        (SOUND.encode("utf-16-le"), "UTF-16"),
        ("# local only\n" + SOUND, "line 1 is no comment"),
        (" ; local only\n" + SOUND, "first column"),
        (SOUND.replace("\n", "\r"), "carriage return"),
        (SOUND.replace("[multicast]", "[multicast"), "neither"),
        (SOUND.replace("[multicast]", "[Multicast]"), r"under \[multicast]"),
        (SOUND.replace(SCOPE, "ResolvScope = machine"), "Write ResolveScope"),
        (SOUND.replace(SCOPE, SCOPE + " ; local"), "only one of"),
        (SOUND.replace(SCOPE, "ResolveScope ="), "neither"),
        (SOUND.replace(SCOPE, f"{SCOPE}\n{SCOPE}"), "second time"),
        (SOUND.replace("= disable", "= off"), "only one of"),
        (SOUND.replace("Interfaces = {127.0.0.1}", "Interfaces = {localhost}"), "IP address"),
        (SOUND.replace("KnownPeers = {127.0.0.1}", "KnownPeers = 127.0.0.1"), "a list"),
        ("[log]\nlevel = -4\n", "-3 to 9"),
    ],
    ids=lambda value: value if len(value) < 30 else "",
)
def test_a_file_that_liblsl_would_ignore_is_refused(read, content, cause):
    with pytest.raises(BciError, match=cause):
        read(content)


def test_a_sound_file_keeps_its_meaning(read):
    settings = read(f"; café\n{SOUND}\n[tuning]\nTimeProbeCount = 4\n".replace("\n", "\r\n"))
    assert settings["multicast.ResolveScope"] == "machine"
    assert settings["tuning.TimeProbeCount"] == "4"
    assert read(config.as_text(settings)) == settings


def test_a_faulty_file_in_the_working_folder_stops_lsl_before_it_loads(tmp_path, monkeypatch):
    (tmp_path / "lsl_api.cfg").write_text("# local only")
    monkeypatch.setitem(sys.modules, "pylsl", SimpleNamespace())
    monkeypatch.delenv("LSLAPICFG")
    monkeypatch.chdir(tmp_path)
    with pytest.raises(BciError, match=r"lsl_api\.cfg.*line 1"):
        library.pylsl.__wrapped__()


def test_a_server_without_liblsl_decodes_replays_and_pushed_samples(tmp_path):
    (tmp_path / "pylsl.py").write_text("raise RuntimeError('LSL binary library not found')")
    noise = 20 * head_like(np.random.default_rng(0).standard_normal((len(CAP), 750))).T
    np.savetxt(tmp_path / "a.csv", noise, delimiter=",", header=",".join(CAP), comments="")
    paths = os.pathsep.join([str(tmp_path), *sys.path])
    with (
        as_process("--recordings", tmp_path, env=os.environ | {"PYTHONPATH": paths}) as server,
        Client(server.url) as client,
    ):
        replay = {"type": "replay", "path": "a.csv", "sfreq": 250, "speed": 0}
        assert len(predictions(client.events(client.start("motor-imagery", replay)))) == 5
        pushed = client.start("motor-imagery", {"type": "push", "sfreq": 250, "channels": CAP})
        with connect(f"ws{server.url[4:]}/api/v1/sessions/{pushed}/samples") as socket:
            socket.send(noise.astype("<f4").tobytes())
            until(lambda: client.request("GET", f"/sessions/{pushed}")["seq"] == 5)
        with pytest.raises(BciError, match=r"conda-forge liblsl.*PYLSL_LIB"):
            client.start("motor-imagery", {"type": "lsl"})


def test_the_listing_is_utf8_whatever_the_code_page():
    _sender = outlet(name := unique("脳波"))
    done = subprocess.run(
        [sys.executable, "-m", "bci_server", "streams", "--json", "--wait", "2"],
        env=os.environ | {"PYTHONIOENCODING": "cp1252"},
        capture_output=True,
        check=True,
    )
    assert name in [json.loads(line)["name"] for line in done.stdout.decode().splitlines()]
