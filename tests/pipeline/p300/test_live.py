from bci_server.client import Client
from tests.pipeline.p300.flashes import of_type, spelt
from tests.servers import in_thread


def test_a_server_keeps_up_with_four_times_thirteen_flashes_a_second(data):
    source = {"type": "replay", "path": "s09_run1.edf", "speed": 4}
    with (
        in_thread(recordings=data / "p300_speller" / "s09") as server,
        Client(server.url) as client,
    ):
        events = list(client.events(client.start("p300", source, adapt="ftrl")))
    assert [event["seq"] for event in of_type("prediction", events)] == list(range(1, 901))
    assert not {"skipped", "missed"} & {event["state"] for event in of_type("status", events)}
    assert spelt(events) == "LUKAS"
