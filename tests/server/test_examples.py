"""The examples run as they stand."""

import asyncio
import re
import runpy
import shutil
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import pytest

from tests.server.support import amplifier
from tests.servers import in_thread, until

EXAMPLES = Path(__file__).parents[2] / "examples"


def example(name):
    return runpy.run_path(str(EXAMPLES / name))["main"]


def test_predictions(models, name, capsys):
    with ThreadPoolExecutor() as pool, amplifier(name), in_thread(models=[models]) as server:
        running = pool.submit(example("predictions.py"), name, "toy", server.url)
        until(lambda: running.done() or "%" in capsys.readouterr().out)
        assert not running.done(), running.exception()
        server.manager.sessions[0].end("finished", "The test is over.")
        running.result()
        assert not server.manager.sessions


def test_feedback(api, name, capsys):
    with amplifier(name, speed=10):
        asyncio.run(example("feedback.py")(name, "toy", api.url))
    assert "28 labels so far." in capsys.readouterr().out


def test_push(api, capsys):
    example("push.py")("toy", api.url)
    assert "'seq': 1" in capsys.readouterr().out


@pytest.mark.skipif(not shutil.which("chromium"), reason="no Chromium was found")
def test_browser(models, name):
    from playwright.sync_api import expect, sync_playwright

    handler = partial(SimpleHTTPRequestHandler, directory=EXAMPLES)
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as site, ExitStack() as stack:
        threading.Thread(target=site.serve_forever).start()
        stack.callback(site.shutdown)
        origin = f"http://127.0.0.1:{site.server_port}"
        server = stack.enter_context(in_thread(models=[models], allow_origins=[origin]))
        stack.enter_context(amplifier(name))
        chromium = stack.enter_context(sync_playwright()).chromium
        page = chromium.launch(executable_path=shutil.which("chromium")).new_page()

        page.goto(f"{origin}/browser.html?stream={name}&model=toy&server={server.url}")
        expect(page.locator("output")).to_have_text(re.compile(r"\d+: (left|right)"), timeout=60e3)
