"""A real browser that reaches nothing but this computer."""

import json
import os
import re
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from threading import Event

from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import sync_playwright

from bci_server.api.server import Server
from bci_server.client import Client
from bci_server.demo.volunteer import Volunteer
from bci_server.models import load_model
from bci_server.replay.outlet import Replay
from bci_server.sessions.config import ServerConfig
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
COUNT_WAKE_LOCKS = """
window.locks = 0;
if (isSecureContext) navigator.wakeLock.request = async () => (locks++, {release: () => locks--});
"""
BROKEN_WORDS = """() => {
  const texts = document.createTreeWalker(document.body, NodeFilter.SHOW_TEXT), broken = [];
  while (texts.nextNode()) {
    if (texts.currentNode.parentElement.closest(".unseen")) continue;
    for (const {0: word, index} of texts.currentNode.data.matchAll(/(?<=^| )[a-z]+(?=$| )/gi)) {
      const range = new Range();
      range.setStart(texts.currentNode, index);
      range.setEnd(texts.currentNode, index + word.length);
      if (new Set([...range.getClientRects()].map(({top}) => top)).size > 1) broken.push(word);
    }
  }
  return broken;
}"""


@contextmanager
def chromium():
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=CHROMIUM, args=OFFLINE)


def check_accessibility(page):
    options = {"iframes": False, "resultTypes": ["violations"]}
    found = Axe().run(page, options=options).response["violations"]
    assert not found, [(each["id"], [node["html"] for node in each["nodes"]]) for each in found]


def check_layout(page):
    """Nothing is wider than the window, and no word is broken across lines."""
    assert page.evaluate("document.documentElement.scrollWidth") == page.viewport_size["width"]
    assert not (broken := page.evaluate(BROKEN_WORDS)), broken


def join(page, server, model, stream, screen, **settings):
    """Starts a session, as another program would, and opens one of its screens."""
    with Client(server.url) as client:
        session = client.start(model, stream, **settings)
    page.goto(f"{server.url}/#/session/{session}/{screen}")
    page.get_by_role("heading", name=f"session {session}").wait_for()
    return session


def sign_in(page, server):
    page.goto(server.console_link)
    page.wait_for_url(lambda url: "#/" in url)


def start_cued(page, n_trials, seconds=2):
    page.get_by_label("Trials").fill(str(n_trials))
    page.get_by_label("Seconds each").fill(str(seconds))
    page.get_by_role("button", name="Start", exact=True).dblclick()


def figure(page, name):
    return page.locator(f"dt:text-is('{name}') + dd")


def press(page, name):
    page.get_by_role("button", name=name, exact=True).click()


def go_to(page, name):
    page.get_by_role("link", name=name, exact=True).click()


def press_by_keyboard(page, name):
    for _ in range(40):
        page.keyboard.press("Tab")
        if page.evaluate("document.activeElement.textContent") == name:
            return page.keyboard.press("Enter")
    raise AssertionError(f"Tab doesn't reach '{name}'.")


def markers(page):
    return [message for message in map(json.loads, page.sent) if message["type"] == "marker"]


@contextmanager
def person(model, folder, seed=0):
    """What `bci demo` runs, but in this process and with no session: a server, and its stream."""
    volunteer, stop = Volunteer(load_model(model).spec, seed), Event()
    config = ServerConfig(port=0, recordings=folder, profiles=folder / "profiles")
    with (
        Server(config, routers=[volunteer.router], resumes=False) as server,
        Replay(volunteer.layout, name=f"{volunteer.layout.name} {server.url}") as outlets,
        ThreadPoolExecutor(1) as sender,
    ):
        volunteer.join(server.manager, outlets)
        sender.submit(outlets.play, volunteer.live(), stop=stop)
        try:
            yield server, outlets.name
        finally:
            stop.set()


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
