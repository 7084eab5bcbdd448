"""/flicker.js and /client.js, imported by a user's own page from another origin."""

import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from itertools import combinations

import numpy as np
import pytest
from playwright.sync_api import expect

from tests.console.rig import press
from tests.servers import in_thread
from tests.sources.simulated import amplifier

BOARD = """rates => {
  window.board = new FlickerBoard(document.body, rates.map((rate) => ({label: rate, rate})));
  board.start();
}"""
GREYS = (
    "[...document.querySelectorAll('[data-rate]')].map((e) => getComputedStyle(e).backgroundColor)"
)
RECORD = f"""async frames => {{
  const drawn = [];
  while (drawn.length < frames) drawn.push([await new Promise(requestAnimationFrame), {GREYS}]);
  return drawn;
}}"""


@pytest.fixture
def own_page(page, tmp_path):
    (tmp_path / "index.html").write_text('<!doctype html><link rel="icon" href="data:,"><body>')
    handler = partial(SimpleHTTPRequestHandler, directory=tmp_path)
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as site:
        threading.Thread(target=site.serve_forever, args=(0.05,), daemon=True).start()
        origin = f"http://127.0.0.1:{site.server_port}"
        with in_thread(allow_origins=[origin]) as server:
            page.goto(origin)
            for module in ("client", "flicker"):
                load = "async url => void Object.assign(window, await import(url))"
                page.evaluate(load, f"{server.url}/{module}.js")
            yield page
        site.shutdown()


def start_board(page, rates):
    page.evaluate(BOARD, rates)
    press(page, "Start flashing")
    page.wait_for_function("board.frames > 0")


def luminance(colours):
    """Of CSS greys, by sRGB's curve."""
    levels = np.array([int(colour[4:].split(",")[0]) for colour in colours]) / 255
    return np.where(levels <= 0.04045, levels / 12.92, ((levels + 0.055) / 1.055) ** 2.4)


def test_each_targets_light_peaks_at_its_rate(own_page):
    """Run with -s to see the peaks. None of these rates divides 60 Hz."""
    rates = [6.66, 8.57, 11.3, 13, 14.5, 17, 21, 23.7]
    start_board(own_page, rates)
    drawn = own_page.evaluate(RECORD, 240)
    times, hz = np.array([time for time, _ in drawn]) / 1000, np.arange(1, 29, 0.01)
    waves = np.exp(-2j * np.pi * np.outer(hz, times))
    for index, rate in enumerate(rates):
        light = luminance([colours[index] for _, colours in drawn])
        amplitude = 2 * np.abs(waves @ (light - light.mean())) / len(times)
        print(f"{rate} Hz: peak of {amplitude.max():.3f} at {hz[amplitude.argmax()]:.2f} Hz")
        assert hz[amplitude.argmax()] == pytest.approx(rate, abs=0.05)
        assert amplitude.max() == pytest.approx(0.5, abs=0.05)


def test_the_warning_comes_first_and_escape_stops_at_once(own_page):
    page = own_page
    page.evaluate(BOARD, [13, 17])
    expect(page.get_by_role("dialog")).to_contain_text("photosensitive epilepsy")
    press(page, "Cancel")
    assert len({str(colours) for _, colours in page.evaluate(RECORD, 10)}) == 1
    start_board(page, [13, 17])
    assert len({str(colours) for _, colours in page.evaluate(RECORD, 10)}) > 1
    page.keyboard.press("Escape")
    assert len({str(colours) for _, colours in page.evaluate(RECORD, 10)}) == 1


def test_dropped_frames_are_counted_and_warned_of(own_page):
    start_board(own_page, [13, 17])
    own_page.evaluate("for (const end = performance.now() + 1000; performance.now() < end; );")
    own_page.wait_for_function("board.warning.includes('dropped')")
    assert own_page.evaluate("board.dropped >= 0.9 * board.refresh && board.spoilt")


@pytest.mark.parametrize("refresh", [30, 59.94, 144])
def test_rates_suit_the_display_and_each_other(own_page, refresh):
    for count in range(2, 9):
        rates = own_page.evaluate(f"chooseRates({count}, {refresh})")
        assert len(rates) == count
        assert max(rates) < refresh / 2
        room = 0.5 if refresh < 50 else 1
        assert all(b - a >= room and abs(b - 2 * a) >= room for a, b in combinations(rates, 2))
        assert refresh < 50 or not any(8 <= rate <= 12.5 for rate in rates)


def test_a_slow_answer_is_waited_for_while_the_server_is_there(own_page, name):
    script = """async name => {
      const session = await new Client().start("motor-imagery", name, {confidence: 0.999});
      await new Promise((resolve) => session.on("prediction", resolve));
      const [client, began] = [new Client({timeout: 3000}), performance.now()];
      await client.request("POST", `${session.path}/decide`, {within: 4});
      return performance.now() - began;
    }"""
    with amplifier(name):
        assert own_page.evaluate(script, name) > 3000


def test_the_client_starts_marks_decides_and_stops(own_page, name):
    script = """async name => {
      const client = new Client();
      const session = await client.start("motor-imagery", name);
      const seen = [];
      session.on("prediction", ({seq}) => seen.push(seq));
      await session.ready;
      const time = session.mark("hello");
      const decision = await session.decide({within: 2});
      const joined = (await client.join()).id === session.id;
      await session.stop();
      return {seen, time, decision, joined, left: await client.request("GET", "/sessions")};
    }"""
    with amplifier(name):
        got = own_page.evaluate(script, name)
    assert got["decision"]["best"] in ("left", "right")
    assert set(np.diff(got["seen"])) == {1}
    assert (got["time"] > 0, got["joined"], got["left"]) == (True, True, [])
