"""`bci serve` as a process, and its TOML file."""

import os
import signal
import subprocess
import sys

import httpx
import psutil
import pytest
import pyxdf

from bci_server.errors import BciError
from bci_server.sessions.config import load_config
from tests.server.support import PATIENCE, Api, amplifier, receive
from tests.servers import as_process, in_thread


@pytest.mark.skipif(psutil.WINDOWS, reason="Windows can't send a child these signals")
@pytest.mark.parametrize("stop", ["SIGINT", "SIGTERM", "SIGHUP"])
def test_a_signal_closes_recordings_and_profiles_whole(stop, models, tmp_path, name):
    config = tmp_path / "server.toml"
    config.write_text(
        f"""models = ['{models}']
        [sessions.lab]
        model = "toy"
        source = {{ type = "lsl", name = "{name}" }}
        record = "run"
        profile = "ada"
        save_profile = "ada"
        """,
        encoding="utf-8",
    )
    folders = ["--recordings", tmp_path, "--profiles", tmp_path]
    with (
        amplifier(name),
        as_process("--config", config, *folders) as served,
        Api(served.url) as api,
        api.socket("/sessions/lab/events?since=0") as events,
    ):
        receive(events, type="prediction", seq=2)
        served.process.send_signal(signal.Signals[stop])
        closed = receive(events, state="closed")
        assert served.process.wait(PATIENCE) == 0
        assert "Traceback" not in served.log
        assert len(served.log.splitlines()) < 10

    eeg = next(s for s in pyxdf.load_xdf(tmp_path / "run.xdf")[0] if s["info"]["type"] == ["EEG"])
    assert int(eeg["footer"]["info"]["sample_count"][0]) == len(eeg["time_series"])
    assert len(eeg["time_series"]) >= 125 * (closed["seq"] + 1)
    with in_thread(models=[models], profiles=tmp_path) as server, Api(server.url) as api:
        api.start(profile="ada")


def test_a_busy_port_is_a_message(server):
    port = str(httpx.URL(server.url).port)
    command = [sys.executable, "-m", "bci_server", "serve", "--port", port]
    done = subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE)
    assert done.returncode == 1
    assert done.stderr.startswith(f"Error: Port {port} is already in use.")


def test_serving_lsl_imports_no_heavy_library(models, name):
    script = """if True:
        import sys
        from bci_server.api.server import Server
        from bci_server.client import Client
        from bci_server.sessions.config import ServerConfig
        with Server(ServerConfig(port=0, models=sys.argv[2:])) as server:
            with Client(server.url) as client:
                session = client.start("toy", {"type": "lsl", "name": sys.argv[1], "wait": True})
                next(client.predictions(session))
                client.request("GET", "/recordings")
        print({"mne", "torch", "scipy.special", "bci_training"} & set(sys.modules))
    """
    with amplifier(name):
        output = subprocess.check_output([sys.executable, "-c", script, name, models], text=True)
    assert output.strip() == "set()"


def test_the_file_gives_way_to_flags_and_anchors_its_paths(tmp_path):
    path = tmp_path / "server.toml"
    path.write_text('port = 9000\nrecordings = "eeg"\n[limits]\nsessions = 3', encoding="utf-16")
    config = load_config(path, port=9001, host=None)
    assert (config.port, config.host, config.limits.sessions) == (9001, "127.0.0.1", 3)
    assert config.recordings == tmp_path / "eeg"

    path.write_text("prot = 9000", encoding="utf-8")
    with pytest.raises(BciError, match="prot"):
        load_config(path)


def test_an_unattended_session_that_can_never_start_stops_the_server(models):
    sessions = {"lab": {"model": "nope", "source": {"type": "lsl"}}}
    with pytest.raises(BciError, match="'lab': No model 'nope'"), in_thread(sessions=sessions):
        pass
    sessions["lab"] |= {"model": "toy", "profile": "nobody"}
    with pytest.raises(BciError, match="nobody"), in_thread(sessions=sessions, models=[models]):
        pass


@pytest.mark.skipif(psutil.WINDOWS, reason="it needs a POSIX terminal")
def test_with_the_terminal_blocked_a_lost_amplifier_is_found_again(models, name):
    """Both we and liblsl log the loss."""
    terminal, its_end = os.openpty()
    command = [sys.executable, "-m", "bci_server", "serve", "--port", "0", "--models", models]
    with subprocess.Popen(command, stderr=its_end) as process:
        try:
            os.close(its_end)
            with open(terminal, closefd=False) as screen:
                url = next(line for line in screen if "Serving on" in line).split()[5]
            os.write(terminal, b"\x13")  # Ctrl-S
            with Api(url) as api:
                session = api.start({"type": "lsl", "name": name, "wait": True})
                with api.socket(f"{session}/events") as events:
                    for _ in range(2):
                        with amplifier(name):
                            receive(events, type="prediction")
                        receive(events, state="stalled")
        finally:
            process.kill()
            os.close(terminal)
