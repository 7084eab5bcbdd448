"""The console's screens in a real browser, against a real server and real LSL."""

import re
import statistics
import sys

import pytest
import pyxdf
from playwright.sync_api import expect

from bci_server.client import Client
from bci_server.diagnostics.checkup import REMEDIES
from tests.console.rig import go_to, markers, part, press
from tests.recordings.helpers import make_raw, save
from tests.servers import in_thread
from tests.sources.simulated import amplifier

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


def open_view(page, server, name, model, view, **settings):
    with Client(server.url) as client:
        client.start(model, name, adapt=model and "ftrl", **settings)
    page.goto(server.console_link)
    go_to(page, view)


def test_set_up_check_watch_lose_the_stream_regain_it_and_end(page, server, name, tmp_path):
    name += MARKUP
    page.set_viewport_size({"width": 1366, "height": 680})
    with amplifier(name, "unicorn"):
        page.goto(server.console_link)
        page.get_by_role("radio", name=name).check()
        expect(page.get_by_role("radio", name=re.compile("^p300 non-commercial"))).to_be_visible()
        expect(page.get_by_role("radio", name="motor-imagery")).to_have_accessible_name(
            re.compile(r"of trials right")
        )
        expect(part(page, "fit")).to_have_attribute("data-tone", "good")
        expect(part(page, "start")).to_be_in_viewport(ratio=1)
        page.get_by_label("Participant code").fill("P 01")
        page.get_by_role("button", name="Start session").press("Enter")

        expect(part(page, "verdict")).to_have_text("All 8 electrodes look good.")
        expect(page.get_by_role("row", name="PO7")).to_contain_text(re.compile(r"\d µV.*\d µV"))
        expect(part(page, "timing")).to_contain_text("of samples lost")
        expect(part(page, "file")).to_contain_text("P-01_")
        go_to(page, "Continue")
        expect(part(page, "label")).to_have_text(re.compile("left|right"))
        expect(part(page, "quality")).to_have_text("good")
        expect(page.get_by_role("navigation", name="Sessions")).to_contain_text(name)
        expect(part(page, "latency")).to_contain_text("ms")
        press(page, "Pause")
        press(page, "Resume")
        press(page, "Reset")
        with Client(server.url) as client:
            session = client.request("GET", "/sessions")[0]["id"]
            client.mark(session, MARKUP, time=0)
        expect(part(page, "log")).to_contain_text(f"Marker '{MARKUP}'")

    expect(part(page, "stopped")).to_contain_text("Data has stopped")
    frozen = part(page, "eeg").evaluate("canvas => canvas.toDataURL()")
    with amplifier(name, "unicorn"):
        expect(part(page, "state")).to_have_text("running")
        expect(part(page, "stopped")).to_be_hidden()
        while part(page, "eeg").evaluate("canvas => canvas.toDataURL()") == frozen:
            page.wait_for_timeout(100)
        assert page.locator("main img, nav img").count() == 0
        press(page, "End session")
        expect(page.frame_locator("iframe").locator("body")).to_contain_text("P-01_")
    (recording,) = tmp_path.glob("P-01_*.xdf")
    assert pyxdf.load_xdf(recording)[0]


def test_a_flat_electrode_gets_the_servers_advice(page, server, tmp_path):
    raw = make_raw(30, ch_names=("U", "W", "X"))
    save(raw.apply_function(lambda signal: 0 * signal, picks=["X"]), tmp_path / "flat.edf")
    page.goto(server.console_link)
    page.get_by_role("radio", name="flat.edf").check()
    expect(part(page, "fit")).to_contain_text("“Renamed channels”")
    page.get_by_label("Renamed channels").fill("U=C3, W=Cz, X=C4")
    page.get_by_label("Renamed channels").blur()
    expect(part(page, "fit")).to_have_attribute("data-tone", "good")
    press(page, "Start session")
    page.get_by_role("link", name="Electrodes").click()
    expect(page.get_by_role("row", name="C4")).to_contain_text(REMEDIES["flat"])


def test_channel_names_are_remembered_and_a_replay_ends_calmly(page, server, tmp_path):
    save(make_raw(3, ch_names=("1", "2", "3")), tmp_path / "numbers.edf")
    page.goto(server.console_link)
    page.get_by_role("radio", name="numbers.edf").check()
    expect(part(page, "fit")).to_have_attribute("data-tone", "bad")
    assert "Channel names" in part(page, "fit").inner_text()
    assert not re.search("--|`", page.locator("main").inner_text())
    page.get_by_label("Channel names").fill("C3, Cz, C4")
    page.get_by_label("Channel names").blur()
    page.reload()
    page.get_by_role("radio", name="numbers.edf").check()
    expect(part(page, "fit")).to_contain_text("suits the model")
    press(page, "Start session")
    expect(part(page, "replay")).to_be_visible()
    expect(page.get_by_role("link", name="task")).to_have_count(0)
    expect(part(page, "stopped")).to_have_text("The replay has finished.")
    expect(part(page, "stopped")).to_have_attribute("data-tone", "calm")
    press(page, "Show report")
    expect(part(page, "totals")).to_contain_text("Usable windows")


def test_a_session_is_ended_only_when_its_polls_are_answered(page, server, tmp_path):
    save(make_raw(3), tmp_path / "short.edf")
    with Client(server.url) as client:
        session = client.start(None, {"type": "replay", "path": "short.edf"})
    held = []

    def hold_the_first(route):
        route.continue_() if held else held.append(route)

    page.route(f"**/sessions/{session}", hold_the_first)
    page.goto(f"{server.url}/#/session/{session}/live")
    press(page, "Show report")
    page.wait_for_timeout(300)
    with page.expect_response(lambda response: response.request == held[0].request) as answer:
        held[0].continue_()
    assert answer.value.status == 200
    expect(page).to_have_url(re.compile("#/report$"))


def test_a_profile_is_replaced_only_if_asked_and_listed_only_if_it_fits(page, server, name):
    with amplifier(name):
        open_view(page, server, name, "motor-imagery", "Live")
        expect(part(page, "label")).to_have_text(re.compile("left|right"))
        expect(part(page, "replay")).to_be_visible()  # With no device, it is `bci replay`'s stream.
        page.get_by_label("Profile name").fill("me")
        press(page, "Save")
        expect(part(page, "log")).to_contain_text("Saved profile 'me'")
        file = server.config.profiles / "me.npz"
        first, page.agrees = file.stat(), False
        with page.expect_event("dialog"):
            press(page, "Save")
        assert "Replace it?" in page.questions[0]
        assert file.stat().st_ino == first.st_ino
        page.agrees = True
        press(page, "Save")
        expect(part(page, "log").get_by_text("Saved profile 'me'")).to_have_count(2)
        assert ["status of 409" in page.errors.pop() for _ in range(2)] == [True, True]

        go_to(page, "New session")
        expect(page.locator("select[name=profile] option")).to_have_text(["none", "me"])
        page.get_by_role("radio", name="ssvep").check()
        expect(page.locator("select[name=profile] option")).to_have_text(["none"])


def test_own_classes_are_recorded_and_a_model_at_chance_says_so(page, server, name):
    """Training's own answer is stood in for, since ten trials would take a minute."""
    answer = {"model": "x", "accuracy": 0.5, "trials": 2, "chance": 0.5, "at_chance": True}
    page.route("**/api/v1/models", lambda route: (
        route.fulfill(json=answer) if route.request.method == "POST" else route.continue_()
    ))  # fmt: skip
    with amplifier(name, "unicorn"):
        open_view(page, server, name, None, "Cued task")
        page.get_by_label("Classes").fill("sing, sums")
        page.get_by_label("Trials").fill("2")
        page.get_by_label("Seconds each").fill("2")
        press(page, "Start")
        expect(part(page, "score")).to_have_text("2 trials recorded")
        cues = {(m["text"], m["duration"]) for m in markers(page) if m["text"] != "pause"}
        assert cues == {("sing", 2), ("sums", 2)}
        press(page, "Train and use a personal model")
        expect(part(page, "trained")).to_contain_text("no better than chance")
        expect(part(page, "use")).to_be_visible()


def test_revisions_and_backspaces_add_up_to_the_text(page, server):
    events = [{"type": "selection", "seq": n, "symbol": s} for n, s in enumerate("HO_AXYZ")]
    events[6]["response"] = False
    events += [{"type": "revision", "selection": n, "symbol": s} for n, s in ((1, "I"), (5, "<"))]
    page.goto(server.console_link)
    script = """async events => {
      const typed = new (await import("./js/typed.js")).Typed(true);
      events.forEach((event) => typed.hear(event));
      return typed.spans().map((span) => span.textContent).join("");
    }"""
    assert page.evaluate(script, events) == "HI A"


def test_it_reconnects_with_nothing_lost_or_doubled(page, server, name):
    page.add_init_script(
        "window.sockets = []; window.WebSocket = class extends WebSocket {"
        " constructor(url) { super(url); sockets.push(this); } };"
    )
    with amplifier(name), Client(server.url) as client:
        session = client.start("motor-imagery", name)
        page.goto(server.console_link)
        expect(part(page, "label")).to_have_text(re.compile("left|right"))
        client.mark(session, "before", time=0)
        expect(part(page, "log")).to_contain_text("'before'")
        page.evaluate("sockets.forEach(socket => socket.close(3000))")
        client.mark(session, "meanwhile", time=0)
        expect(part(page, "stopped")).to_contain_text("No connection")
        expect(part(page, "log")).to_contain_text("'meanwhile'")
        expect(part(page, "stopped")).to_be_hidden()
        assert part(page, "log").inner_text().count("'before'") == 1


def test_the_printed_link_opens_recordings_through_a_reload_and_a_restart(page, tmp_path):
    save(make_raw(), tmp_path / "kept.edf")
    sent, recordings = [], part(page, "recordings")
    page.on("request", lambda request: sent.append(f"{request.url} {request.headers}"))
    with in_thread(recordings=tmp_path) as first:
        page.goto(first.url)
        expect(recordings).to_contain_text("open the link")
        page.goto(first.console_link)
        expect(recordings).to_contain_text("kept.edf")
        assert "token" not in page.url
    with in_thread(recordings=tmp_path, port=int(first.url.rpartition(":")[2])):
        page.reload()
        expect(recordings).to_contain_text("kept.edf")
        page.goto("about:blank")
    token = first.console_link.partition("=")[2]
    assert not [request for request in sent if "/api/" in request and token in request]
    # The page may have been checking a source as the first server stopped.
    page.errors[:] = [error for error in page.errors if "ERR_CONNECTION" not in str(error)]


def test_the_token_is_asked_for(page):
    with in_thread(token="a-token-of-some-length") as guarded:
        page.goto(guarded.url)
        page.get_by_label("Token", exact=True).fill("a-token-of-some-length")
        press(page, "Connect")
        expect(page.get_by_role("radio", name="motor-imagery")).to_be_checked()
        expect(part(page, "recordings")).to_contain_text("None yet")
        page.goto("about:blank")  # Else it would log the server's going as an error.
    assert {"401" in error for error in page.errors} == {True}
    page.errors.clear()


@pytest.mark.skipif(sys.platform != "linux", reason="only there do Chromium and LSL share a clock")
def test_flashes_are_stamped_with_the_frame_that_draws_them(page, server, name):
    """Run with -s to see the errors."""
    devtools = page.context.new_cdp_session(page)
    devtools.send("Performance.enable")
    with amplifier(name, "unicorn"):
        open_view(page, server, name, "p300", "Speller task", speller={"rounds": 3, "threshold": 1})
        page.get_by_label("Text to copy").fill("A")
        page.evaluate(NOTE_DRAWS)
        press(page, "Start")
        press(page, "Start flashing")
        expect(part(page, "score")).to_contain_text("of 1 symbol")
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
