"""The whole loop: page, simulated person, LSL, decoder, page. It claims no accuracy."""

import csv
import errno
import re
import statistics
import sys
from itertools import pairwise
from unittest.mock import Mock
from urllib.parse import quote

import pytest
import pyxdf
from playwright.sync_api import expect

from bci_server.client import Client
from bci_server.sessions.storage.recorder import Recorder
from tests.console.rig import (
    COUNT_WAKE_LOCKS,
    check_accessibility,
    check_layout,
    demo,
    figure,
    go_to,
    join,
    markers,
    person,
    press,
    press_by_keyboard,
    sign_in,
    start_cued,
)
from tests.server.support import Api
from tests.servers import until
from tests.sources.simulated import amplifier

LONG = 240_000  # Milliseconds, for a whole task.
NOTE_DRAWS = """
window.draws = [];
window.bounds = [];
new MutationObserver((changes) => {
  if (!changes.some(({target}) => target.className === "lit")) return;
  draws.push(document.timeline.currentTime);
  bounds.push(Number(document.querySelector(".clock").textContent.match(/[0-9.]{3,}/)));
}).observe(document.body, {subtree: true, attributes: true});
"""


def download(page, kind):
    with page.expect_download() as started:
        press(page, f"Download {kind}")
    return started.value.path()


def finish(page):
    """Waits for a task's end. If a starved server pauses it, it carries on as a user would."""
    file = page.get_by_role("link", name=".xdf")
    prompt = page.get_by_role("button", name=re.compile("Carry on|Start flashing"), disabled=False)
    while True:
        file.or_(prompt).first.wait_for(timeout=LONG)
        if file.is_visible():
            return
        prompt.evaluate_all("buttons => buttons[0]?.click()")


def test_a_cued_task_outlasts_a_reload_and_trains_a_model_after_a_restart(page, tmp_path):
    result, score, cue = page.locator(".result"), page.locator(".total"), page.locator(".cue")
    with person("motor-imagery", tmp_path) as (server, stream):
        sign_in(page, server)
        join(page, server, "motor-imagery", stream, "cued", evidence=True)
        start_cued(page, 10, seconds=4)  # Shorter trials hold one window, too few to train on.
        expect(page.locator(".answer")).to_have_text(re.compile("✓|✗"))
        expect(cue).to_have_text("+")
        assert page.evaluate("document.fullscreenElement.className") == "stage cued"
        page.reload()
        expect(result).to_contain_text("Paused")
        go_to(page, "Live")
        expect(page.locator(".banners")).to_contain_text("A task is under way")
        page.go_back()
        expect(score).to_contain_text(re.compile(r"of \d trials? right"))
        expect(page.get_by_role("button", name="Carry on")).to_be_enabled()
        press_by_keyboard(page, "Carry on")
        with page.context.new_page() as other:
            other.goto(page.url)
            expect(other.locator(".result")).to_contain_text("Under way in another tab")
            expect(other.get_by_role("button", name="Start", exact=True)).to_be_disabled()
            expect(other.get_by_role("button", name="Carry on")).to_be_disabled()
        train = page.get_by_role("button", name="Train and use")
        finish(page)
        expect(train).to_be_visible()
        headline = score.inner_text()
        right = int(re.fullmatch(r"(\d+) of 10 trials right", headline)[1])
        assert right >= 8
        page.reload()
        expect(score).to_have_text(headline)
        expect(train).to_be_visible()
        check_accessibility(page)
        press(page, "End session")
        expect(figure(page, "Task 1")).to_have_text(headline)

    with demo(page, tmp_path):
        go_to(page, "Recordings")
        page.get_by_label("Search").fill("cued task")
        check_accessibility(page)
        page.get_by_role("link", name=".xdf").click()
        expect(score).to_have_text(headline)
        expect(page.frame_locator("iframe").locator("body")).to_contain_text(f"{right} of 10")
        assert max(len(s["time_stamps"]) for s in pyxdf.load_xdf(download(page, "XDF"))[0]) > 5000
        rows = csv.DictReader(download(page, "CSV").read_text("utf-8-sig").splitlines())
        trials = {row["trial"]: row for row in rows if row["truth"]}.values()
        assert (len(trials), sum(row["best"] == row["truth"] for row in trials)) == (10, right)

        train.click()
        expect(page.get_by_role("radio", name="personal_")).to_be_checked()
        expect(page.locator(".launch")).to_contain_text("of 10 trials right")
        expect(page.locator(".verdict")).to_have_attribute("data-tone", "good")
        press(page, "Start session")
        go_to(page, "Cued task")
        start_cued(page, 10, seconds=4)
        finish(page)
        expect(score).to_have_text(re.compile("^(9|10) of 10 trials right"))


def test_motor_intent_is_cued_by_keyboard_and_the_game_is_linked(page, tmp_path):
    with person("motor-intent", tmp_path) as (server, stream):
        join(page, server, "motor-intent", stream, "live")
        press_by_keyboard(page, "Cued task")
        expect(page.get_by_label("Classes")).to_have_value("rest, imagery")
        expect(page.locator("form.panel")).to_contain_text("either hand")
        expect(page.get_by_role("button", name="Start", exact=True)).to_be_enabled()
        page.get_by_label("Trials").fill("10")
        press_by_keyboard(page, "Start")
        expect(page.locator(".cue")).to_have_text("imagine")
        finish(page)
        # The model is unsure of about one rest in four, and then guesses.
        chips = page.locator(".chips li")
        expect(chips.filter(has_text="imagery ✓")).to_have_count(5)
        rests = chips.filter(has_text="rest ✓").count()
        assert rests > 0
        expect(page.locator(".total")).to_have_text(f"{5 + rests} of 10 trials right")
        expect(page.locator(".result")).to_contain_text("chance (50%)")
        go_to(page, "Game")
        expect(page.get_by_role("button", name="Steer with").first).to_be_visible()
        page.goto("about:blank")


def test_a_full_disk_is_told_and_a_stall_pauses_the_task(page, server, name, monkeypatch):
    page.add_init_script(COUNT_WAKE_LOCKS)
    with amplifier(name, "unicorn"):
        join(page, server, None, name, "cued")
        page.get_by_label("Classes").fill("sing, sums")
        page.get_by_role("checkbox", name="Record").uncheck()
        start_cued(page, 20)
        expect(page.locator(".cue")).to_have_text(re.compile("sing|sums"))
        assert page.evaluate("locks") == 1
        check_accessibility(page)
        full = OSError(errno.ENOSPC, "No space left on device")
        monkeypatch.setattr(Recorder, "_write", Mock(side_effect=full))
        expect(page.locator(".trouble")).to_contain_text("No space left")
    expect(page.locator(".banners")).to_contain_text(re.compile("Data has stopped.*No space left"))
    expect(page.locator(".result")).to_contain_text("Paused")
    assert page.evaluate("locks") == 0
    press_by_keyboard(page, "Stop the task")
    expect(page.locator(".result")).to_contain_text("How it went")
    assert {m["duration"] for m in markers(page) if m["text"] != "pause"} == {2}


def test_a_unicorns_report_is_fair_and_themed_and_a_model_at_chance_waits(page, server, name):
    """Training's own answer is stood in for, since ten trials would take a minute."""
    answer = {"model": "x", "accuracy": 0.5, "trials": 2, "chance": 0.5, "at_chance": True}
    with amplifier(name, "unicorn"), Client(server.url) as client:
        sign_in(page, server)
        join(page, server, "motor-imagery", name, "live")
        press(page, "Record")
        page.get_by_label("Participant code").fill("P07")
        page.get_by_label("Recording name").fill("own cues")
        press(page, "Start recording")
        expect(page.get_by_role("timer")).to_have_text(re.compile("0:(0[4-9]|[1-5])"))
        press(page, "Stop recording")
        expect(page.get_by_role("timer")).to_be_hidden()
        (path,) = client.request("GET", "/sessions")[0]["recordings"]
    assert path.startswith("P07_own-cues_")
    page.goto(f"{server.url}/#/recordings/{quote(path)}")
    expect(page.get_by_role("heading", name=path)).to_be_visible()
    report = page.frame_locator("iframe").locator("body")
    expect(report).to_contain_text(re.compile(r": [1-9]\d* good"))
    assert "--" not in report.inner_text()
    press(page, "Light / dark")
    expect(report).to_have_css("background-color", "rgb(15, 19, 23)")
    with page.context.new_page() as alone:
        alone.set_viewport_size({"width": 360, "height": 640})
        alone.emulate_media(color_scheme="dark")
        alone.set_content(download(page, "report").read_text("utf-8"))
        check_accessibility(alone)
        check_layout(alone)

    page.route("**/api/v1/models", lambda route: route.fulfill(json=answer))
    press(page, "Train and use a personal model")
    expect(page.locator(".training")).to_contain_text("no better than chance")
    expect(page.get_by_role("button", name="Use it anyway")).to_be_visible()


@pytest.mark.skipif(sys.platform != "linux", reason="only there do Chromium and LSL share a clock")
def test_copy_spelling_is_scored_and_stamped_with_the_frames_that_draw_it(page, tmp_path):
    """Run with -s to see the errors."""
    devtools = page.context.new_cdp_session(page)
    devtools.send("Performance.enable")
    with person("p300", tmp_path) as (server, stream):
        session = join(page, server, "p300", stream, "spelling")
        page.get_by_label("Text to copy").fill("h")
        page.evaluate(NOTE_DRAWS)
        press(page, "Start")
        expect(page.get_by_role("dialog")).to_contain_text("photosensitive")
        press(page, "Cancel")
        assert not markers(page)
        server.manager.get(session).tell("overloaded", "Close other programs.")
        expect(page.locator(".banners")).to_contain_text("Close other programs.")
        press(page, "Start")
        press(page, "Start flashing")
        finish(page)
        expect(page.locator(".total")).to_have_text(re.compile("1 of 1 symbols? right"))
        expect(page.locator(".banners")).not_to_contain_text("Close other programs.")
        check_accessibility(page)
    metrics = devtools.send("Performance.getMetrics")["metrics"]
    (origin,) = (metric["value"] for metric in metrics if metric["name"] == "NavigationStart")
    stamps = [1000 * (m["time"] - origin) for m in markers(page) if m["text"] != "select"]
    frames = page.evaluate("draws")
    errors = [abs(stamp - frame) for stamp, frame in zip(stamps, frames, strict=True)]
    print(
        f"{len(errors)} flashes: median {statistics.median(errors):.2f}, max {max(errors):.2f} ms"
    )
    assert statistics.median(b - a for a, b in pairwise(frames)) > 220  # Not 167, when overloaded.
    # No error may exceed the bound that the page itself showed, give or take its timer's grain.
    assert len(errors) >= 12
    assert max(errors) <= page.evaluate("Math.max(...bounds)") + 0.5


def test_four_flicker_targets_work_beside_a_named_session(page, tmp_path):
    names, start = ["North", "East", "South", "West"], page.locator("form.panel .primary")
    with person("ssvep", tmp_path) as (server, stream):
        sign_in(page, server)
        join(page, server, "ssvep", stream, "flicker", id="headset")
        expect(page.locator("form.panel")).to_contain_text("Rates: Yes")
        place = start.bounding_box()
        page.get_by_label("Targets").fill(", ".join(f"Target number {n}" for n in range(8)))
        expect(page.locator("form.panel")).to_contain_text("number 7")
        assert start.bounding_box() == place
        page.get_by_label("Targets").fill(", ".join(names))
        page.get_by_label("Mode").select_option("free")
        press(page, "Start")
        press(page, "Start flashing")
        page.locator("[data-label=West]").hover()
        expect(page.locator(".answer span").last).to_have_text("West")
        page.evaluate("for (const end = performance.now() + 1000; performance.now() < end; );")
        expect(page.locator(".caution")).to_contain_text("dropped")
        page.keyboard.press("Escape")
        page.get_by_role("link", name=".xdf").wait_for()
        expect(page.locator(".chips")).to_contain_text("West")
        check_accessibility(page)
        first, second = server.manager.sessions
        assert (first.id, first.state, len(second.request.frequencies)) == ("headset", "running", 4)
        with Client(server.url) as client:
            (task,) = client.request("GET", f"/sessions/{second.id}/tasks")
        assert task["dropped_frames"] >= 20
        page.get_by_role("link", name=".xdf").click()
        report = page.frame_locator("iframe").locator("body")
        expect(report).to_contain_text("West")
        expect(report).to_contain_text(re.compile(f"{task['dropped_frames']:,} of .* frames"))


def test_a_reload_in_mid_cue_voids_that_trial(page, tmp_path):
    with person("motor-imagery", tmp_path) as (server, stream):
        join(page, server, "motor-imagery", stream, "cued")
        page.get_by_label("Seconds each").fill("60")
        press(page, "Start")
        expect(page.locator(".cue")).to_have_text(re.compile("←|→"))
        page.reload()
        task = server.manager.sessions[0].outputs.task
        until(lambda: "abort/trial" in [marker.text for marker in task.run().stamped])
        page.goto("about:blank")


def test_the_simulated_person_adds_no_cue_to_a_task_that_waits(tmp_path):
    with person("motor-imagery", tmp_path) as (server, stream), Api(server.url) as api:
        session = api.start({"type": "lsl", "name": stream, "wait": True}, "motor-imagery")
        until(lambda: api.get(f"{session}/totals").json()["trials"])  # They cue themselves.
        api.post(f"{session}/tasks", json={"kind": "cued"})
        seq = api.get(session).json()["seq"]
        until(lambda: api.get(session).json()["seq"] > seq + 20)
        assert api.get(f"{session}/tasks/1").json()["score"]["trials"] == []
