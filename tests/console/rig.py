"""A real browser, and a simulated person on real LSL."""

import os
import shutil
import threading
from contextlib import contextmanager
from itertools import repeat

from playwright.sync_api import sync_playwright

from bci_server.simulator import Person
from bci_server.simulator.person import Scene
from bci_server.sources.lsl.outlet import Replay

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


@contextmanager
def amplifier(name, device=None, scenes=None):
    person, stop = Person(seed=0), threading.Event()
    items = person.live(scenes or repeat(Scene(1)))
    with Replay(person.layout, device, name=name) as replay:
        sender = threading.Thread(target=replay.play, args=(items,), kwargs={"stop": stop})
        sender.start()
        try:
            yield
        finally:
            stop.set()
            sender.join()
