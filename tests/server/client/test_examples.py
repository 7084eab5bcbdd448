"""The examples run as they stand."""

import ast
import asyncio
import re
import runpy
import shutil
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from types import SimpleNamespace

import pytest

from tests.server.support import amplifier
from tests.servers import in_thread, until

EXAMPLES = Path(__file__).parents[3] / "examples"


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


def command(server, label):
    (session,) = server.manager.sessions
    session.feed.publish({"type": "command", "seq": session.seq, "label": label})


def test_commands(models, name, capsys):
    with ThreadPoolExecutor() as pool, amplifier(name), in_thread(models=[models]) as server:
        running = pool.submit(example("commands.py"), name, "toy", server.url)
        until(lambda: running.done() or any(s.feed.listeners for s in server.manager.sessions))
        command(server, "home")
        server.manager.sessions[0].end("finished", "The test is over.")
        running.result()
        assert "Go home!" in capsys.readouterr().out
        assert not server.manager.sessions


def test_a_trial_takes_ten_lines_of_bare_python_3_8(api, name):
    script = EXAMPLES / "trial.py"
    ast.parse(script.read_text(), feature_version=(3, 8))
    assert len(list(filter(None, script.read_text().splitlines()))) <= 10
    with amplifier(name):
        session = api.start({"type": "lsl", "name": name})
        bare = [sys.executable, "-I", "-S", script, session.split("/")[-1], "left", api.url]
        printed = subprocess.run(bare, capture_output=True, text=True, check=True).stdout
    (decision,) = [e for e in api.get(f"{session}/events").json() if e["type"] == "decision"]
    assert printed.startswith("Now: left\nDecoded: ")
    assert printed.endswith(f"(best guess: {decision['best']})\n")


@pytest.fixture
def site(models, name):
    """A browser, the examples on an origin of their own, and a server that allows it."""
    if not shutil.which("chromium"):
        pytest.skip("no Chromium was found")
    from playwright.sync_api import expect, sync_playwright

    handler = partial(SimpleHTTPRequestHandler, directory=EXAMPLES)
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as files, ExitStack() as stack:
        threading.Thread(target=files.serve_forever).start()
        stack.callback(files.shutdown)
        origin = f"http://127.0.0.1:{files.server_port}"
        server = stack.enter_context(in_thread(models=[models], allow_origins=[origin]))
        stack.enter_context(amplifier(name))
        chromium = stack.enter_context(sync_playwright()).chromium
        page = chromium.launch(executable_path=shutil.which("chromium")).new_page()
        expect.set_options(timeout=60e3)
        yield SimpleNamespace(origin=origin, server=server, page=page, expect=expect)


def test_browser(site, name):
    site.page.goto(f"{site.origin}/browser.html?stream={name}&model=toy&server={site.server.url}")
    site.expect(site.page.locator("output")).to_have_text(re.compile(r"\d+: (left|right)"))
