"""The screens that need no model, and the news that nobody wears the headset."""

import re

import numpy as np
from playwright.sync_api import expect

from tests.console.rig import (
    COUNT_WAKE_LOCKS,
    check_accessibility,
    go_to,
    join,
    person,
    press,
    sign_in,
)
from tests.recordings.helpers import make_raw, save

NOTE_PITCHES = """
window.pitches = [];
const set = AudioParam.prototype.setTargetAtTime;
AudioParam.prototype.setTargetAtTime = function (value, ...rest) {
  if (value > 20) pitches.push(value);
  return set.call(this, value, ...rest);
};
"""


def test_a_level_follows_relaxing_and_gestures_are_shown(page, tmp_path):
    page.add_init_script(NOTE_PITCHES + COUNT_WAKE_LOCKS)
    with person("ssvep", tmp_path) as (server, stream):
        join(page, server, None, stream, "neurofeedback", switches=True)
        page.get_by_label("Channels").fill("O1, O2")
        page.get_by_label("Baseline").fill("4")
        page.keyboard.press("Enter")
        expect(page.locator(".level")).to_contain_text("Measuring your baseline")
        press(page, "Play a tone")
        expect(page.get_by_role("meter")).to_be_visible()
        page.get_by_role("button", name="relax").hover()
        expect(page.get_by_role("meter")).to_have_attribute(
            "aria-valuenow", re.compile(r"^[7-9]\d")
        )
        assert page.evaluate("Math.max(...pitches) >= 220 * 2 ** 0.69")
        assert page.evaluate("locks") == 1
        check_accessibility(page)

        go_to(page, "Switches")
        for gesture in ("Long blink", "Clench"):
            page.get_by_role("button", name=f"Simulate a {gesture}").press("Enter")
            expect(page.get_by_role("list", name="Gestures")).to_contain_text(gesture)
            expect(page.locator(".gesture", has_text=gesture).locator(".found")).to_be_visible()
        check_accessibility(page)


def test_a_headset_that_nobody_wears_raises_a_banner(page, server, tmp_path):
    raw = make_raw(30)
    noise = 20e-6 * np.random.default_rng(0).standard_normal(raw.get_data().shape)
    save(raw.apply_function(lambda _: noise, channel_wise=False), tmp_path / "desk.edf")
    sign_in(page, server)
    join(
        page, server, None, {"type": "replay", "path": "desk.edf", "speed": 4, "loop": True}, "live"
    )
    expect(page.locator(".banners")).to_contain_text("Nobody seems to be wearing the headset")
