"""The loop in `bci demo`: page, simulated person, LSL, decoder, page. It claims no accuracy."""

import csv
import re

import pyxdf
from playwright.sync_api import expect

from tests.console.rig import demo, go_to, markers, part, press

LONG = 240_000  # Milliseconds, for a whole task.


def test_cued_trials_then_a_personal_model_then_the_report(page, tmp_path):
    with demo(page, tmp_path):
        expect(part(page, "simulated")).to_be_visible()
        go_to(page, "Cued task")
        page.get_by_label("Trials").fill("10")
        page.get_by_label("Seconds each").fill("3")
        press(page, "Start")
        expect(part(page, "cue")).to_have_text(re.compile("←|→"))
        assert page.evaluate("document.fullscreenElement.dataset.id") == "stage"
        expect(part(page, "score")).to_contain_text("of 10 trials right", timeout=LONG)
        assert int(part(page, "score").inner_text().split()[0]) >= 8

        with page.expect_response("**/api/v1/models") as answer:
            press(page, "Train and use a personal model")
        trained = answer.value.json()
        assert (trained["trials"], trained["at_chance"]) == (10, False)
        expect(page.locator("nav [aria-current]").first).to_contain_text(trained["model"])
        expect(part(page, "trained")).to_contain_text(f"{trained['accuracy']:.0%} of 10 trials")

        press(page, "Record")
        page.get_by_label("Participant code").fill("P07")
        page.get_by_label("Recording name").fill("own model")
        press(page, "Start recording")
        go_to(page, "Cued task")
        page.get_by_label("Trials").fill("2")
        page.get_by_label("Seconds each").fill("3")
        press(page, "Start")
        expect(part(page, "score")).to_have_text("2 of 2 trials right", timeout=LONG)
        expect(part(page, "elapsed")).to_have_text(re.compile(r"0:[1-5]\d"))

        press(page, "End session")
        expect(page.frame_locator("iframe").locator("body")).to_contain_text("P07_own-model")
        files = {}
        for kind in ("XDF", "CSV"):
            with page.expect_download() as download:
                press(page, f"Download {kind}")
            files[kind] = download.value.path()
        assert any(len(stream["time_stamps"]) > 2000 for stream in pyxdf.load_xdf(files["XDF"])[0])
        rows = csv.DictReader(files["CSV"].read_text("utf-8-sig").splitlines())
        assert {row["truth"] for row in rows} >= {"left", "right"}


def test_a_word_is_copied_and_a_letter_chosen_by_pointer(page, tmp_path):
    with demo(page, tmp_path, "--model", "p300"):
        expect(part(page, "label")).to_contain_text("target")  # Its own first letter is half done.
        go_to(page, "Speller task")
        page.get_by_label("Text to copy").fill("hi")
        press(page, "Start")
        expect(page.get_by_role("dialog")).to_contain_text("photosensitive")
        press(page, "Cancel")
        assert not markers(page)
        press(page, "Start")
        press(page, "Start flashing")
        expect(part(page, "score")).to_have_text("2 of 2 symbols right", timeout=LONG)
        expect(part(page, "text")).to_have_text("HI")

        page.sent.clear()
        record = page.get_by_role("checkbox", name="Record", exact=True)
        expect(record).to_be_checked()
        (recording,) = tmp_path.glob("*.xdf")
        page.get_by_label("Text to copy").fill("")
        expect(record).not_to_be_checked()
        page.get_by_label("Expect English").check()
        press(page, "Start")
        press(page, "Start flashing")
        part(page, "grid").get_by_text("W").hover()
        expect(part(page, "typed")).to_have_text("W", timeout=LONG)
        page.keyboard.press("Escape")
        expect(part(page, "stage")).to_be_hidden()
        assert list(tmp_path.glob("*.xdf")) == [recording]
        assert b"select/prior=english" not in recording.read_bytes()  # Nor any free spelling.
        texts = {marker["text"] for marker in markers(page)}
        assert {text for text in texts if not re.fullmatch(r"(row|col)\d", text)} == {
            "select/prior=english"
        }


def test_four_flicker_targets_are_chosen_by_pointer(page, tmp_path):
    labels = ["North", "East", "South", "West"]
    with demo(page, tmp_path, "--model", "ssvep"):
        go_to(page, "Flicker task")
        page.get_by_label("Targets").fill(", ".join(labels))
        page.get_by_label("Mode").select_option("free")
        press(page, "Start")
        press(page, "Start flashing")
        for label in labels:
            page.locator(f"[data-label={label}]").hover()
            expect(part(page, "chosen").locator("span").last).to_have_text(label)
        page.keyboard.press("Escape")
        expect(part(page, "stage")).to_be_hidden()
        expect(part(page, "frames")).to_contain_text("were dropped")
