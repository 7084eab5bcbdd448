"""The Unity sample, compiled by Mono against stand-ins for Unity's classes, with a real server."""

import shutil
import subprocess
from pathlib import Path

import pytest

from tests.headset.playback import await_line

SOURCES = [
    Path(__file__).parents[3] / "examples" / "unity" / "BciInput.cs",
    Path(__file__).with_name("UnityHost.cs"),
]


@pytest.mark.skipif(not shutil.which("mcs"), reason="Mono's compiler wasn't found")
def test_the_unity_sample_hears_commands_switches_and_the_level(server, api, tmp_path):
    program, libraries = tmp_path / "game.exe", "-r:System.Net.Http,System.Runtime.Serialization"
    subprocess.run(["mcs", "-warnaserror", libraries, f"-out:{program}", *SOURCES], check=True)
    session = api.start(id="unity")
    feed = server.manager.get("unity").feed

    def publish(kind, **fields):
        feed.publish({"type": kind, "seq": 0, **fields})

    publish("command", label="before the game began")
    command = ["mono", program, server.url, "unity"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, encoding="utf-8") as game:
        try:
            assert [game.stdout.readline() for _ in range(2)] == ["away\n", "level\n"]
            publish("command", label="left")
            publish("switch", name="clench")
            publish("switch", name="blink")
            publish("prediction", label="left", probabilities={"left hand": 1.0}, marker=None)
            publish("level", value=0.75)
            heard = [game.stdout.readline().strip() for _ in range(3)]
            assert heard == ["pressed left", "pressed clench", "level 75"]
            publish("level", value=None)
            assert game.stdout.readline() == "level\n"
            api.delete(session)
            await_line(game, "away")
        finally:
            game.kill()
