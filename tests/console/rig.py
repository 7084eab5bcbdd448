"""A real browser that reaches nothing but this computer."""

import json
import os
import re
import shutil
import subprocess
import sys
from contextlib import contextmanager

from playwright.sync_api import sync_playwright

from tests.servers import until

CHROMIUM = os.environ.get("BCI_CHROMIUM") or next(
    filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None
)
OFFLINE = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-quic",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]


@contextmanager
def chromium():
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=CHROMIUM, args=OFFLINE)


def part(page, name):
    return page.locator(f"[data-id={name}]")


def press(page, name):
    page.get_by_role("button", name=name, exact=True).click()


def go_to(page, name):
    page.get_by_role("link", name=name, exact=True).click()


def markers(page):
    return [message for message in map(json.loads, page.sent) if message["type"] == "marker"]


@contextmanager
def demo(page, recordings, *arguments):
    """`bci demo` as a process, with its console open in the page."""
    log = recordings / "demo.log"
    command = [sys.executable, "-m", "bci_server", "demo", "--port", "0", "--no-browser"]
    command += ["--recordings", recordings, *arguments]
    with log.open("w") as out, subprocess.Popen(command, stdout=out, stderr=out) as process:

        def announced():
            assert process.poll() is None, log.read_text()
            return re.search(r"Console +(\S+)\n", log.read_text())

        try:
            page.goto(until(announced)[1])
            yield
            page.goto("about:blank")  # Else it would log the server's going as an error.
        finally:
            process.kill()
