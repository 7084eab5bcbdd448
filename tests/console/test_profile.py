"""The console, with a session that saves a profile."""

from bci_server.client import Client
from tests.console.rig import go_to, press
from tests.servers import until
from tests.sources.simulated import amplifier


def test_a_session_with_new_settings_goes_on_with_the_profile(page, server, name):
    with amplifier(name, "unicorn"), Client(server.url) as client:
        first = client.start("p300", name, save_profile=name)
        until(lambda: client.mark(first, "row1") and server.manager.get(first).seq)
        page.goto(server.console_link)
        go_to(page, "Speller task")
        page.get_by_label("Space and backspace").click()
        press(page, "Start")
        page.wait_for_url(lambda url: first not in url)
        (second,) = server.manager.sessions
        assert second.request.profile == second.request.save_profile == name
        assert second.profile.autosave.digest
        page.goto("about:blank")
