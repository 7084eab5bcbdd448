from urllib.parse import urlsplit
from uuid import uuid4

import pytest
from playwright.sync_api import expect

from tests.console.rig import CHROMIUM, chromium
from tests.servers import in_thread

expect.set_options(timeout=60_000)


@pytest.fixture(scope="module")
def browser():
    if not CHROMIUM:
        pytest.skip("no Chromium on PATH or in BCI_CHROMIUM")
    with chromium() as browser:
        yield browser


@pytest.fixture
def server(tmp_path):
    with in_thread(recordings=tmp_path) as server:
        yield server


@pytest.fixture
def page(browser):
    """Fails the test on any script's error, missing file, or request that leaves this computer."""
    with browser.new_context(viewport={"width": 800, "height": 500}) as context:
        context.set_default_timeout(60_000)
        page = context.new_page()
        page.errors, page.sent, page.questions, page.agrees, hosts = [], [], [], True, set()

        def note(line):
            # The browser logs each refusal and lost connection too, and the page must handle those.
            handled = "/api/" in line.text + line.location["url"] or "net::ERR_" in line.text
            if line.type == "error" and (not handled or "status of 500" in line.text):
                page.errors.append(f"{line.text} {line.location['url']}")

        def answer(dialog):
            page.questions.append(dialog.message)
            dialog.accept() if page.agrees else dialog.dismiss()

        page.on("console", note)
        page.on("pageerror", lambda error: page.errors.append(error))
        page.on("request", lambda request: hosts.add(urlsplit(request.url).hostname))
        page.on("dialog", answer)
        page.on("websocket", lambda ws: ws.on("framesent", lambda text: page.sent.append(text)))
        yield page
    assert page.errors == []
    assert hosts - {None} == {"127.0.0.1"}


@pytest.fixture
def name():
    return f"amp-{uuid4().hex[:8]}"
