"""The console's screens in a real browser, against a real server and real LSL."""

import re
from urllib.parse import urlsplit

import psutil
import pyxdf
from playwright.sync_api import expect

from bci_server.client import Client
from bci_server.diagnostics.checkup import REMEDIES
from bci_server.sources.lsl.library import pylsl
from tests.console.rig import (
    check_accessibility,
    check_layout,
    figure,
    go_to,
    join,
    press,
    press_by_keyboard,
    sign_in,
)
from tests.recordings.helpers import make_raw, save
from tests.server.sessions.test_tasks import perform
from tests.server.support import Api
from tests.servers import as_process, in_thread
from tests.sources.simulated import amplifier
from tests.toy import toy_model

MARKUP = "<img src=x onerror=alert(1)>"
TOKEN = "a-token-of-some-length"
PHONE = {"width": 360, "height": 640}


def test_set_up_check_watch_lose_the_stream_regain_it_and_end(page, server, name, tmp_path):
    name += MARKUP
    banners, log = page.locator(".banners"), page.get_by_role("list", name="Events")
    page.set_viewport_size({"width": 1366, "height": 680})
    with amplifier(name, "unicorn"):
        page.goto(server.console_link)
        page.get_by_role("radio", name=name).check()
        expect(page.get_by_role("radio", name=re.compile("^p300 non-commercial"))).to_be_visible()
        expect(page.locator(".verdict")).to_have_attribute("data-tone", "good")
        start = page.get_by_role("button", name="Start session")
        expect(start).to_be_in_viewport(ratio=1)
        check_accessibility(page)
        page.set_viewport_size(PHONE)
        page.get_by_label("Record the whole session").check()
        page.get_by_label("Participant code").fill("O'Brien")
        start.press("Enter")
        expect(page.locator(".problem")).to_contain_text("Participant code")
        assert not re.search(r"[\\^`]", page.locator(".problem").inner_text())
        check_layout(page)
        page.get_by_label("Participant code").fill("P 01")
        start.press("Enter")

        expect(page.locator(".verdict")).to_have_text("All 8 electrodes look good.")
        expect(page.locator(".verdict")).to_be_in_viewport()
        check_layout(page)
        expect(page.get_by_role("row", name="PO7")).to_contain_text(re.compile(r"\d µV.*\d µV"))
        expect(page.get_by_role("timer")).to_have_accessible_name(re.compile("P-01_"))
        check_accessibility(page)
        press_by_keyboard(page, "Continue")
        expect(page.locator(".reading")).to_have_text(re.compile("left|right"))
        expect(figure(page, "Signal")).to_have_text("good")
        expect(figure(page, "Latency")).to_contain_text("ms")
        expect(page.get_by_role("navigation", name="Sessions")).to_contain_text(name)
        press(page, "Pause")
        press(page, "Resume")
        with Client(server.url) as client:
            session = client.request("GET", "/sessions")[0]["id"]
            client.mark(session, MARKUP, time=0)
        expect(page.locator(".identity")).to_have_text(f"Session {session}")
        expect(log).to_contain_text(f"Marker '{MARKUP}'")
        check_layout(page)
        page.emulate_media(color_scheme="dark")
        check_accessibility(page)

    expect(banners).to_contain_text("Data has stopped")
    expect(banners).to_contain_text(server.manager.get(session).message)
    eeg = page.get_by_role("img", name="Scrolling EEG")
    frozen = eeg.evaluate("canvas => canvas.toDataURL()")
    with amplifier(name, "unicorn"):
        expect(page.locator(".state")).to_have_text("running")
        expect(banners).to_be_empty()
        while eeg.evaluate("canvas => canvas.toDataURL()") == frozen:
            page.wait_for_timeout(100)
        assert page.locator("main img, nav img").count() == 0
        press_by_keyboard(page, "End session")
        report = page.frame_locator("iframe").locator("body")
        expect(report).to_contain_text("P-01_")
    expect(figure(report, "Samples lost")).to_have_text(re.compile(r"^(?!0\.0)[\d.]+%[1-9]\d* gap"))
    check_accessibility(page)
    (recording,) = tmp_path.glob("P-01_*.xdf")
    assert pyxdf.load_xdf(recording)[0]


def test_names_are_checked_and_remembered_and_a_flat_electrode_gets_advice(page, server, tmp_path):
    raw = make_raw(8, ch_names=("1", "2", "3", "4"))
    save(raw.apply_function(lambda signal: 0 * signal, picks=["3"]), tmp_path / "numbers.edf")
    page.goto(server.console_link)
    page.get_by_role("radio", name="numbers.edf").check()
    expect(page.locator(".verdict")).to_contain_text("“Channel names”")
    assert not re.search("--|`", page.locator("main").inner_text())
    page.get_by_label("Channel names").fill("C3, Cz, C4, P07")
    page.get_by_label("Channel names").blur()
    expect(page.locator(".warnings")).to_contain_text("PO7")
    page.reload()
    page.get_by_role("radio", name="numbers.edf").check()
    expect(page.locator(".verdict")).to_contain_text("suits the model")
    press(page, "Start session")
    go_to(page, "Electrodes")
    expect(page.get_by_role("link", name="task")).to_have_count(0)
    expect(page.get_by_role("row", name="C4")).to_contain_text(REMEDIES["flat"])
    expect(page.locator(".banners")).to_have_text("The replay has finished.")

    # The button still works after a press that the server didn't answer.
    page.route("**/api/**", lambda route: route.abort())
    press(page, "Show report")
    expect(page.locator(".problem")).to_contain_text("doesn't answer")
    page.unroute("**/api/**")
    press(page, "Show report")
    expect(figure(page, "Length")).to_have_text(re.compile("0:0[78]"))


def test_a_stream_with_no_names_starts_with_no_model(page, server, name):
    outlet = pylsl().StreamOutlet(pylsl().StreamInfo(name, "EEG", 3, 250, "float32", name))
    page.goto(server.url)
    page.get_by_role("radio", name=name).check()
    expect(page.locator(".verdict")).to_contain_text("3 unlabelled channels")
    page.get_by_role("radio", name="No model").check()
    press(page, "Start session")
    expect(page.locator(".banners")).to_contain_text(re.compile("No data yet|Data has stopped"))
    del outlet


def test_a_sessions_score_is_its_own_and_covers_what_no_page_saw(page, tmp_path):
    (tmp_path / "toy.onnx").write_bytes(toy_model())
    cues, panel = ["left", "right"] * 10, page.locator(".adaptation")
    # So short a history that the page can't have counted the trials itself.
    with (
        in_thread(models=[tmp_path], limits={"history_bytes": 2000}) as server,
        Api(server.url) as api,
    ):
        earlier = api.start(adapt="ftrl", save_profile="me")
        perform(api, earlier, cues * 3)
        api.delete(earlier)
        session = api.start(adapt="ftrl", profile="me")
        api.post(f"{session}/adaptation/pause")
        perform(api, session, cues, wrong=range(1, 20))
        assert api.get(session).json()["adaptation"]["frozen"] > 0.7
        page.goto(server.url + session.replace("/sessions", "/#/session"))
        expect(panel).to_contain_text("1 of 20 trials right")
        assert "%" not in panel.inner_text()
        press(page, "End session")
        expect(figure(page, "Trials right")).to_have_text("1 of 20")
        expect(figure(page, "Length")).to_have_text("1:40")


def test_the_console_says_when_the_server_freezes_and_a_script_is_not_left_waiting(page):
    script = """async () => {
      const {Client} = await import("./client.js");
      const client = new Client({timeout: 1000, heartbeat: 100});
      window.session = await client.join();
      window.beats = [];
      session.on("heartbeat", (beat) => beats.push(beat));
    }"""
    outcome = "promise => promise.then(() => 'answered', ({status}) => status)"
    with as_process() as server, Api(server.url) as api:
        session = api.start(model="motor-imagery")
        page.goto(server.url + session.replace("/sessions", "/#/session"))
        page.evaluate(script)
        page.wait_for_function("() => beats.length >= 3")
        assert {"state", "signal_age", "worn"} <= page.evaluate("beats[0]").keys()
        # No samples come, so this call rightly lasts longer than the timeout.
        page.evaluate(f"() => void (window.deciding = ({outcome})(session.decide({{within: 60}})))")

        process = psutil.Process(server.process.pid)
        process.suspend()
        assert page.evaluate("deciding") == 0
        assert page.evaluate(f"({outcome})(session.refresh())") == 0
        page.wait_for_function("() => session.state === 'connecting'")
        expect(page.locator(".banners")).to_contain_text("No connection")
        page.evaluate("beats.length = 0")
        process.resume()
        page.wait_for_function("() => beats.length >= 3")
        expect(page.locator(".banners")).not_to_contain_text("No connection")
        page.goto("about:blank")


def test_a_profile_is_shown_reset_and_never_dropped_or_replaced_unasked(page, server, name):
    log = page.get_by_role("list", name="Events")
    with amplifier(name, "unicorn"), Client(server.url) as client:
        sign_in(page, server)
        session = join(page, server, "motor-imagery", name, "live", adapt="ftrl")
        expect(page.locator(".reading")).to_have_text(re.compile("left|right"))
        client.decide(session, truth="left", within=3)
        expect(figure(page, "Windows")).not_to_have_text("0")
        expect(log).to_contain_text(re.compile("left|right"))
        press(page, "Reset")
        expect(log).not_to_contain_text(re.compile("left|right"))
        expect(figure(page, "As adapted")).not_to_contain_text("%")

        page.get_by_label("Profile name").fill("me")
        press(page, "Save")
        expect(log).to_contain_text("Saved profile 'me'")
        file = server.config.profiles / "me.npz"
        first, page.agrees = file.stat(), False
        with page.expect_event("dialog"):
            press(page, "Save")
        assert "Replace it?" in page.questions[-1]
        assert file.stat().st_ino == first.st_ino
        page.agrees = True
        press(page, "Save")
        expect(log.get_by_text("Saved profile 'me'")).to_have_count(2)

        go_to(page, "New session")
        page.get_by_label("Saved profile").select_option("me")
        page.get_by_role("radio", name=re.compile("^ssvep")).check()
        expect(page.locator(".warnings")).to_contain_text("'me' is for another model")
        page.get_by_role("radio", name=re.compile("^motor-imagery")).check()
        press(page, "Start session")
        expect(page.locator(".identity")).to_contain_text("Profile me")


def test_a_session_with_new_settings_goes_on_with_the_profile(page, server, name):
    with amplifier(name, "unicorn"):
        sign_in(page, server)
        first = join(page, server, None, name, "live", save_profile=name)
        expect(figure(page, "Signal")).to_have_text("good")
        go_to(page, "Switches")
        press(page, "Start finding them")
        page.wait_for_url(lambda url: first not in url)
        (second,) = server.manager.sessions
        assert second.request.profile == second.request.save_profile == name
        assert second.profile.autosave.digest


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


def test_it_goes_on_through_a_lost_connection_and_a_restart(page, tmp_path, name):
    page.add_init_script(
        "window.sockets = []; window.WebSocket = class extends WebSocket {"
        " constructor(url) { super(url); sockets.push(this); } };"
    )
    banners, log = page.locator(".banners"), page.get_by_role("list", name="Events")
    sent, folders = [], {"recordings": tmp_path, "profiles": tmp_path / "profiles"}
    page.on("request", lambda request: sent.append(f"{request.url} {request.headers}"))
    with amplifier(name, "unicorn"):
        with in_thread(**folders) as first, Client(first.url) as client:
            sign_in(page, first)
            join(page, first, "motor-imagery", name, "live", id="game", resume=True)
            expect(page.locator(".reading")).to_have_text(re.compile("left|right"))
            expect(page.get_by_role("navigation", name="Sessions")).to_contain_text("game")
            client.mark("game", "before", time=0)
            expect(log).to_contain_text("'before'")
            page.evaluate("sockets.forEach(socket => socket.close(3000))")
            client.mark("game", "meanwhile", time=0)
            expect(log).to_contain_text("'meanwhile'")
            assert log.inner_text().count("'before'") == 1
        expect(banners).to_contain_text("No connection")
        frames = []
        page.on("websocket", lambda ws: ws.on("framereceived", lambda text: frames.append(text)))
        with in_thread(**folders, port=urlsplit(first.url).port):
            expect(log).to_contain_text("after a restart")
            while not all(any(f'"{kind}"' in f for f in frames) for kind in ("eeg", "prediction")):
                page.wait_for_timeout(100)
            go_to(page, "Recordings")  # The link still opens them.
            expect(page.locator("main")).to_contain_text("None yet")
    token = first.console_link.partition("=")[2]
    assert not [request for request in sent if "/api/" in request and token in request]


def test_recordings_are_private_until_the_printed_link_is_pasted(page, server, tmp_path):
    save(make_raw(), tmp_path / "kept.edf")
    page.goto(server.url)
    expect(page.locator("main")).to_contain_text("Recordings and profiles are private")
    go_to(page, "Recordings")
    page.get_by_label("Link or token").fill(f"<{server.console_link}>")
    page.keyboard.press("Enter")
    expect(page.locator("main")).to_contain_text("kept.edf")
    page.reload()
    expect(page.locator("main")).to_contain_text("kept.edf")
    expect(page.get_by_role("link", name="Sign in")).to_have_count(0)


def test_a_wrong_token_is_refused_and_one_in_curly_quotes_accepted(page):
    with in_thread(token=TOKEN) as guarded:
        page.goto(guarded.url)
        expect(page.locator("main")).to_contain_text("printed when it started")
        for wrong in ("another-token", "tökén—"):
            page.reload()
            page.get_by_label("Link or token").fill(wrong)
            press(page, "Sign in")
            expect(page.locator("form").get_by_role("alert")).to_contain_text("didn't accept")
        check_accessibility(page)
        page.get_by_label("Link or token").fill(f" “{TOKEN}”\u200b")
        press(page, "Sign in")
        expect(page.get_by_role("radio", name=re.compile("^motor-imagery"))).to_be_checked()
        expect(page.locator("main")).to_contain_text("None yet")
        go_to(page, "Game")
        expect(page.locator("#news")).to_have_text("Choose how to steer.")
        page.goto("about:blank")
