"""The game, in a real browser. The simulated person plays it, which claims no accuracy."""

import psutil
from playwright.sync_api import expect

from tests.console.rig import COUNT_WAKE_LOCKS, check_accessibility, demo, press
from tests.server.support import Api
from tests.servers import until


def catch_a_star(page):
    """In one step, since a star that lands meanwhile is followed by one in another lane."""
    catch = """() => {
        const lane = (element) => element.style.getPropertyValue("--lane");
        if (lane(star) === lane(basket)) star.getAnimations()[0].finish();
        return score.textContent !== "0";
    }"""
    page.wait_for_function(catch, polling=100, timeout=120_000)


def test_flicker_and_switches_steer_it_and_it_says_when_the_server_freezes(browser, tmp_path):
    with (
        browser.new_page(viewport={"width": 800, "height": 500}) as page,
        demo(page, tmp_path, "--model", "ssvep"),
    ):
        errors, url = [], page.evaluate("location.origin")
        page.on("pageerror", errors.append)
        page.goto(f"{url}/game")
        press(page, "Steer with flickering lights")
        press(page, "Start flashing")
        shades = """async light => {
            const seen = new Set();
            for (let frame = 0; frame < 30; frame++) {
                await new Promise(requestAnimationFrame);
                seen.add(light.style.backgroundColor);
            }
            return seen.size;
        }"""
        expect(page.locator("#news")).to_contain_text("Look at the light")
        assert page.locator("[data-rate='17']").evaluate(shades) > 5
        catch_a_star(page)
        page.keyboard.press("Escape")
        expect(page.locator("[data-rate]")).to_have_count(0)

        press(page, "Long blinks alone")
        expect(page.locator("#news")).to_contain_text("Swap lanes with long blink")
        catch_a_star(page)
        page.keyboard.press("Escape")

        press(page, "Steer with long blinks and clenches")
        expect(page.locator("#lanes b")).to_have_text(["long blink", "clench"])
        catch_a_star(page)

        [server] = [p for p in psutil.Process().children() if str(tmp_path) in p.cmdline()]
        server.suspend()
        expect(page.locator("#news")).to_contain_text("The server has gone")
        assert page.evaluate("star.getAnimations()[0].playState") == "paused"
        server.resume()
        expect(page.locator("#news")).to_contain_text("Use the word under the star")
        page.keyboard.press("Escape")
        expect(page.locator("#news")).to_have_text("Choose how to steer.")
        with Api(url, anonymous=True) as api:
            until(lambda: len(api.get("/sessions").json()) == 1)  # The game ends its own.
        assert errors == []


def test_any_models_classes_steer_it_and_it_waits_for_signal(page, server):
    with Api(server.url) as api:
        session = api.start(model="motor-imagery", id="game")
        page.add_init_script(COUNT_WAKE_LOCKS)
        page.goto(f"{server.url}/game")
        press(page, "Steer with left, right")
        expect(page.locator("#news")).to_have_text("Waiting for signal from the headset.")
        assert page.evaluate("locks") == 1
        check_accessibility(page)
        feed = server.manager.get("game").feed
        for label, lane in (("right", "1"), ("left", "0")):
            feed.publish({"type": "command", "seq": 0, "label": label})
            expect(page.locator("#basket")).to_have_css("--lane", lane)
        assert page.evaluate("star.getAnimations()[0].playState") == "paused"
        api.delete(session)
        expect(page.locator("#news")).to_contain_text("The session has ended")
        page.goto("about:blank")
