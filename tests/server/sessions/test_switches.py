"""Switches and levels in a session: its profile and its recording, with a model or none."""

import pytest

from bci_server import decode
from tests.pipeline.test_switches import BOTH, CAP, GESTURES, gesturing
from tests.server.support import PUSH, refused
from tests.servers import until

SOURCE = PUSH | {"channels": CAP}


def push(api, session, data, ends):
    """Returns the switches and levels so far, once the level at `ends` seconds is among them."""

    def events():
        found = [e for e in api.get(f"{session}/events").json() if e["type"] in ("switch", "level")]
        return found if any(event["end"] >= ends for event in found) else None

    with api.socket(f"{session}/samples") as samples:
        samples.send(data.T.astype("<f4").tobytes())
        return until(events)


@pytest.mark.parametrize("model", [None, "toy"])
def test_a_recording_begun_midway_decodes_to_the_same_events(api, server, name, model):
    session = api.start(SOURCE, model, **BOTH)
    before = push(api, session, gesturing()[:, :2000], 8)
    assert api.post(f"{session}/recording", json={"name": name}).is_success
    live = push(api, session, gesturing()[:, 2000:], 16)[len(before) :]
    api.delete(session)
    path = server.config.recordings / f"{name}.xdf"
    again = decode(path, model and server.config.models[0] / "toy.onnx")

    def told(events):
        return [e.get("name", e.get("value")) for e in events if e["type"] in ("switch", "level")]

    assert told(live) == told(again)
    assert "long_blink" in told(live)
    assert isinstance(told(live)[-1], float)


def test_one_profile_serves_sessions_with_a_model_and_without(api, name):
    def session_with(model, data, **settings):
        session = api.start(SOURCE, model, profile=name, save_profile=name, **settings)
        events = push(api, session, data, data.shape[1] / 250)
        if settings.get("adapt"):
            api.post(f"{session}/feedback", json={"span": [0, 3], "label": "left"})
        assert api.delete(session).is_success
        return events

    # With reversed wiring, a long blink is known only once plain ones have shown the way.
    reversed_ = -gesturing()
    opening = reversed_[:, 625:1625]
    assert "long_blink" not in [e.get("name") for e in session_with(None, opening, **BOTH)]
    session_with(None, reversed_, **BOTH)
    session_with("toy", opening, adapt="ftrl", neurofeedback={})
    events = session_with(None, opening, **BOTH)
    assert GESTURES[1] in [event.get("name") for event in events]
    assert next(e for e in events if e["type"] == "level")["value"] is None  # A new baseline.
    assert api.get(api.start(SOURCE, profile=name)).json()["adaptation"]["labels"] == 5
    refused(api.try_start(SOURCE, "other", profile=name), 409, "another model")


def test_a_cap_with_no_channel_for_switches_is_refused(api):
    refused(api.try_start(model=None, switches=True), 422, "frontal or temporal")
    fit = api.post("/check", json={"source": PUSH, "switches": True}).json()
    assert not fit["suitable"]
