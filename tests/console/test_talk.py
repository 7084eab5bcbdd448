"""The Talk screen, used by the simulated person, by a switch and by hand."""

import re
from dataclasses import replace
from threading import Event
from urllib.parse import urlsplit

import numpy as np
import pytest
from playwright.sync_api import expect

from bci_server.demo.person import Person
from tests.console.rig import check_accessibility, go_to, join, markers, person, press, sign_in
from tests.servers import as_process
from tests.sources.simulated import amplifier

# Headless Chromium has no voices, so these stand in for the system's.
VOICES = """
window.spoken = [];
window.voices = [{name: "Cloud", lang: "en-US", default: true, localService: false}];
speechSynthesis.getVoices = () => voices;
speechSynthesis.speak = ({text, voice}) => spoken.push([text, voice.name]);
window.SpeechSynthesisUtterance = class { constructor(text) { this.text = text; } };
window.beeps = 0;
window.OscillatorNode = class extends OscillatorNode { start() { beeps++; super.start(); } };
"""
LOCAL_VOICE = """
voices.push({name: "Local", lang: "en-GB", default: false, localService: true});
speechSynthesis.dispatchEvent(new Event("voiceschanged"));
"""
# What is lit as each marker is sent, and each prompt as the server gave it.
WATCH = """
window.shown = [];
window.prompts = {};
window.WebSocket = class extends WebSocket {
  constructor(url) {
    super(url);
    this.addEventListener("message", ({data}) => {
      const {marker, keys} = JSON.parse(data);
      if (keys) prompts[marker] = keys;
    });
  }
  send(data) {
    const {type, text, time} = JSON.parse(data);
    const lit = [...document.querySelectorAll(".lit")].map(({dataset: d}) => [d.key, d.sign]);
    const frame = document.timeline.currentTime / 1000;
    if (type === "marker") shown.push({keys: prompts[text], lit, offset: time - frame});
    super.send(data);
  }
};
"""
PRESS_WHEN_LIT = """key => {
  const button = document.querySelector(`[data-key=${key}]`);
  const press = () => dispatchEvent(new KeyboardEvent("keydown", {key: " "}));
  window.finger = new MutationObserver(() => button.matches(".lit") && setTimeout(press, 500));
  finger.observe(button, {attributeFilter: ["class"]});
}"""


def key(page, name):
    return page.locator(f"[data-key='{name}']")


def wait_for_prompts(page, count=1):
    wanted = len(markers(page)) + count
    for _ in range(600):
        if len(markers(page)) >= wanted:
            return
        page.wait_for_timeout(100)
    pytest.fail("The prompts have stopped.")


@pytest.mark.parametrize(
    ("model", "signs"),
    [
        ("p300", {"flash": None}),
        ("ssvep", {"13Hz": "●", "17Hz": "▲", "21Hz": "■"}),
        ("motor-imagery", {"left": "◀", "right": "▶"}),
    ],
)
def test_prompts_are_drawn_as_given_and_outlast_a_reload(page, tmp_path, model, signs):
    page.add_init_script(WATCH)
    # The demo offers flashes first, whichever model it began with.
    first = "motor-imagery" if model == "p300" else model
    with person(first, tmp_path) as (server, stream):
        join(page, server, first, stream, "talk", record=True)
        if model == first:
            page.get_by_label("Choose keys by").select_option("model")
        press(page, "Start")
        if model != "motor-imagery":
            press(page, "Start flashing")
        key(page, "suggestion1").hover()
        if model == "p300":
            expect(page.locator(".message")).to_have_text(key(page, "suggestion1").inner_text())
            # A stamp is its frame's time, but for the estimate of the server's clock.
            offsets = [each["offset"] for each in page.evaluate("shown")]
            assert np.median(np.abs(np.diff(offsets))) < 0.002
        else:
            wait_for_prompts(page)
        for each in page.evaluate("shown"):
            given = {name: signs[way] for way, names in each["keys"].items() for name in names}
            assert dict(each["lit"]) == given
        [session] = server.manager.sessions
        assert session.request.model == model
        assert not session.recording

        page.reload()
        wait_for_prompts(page)
        assert page.get_by_role("dialog").count() == 0
        if model == "ssvep":
            light = page.locator("[data-rate='13']")
            expect(light).not_to_have_attribute("style", light.get_attribute("style"))
        key(page, "sleep").click()
        expect(page.locator(".said")).to_contain_text("Asleep")
        page.keyboard.press("Space")
        expect(page.locator(".said")).to_be_empty()
        page.keyboard.press("Escape")
        page.reload()
        expect(page.get_by_role("button", name="Start", exact=True)).to_be_visible()
        assert page.locator(".stage").count() == 0
        page.goto("about:blank")


def test_it_speaks_locally_and_calls_for_help_until_a_key_is_chosen(page, server, name):
    page.add_init_script(VOICES)
    page.context.grant_permissions(["clipboard-read", "clipboard-write"])
    message, said = page.locator(".message"), page.locator(".said")
    with amplifier(name, "unicorn"):
        sign_in(page, server)
        join(page, server, None, name, "talk", bands=True)
        page.get_by_label("Choose keys by").select_option("pointer")
        page.get_by_label("Up to four phrases").fill("<b>Tea</b>, please; Turn me over")
        page.get_by_label("Profile").fill("mine")
        check_accessibility(page)
        press(page, "Start")
        press(page, "Yes")
        expect(said).to_have_text("“Yes”")
        expect(page.locator(".caution")).to_contain_text("no local voice")
        assert page.evaluate("spoken") == []

        page.evaluate(LOCAL_VOICE)
        page.wait_for_timeout(1000)  # Until a double click would stop another stage.
        for each in ("a", "space", "h", "e"):
            key(page, each).click()
        key(page, "l").dblclick()
        page.keyboard.type("l ")  # As the bridge would, with this window in front.
        for label in ("o", "x", "Backspace", "Speak", "<b>Tea</b>, please", "Help", "Sleep"):
            press(page, label)
        expect(said).to_contain_text("I need help! Asleep")
        expect(message).to_have_text("a hello")
        texts = ["a hello", "<b>Tea</b>, please", "I need help"]
        assert page.evaluate("spoken") == [[text, "Local"] for text in texts]
        check_accessibility(page)
        press(page, "Copy")
        expect(page.locator(".caution")).to_have_text("Copied.")
        assert page.evaluate("navigator.clipboard.readText()") == "a hello"

        page.reload()
        page.evaluate(LOCAL_VOICE)
        expect(said).to_contain_text("I need help! Asleep")
        press(page, "Wake")
        page.wait_for_function("() => beeps > 0")
        press(page, "No")
        expect(said).to_have_text("“No”")
        assert page.evaluate("spoken") == [["No", "Local"]]
        press(page, "Stop")
        go_to(page, "Talk")
        expect(page.locator(".transcript")).to_have_text("a hello")
        page.evaluate("sessionStorage.removeItem('form:talk')")
        join(page, server, "motor-imagery", name, "talk")
        expect(page.locator("datalist option")).to_have_text(["mine"])
        # Imagery takes a minute for a key, so it is never the first choice.
        expect(page.get_by_label("Choose keys by")).to_have_value("gesture")
    assert markers(page) == []
    assert "mine" in server.manager.services.profiles


@pytest.fixture
def taken_off(monkeypatch):
    """While it is set, the amplifier's signal is flat."""
    off, live = Event(), Person.live

    def flat(item):
        return replace(item, data=0 * item.data) if off.is_set() else item

    monkeypatch.setattr(Person, "live", lambda *arguments: map(flat, live(*arguments)))
    return off


def test_a_switch_types_on_after_a_break_a_stall_and_a_kill(page, tmp_path, name, taken_off):
    page.add_init_script(VOICES)
    message, said = page.locator(".message"), page.locator(".said")
    with as_process("--recordings", tmp_path) as first:
        with amplifier(name, "unicorn"):
            join(page, first, None, name, "talk", bands=True)
            page.get_by_label("Choose keys by").select_option("button")
            press(page, "Start")
            for letter in "hi":
                key(page, letter).click()
            expect(message).to_have_text("hi")
            taken_off.set()
            expect(page.locator(".stage .trouble")).not_to_be_empty()
            expect(said).to_contain_text("Asleep")
            taken_off.clear()
        expect(said).to_contain_text("Waiting for the signal")
        with amplifier(name, "unicorn"):
            expect(said).to_have_text(re.compile("^Asleep"))
            wait_for_prompts(page)
            first.process.kill()
            expect(said).to_contain_text("Waiting for the server")
            assert page.evaluate("beeps") == 0
            page.keyboard.press("Space")
            expect(said).to_contain_text("I need help!")
            page.wait_for_function("() => beeps > 0")
            with as_process("--recordings", tmp_path, "--port", urlsplit(first.url).port):
                wait_for_prompts(page)
                page.keyboard.press("Space")
                expect(said).to_have_text("I need help!")
                page.evaluate(PRESS_WHEN_LIT, "space")
                expect(message).not_to_have_text(re.compile("^hi$"))
                assert message.text_content() == "hi "
                expect(said).to_be_empty()
                page.goto("about:blank")
    assert list(tmp_path.glob("*.xdf")) == []
    assert "switch" in [marker["text"] for marker in markers(page)]


def test_a_long_loss_of_signal_sounds_the_alarm_until_it_is_back(page, server, name):
    page.add_init_script(VOICES)
    with amplifier(name, "unicorn"):
        join(page, server, None, name, "talk", bands=True)
        press(page, "Start")
        wait_for_prompts(page)
    expect(page.locator(".said")).to_contain_text("Waiting for the signal")
    assert page.evaluate("beeps") == 0
    page.wait_for_function("() => beeps > 0")
    with amplifier(name, "unicorn"):
        expect(page.locator(".said")).to_be_empty()
        count = page.evaluate("beeps")
        page.wait_for_timeout(2000)
        assert page.evaluate("beeps") == count
        page.goto("about:blank")
