"""An open console goes on when its server is restarted."""

from urllib.parse import urlsplit

from playwright.sync_api import expect

from tests.server.support import REPLAY, Api, write_csv
from tests.servers import as_process
from tests.toy import toy_model


def test_an_open_console_shows_eeg_and_predictions_again_after_a_restart(browser, tmp_path):
    write_csv(tmp_path / "noise.csv", 10)
    (tmp_path / "toy.onnx").write_bytes(toy_model())
    with browser.new_page() as page:
        with as_process("--recordings", tmp_path) as first, Api(first.url) as api:
            api.start(REPLAY | {"speed": 1, "loop": True}, id="game", resume=True)
            link = first.log.partition("Open the console at ")[2].split()[0]
            with page.expect_websocket(lambda socket: "/monitor" in socket.url, timeout=60_000):
                page.goto(link)
            first.process.terminate()
            first.process.wait()
        frames = []
        page.on("websocket", lambda socket: socket.on("framereceived", lambda f: frames.append(f)))
        with as_process("--recordings", tmp_path, "--port", urlsplit(first.url).port):
            expect(page.locator("[data-id=log]")).to_contain_text("after a restart")
            for _ in range(600):
                if seen := all(any(f'"{k}"' in f for f in frames) for k in ("eeg", "prediction")):
                    break
                page.wait_for_timeout(100)
            assert seen
