"""The console in a real browser, against a real server and real LSL."""

import json
import re
import statistics
import sys
from urllib.parse import urlsplit
from uuid import uuid4

import pytest
import pyxdf
from playwright.sync_api import expect

from bci_server.client import Client
from tests.console.rig import CHROMIUM, chromium
from tests.files.helpers import make_raw, save
from tests.lsl.simulated import amplifier
from tests.servers import in_thread

pytestmark = pytest.mark.skipif(not CHROMIUM, reason="no Chromium on PATH or in BCI_CHROMIUM")
expect.set_options(timeout=60_000)

MARKUP = "<img src=x onerror=alert(1)>"
NOTE_DRAWS = """
window.draws = [];
window.bounds = [];
new MutationObserver(() => {
  if (!document.querySelector(".lit")) return;
  draws.push(document.timeline.currentTime);
  bounds.push(Number(document.querySelector("[data-id=clock]").textContent.match(/[0-9.]+/)));
}).observe(document.querySelector(".grid"), {subtree: true, attributes: true});
"""


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture
def server(tmp_path):
    with in_thread(recordings=tmp_path) as server:
        yield server


@pytest.fixture
def page(browser, server):
    """Fails the test on any console error, or any request that leaves the server."""
    with browser.new_page() as page:
        page.set_default_timeout(60_000)
        page.errors, page.sent, hosts = [], [], set()
        page.on("console", lambda line: line.type == "error" and page.errors.append(line.text))
        page.on("pageerror", lambda error: page.errors.append(error))
        page.on("request", lambda request: hosts.add(urlsplit(request.url).hostname))
        page.on("dialog", lambda dialog: dialog.accept())
        page.on("websocket", lambda ws: ws.on("framesent", lambda text: page.sent.append(text)))
        yield page
    assert page.errors == []
    assert hosts == {"127.0.0.1"}


@pytest.fixture
def name():
    return f"amp-{uuid4().hex[:8]}"


def part(page, name):
    return page.locator(f"[data-id={name}]")


def press(page, name):
    page.get_by_role("button", name=name, exact=True).click()


def markers(page):
    return [message for message in map(json.loads, page.sent) if message["type"] == "marker"]


def open_task(page, server, name, model, **settings):
    with Client(server.url) as client:
        client.start(model, name, adapt="ftrl", **settings)
    page.goto(server.url)
    page.get_by_role("link", name="task").click()


def test_set_up_watch_record_lose_the_stream_and_regain_it(page, server, name, tmp_path):
    name += MARKUP
    with amplifier(name):
        page.goto(server.url)
        page.get_by_role("radio", name=name).check()
        expect(page.get_by_role("radio", name="p300")).to_have_accessible_name(
            re.compile("non-commercial")
        )
        expect(part(page, "fit")).to_have_attribute("data-tone", re.compile("good|degraded"))
        page.get_by_role("button", name="Start session").press("Enter")
        expect(part(page, "label")).to_have_text(re.compile("left|right"))
        expect(part(page, "title")).to_contain_text(name)
        expect(part(page, "latency")).to_contain_text("ms")

        press(page, "Start recording")
        press(page, "Pause")
        press(page, "Resume")
        press(page, "Reset")
        page.get_by_label("Profile name").fill("me")
        press(page, "Save")
        expect(part(page, "log")).to_contain_text("Saved profile 'me'")
        with Client(server.url) as client:
            session = client.request("GET", "/sessions")[0]["id"]
            client.mark(session, MARKUP, time=0)
        expect(part(page, "log")).to_contain_text(f"Marker '{MARKUP}'")
        press(page, "Stop recording")
        expect(part(page, "log")).to_contain_text(".xdf'.")

    expect(part(page, "stopped")).to_contain_text("Data has stopped")
    frozen = part(page, "eeg").evaluate("canvas => canvas.toDataURL()")
    with amplifier(name):
        expect(part(page, "state")).to_have_text("running")
        expect(part(page, "stopped")).to_be_hidden()
        while part(page, "eeg").evaluate("canvas => canvas.toDataURL()") == frozen:
            page.wait_for_timeout(100)
        assert page.locator("main img, nav img").count() == 0
        press(page, "End session")
        expect(page.get_by_role("heading", name="New session")).to_be_visible()
    (recording,) = tmp_path.glob("*.xdf")
    assert pyxdf.load_xdf(recording)[0]


def test_channels_can_be_named_and_a_recording_played(page, server, tmp_path):
    save(make_raw(3, ch_names=("1", "2", "3")), tmp_path / "numbers.edf")
    page.goto(server.url)
    page.get_by_role("radio", name="numbers.edf").check()
    expect(part(page, "fit")).to_have_attribute("data-tone", "bad")
    page.get_by_label("Channel names").fill("C3, Cz, C4")
    page.get_by_label("Channel names").blur()
    expect(part(page, "fit")).to_contain_text("interpolated")
    press(page, "Start session")
    expect(part(page, "stopped")).to_contain_text("Finished")
    expect(part(page, "quality")).to_have_text("degraded")


def test_it_reconnects_with_nothing_lost_or_doubled(page, server, name):
    page.add_init_script(
        "window.sockets = []; window.WebSocket = class extends WebSocket {"
        " constructor(url) { super(url); sockets.push(this); } };"
    )
    with amplifier(name), Client(server.url) as client:
        session = client.start("motor-imagery", name)
        page.goto(server.url)
        expect(part(page, "label")).to_have_text(re.compile("left|right"))
        client.mark(session, "before", time=0)
        expect(part(page, "log")).to_contain_text("'before'")
        page.evaluate("sockets.forEach(socket => socket.close(3000))")
        client.mark(session, "meanwhile", time=0)
        expect(part(page, "stopped")).to_contain_text("No connection")
        expect(part(page, "log")).to_contain_text("'meanwhile'")
        expect(part(page, "stopped")).to_be_hidden()
        assert part(page, "log").inner_text().count("'before'") == 1


def test_the_token_is_asked_for(page):
    with in_thread(token="a-token-of-some-length") as guarded:
        page.goto(guarded.url)
        page.get_by_label("Token", exact=True).fill("a-token-of-some-length")
        press(page, "Connect")
        expect(page.get_by_role("radio", name="motor-imagery")).to_be_checked()
        expect(part(page, "search")).to_be_enabled()
    assert "401" in page.errors.pop()


def test_the_cued_task_labels_its_trials(page, server, name):
    with amplifier(name):
        open_task(page, server, name, "motor-imagery")
        page.get_by_label("Trials").fill("2")
        press(page, "Start")
        expect(part(page, "bar")).to_have_attribute("style", re.compile("scaleX"))
        expect(part(page, "progress")).to_contain_text("of 2 trials")
        assert sorted(m["text"] for m in markers(page)) == ["left", "rest", "rest", "right"]
        page.get_by_role("link", name="Live view").click()
        expect(part(page, "frozen")).to_contain_text("%")


def test_the_speller_warns_copies_and_spells_freely(page, server, name):
    with amplifier(name):
        open_task(page, server, name, "p300", speller={"rounds": 2, "threshold": 1})
        page.get_by_label("Text to copy").fill("h")
        press(page, "Start")
        expect(part(page, "warning")).to_contain_text("photosensitive")
        press(page, "Cancel")
        assert not markers(page)

        press(page, "Start")
        press(page, "Start flashing")
        expect(part(page, "progress")).to_contain_text("of 1 symbols")
        texts = [marker["text"] for marker in markers(page)]
        assert (texts[0], len(texts)) == ("select", 25)
        assert {text for text in texts if text.startswith("target")} == {
            "target/row2",
            "target/col2",
        }

        page.sent.clear()
        page.get_by_label("Text to copy").fill("")
        press(page, "Start")
        press(page, "Start flashing")
        expect(part(page, "progress")).to_contain_text("Look at")
        expect(part(page, "typed")).to_have_text(re.compile("^.+$"))
        page.keyboard.press("Escape")
        expect(part(page, "progress")).to_have_text("Stopped.")
        assert all(re.fullmatch(r"select|(row|col)\d", m["text"]) for m in markers(page))


@pytest.mark.skipif(sys.platform != "linux", reason="only there do Chromium and LSL share a clock")
def test_flashes_are_stamped_with_the_frame_that_draws_them(page, server, name):
    """Run with -s to see the errors."""
    devtools = page.context.new_cdp_session(page)
    devtools.send("Performance.enable")
    with amplifier(name):
        open_task(page, server, name, "p300", speller={"rounds": 3, "threshold": 1})
        page.get_by_label("Text to copy").fill("A")
        page.evaluate(NOTE_DRAWS)
        press(page, "Start")
        press(page, "Start flashing")
        expect(part(page, "progress")).to_contain_text("of 1 symbols")
    metrics = devtools.send("Performance.getMetrics")["metrics"]
    (origin,) = (metric["value"] for metric in metrics if metric["name"] == "NavigationStart")
    stamps = [1000 * (m["time"] - origin) for m in markers(page) if m["text"] != "select"]
    frames = page.evaluate("draws")
    errors = [abs(stamp - frame) for stamp, frame in zip(stamps, frames, strict=True)]
    print(
        f"{len(errors)} flashes: median {statistics.median(errors):.2f}, max {max(errors):.2f} ms"
    )
    # No error may exceed the bound that the page itself showed, give or take its timer's grain.
    assert len(errors) == 36
    assert max(errors) <= page.evaluate("Math.max(...bounds)") + 0.5
