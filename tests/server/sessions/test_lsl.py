"""Real LSL in, WebSocket and LSL out."""

import json
import subprocess
import sys

import numpy as np
import pytest

from bci_server.sessions.outputs.feed import Feed
from bci_server.sources.lsl.library import pylsl
from tests.server.support import PATIENCE, PUSH, Api, amplifier, ask, frame, receive, refused
from tests.servers import in_thread, until
from tests.toy import CHANNELS, predictions

BCI = [sys.executable, "-m", "bci_server"]


def test_a_real_person_over_lsl_gets_the_predictions_of_bci_decode(api, data, name):
    path = next((data / "eegmmidb" / "S001").glob("*.edf"))
    decode = [*BCI, "decode", path, "--model", "motor-imagery"]
    lines = subprocess.run(decode, check=True, capture_output=True).stdout.splitlines()
    expected = predictions(map(json.loads, lines))

    with subprocess.Popen([*BCI, "replay", path, "--name", name, "--speed", "30", "--wait"]) as amp:
        try:
            session = api.start({"type": "lsl", "name": name, "wait": True}, "motor-imagery")
            with api.socket(f"{session}/events?since=0") as socket:
                live = [receive(socket, type="prediction") for _ in expected]
        finally:
            amp.kill()

    assert len(live) > 200
    for got, wanted in zip(live, expected, strict=True):
        for key in ("seq", "start", "end", "label", "quality"):
            assert got[key] == wanted[key]
        assert got["probabilities"] == pytest.approx(wanted["probabilities"], abs=1e-4)


def test_streams_are_listed_and_a_missing_or_ambiguous_one_is_refused(api, name):
    with amplifier(name), amplifier(name):
        listed = until(lambda: [s for s in api.get("/streams").json() if s["name"] == name][1:])
        assert listed[0]["ch_names"] == list(CHANNELS)
        refused(api.try_start({"type": "lsl", "name": f"no-{name}"}), 404, f"no-{name}")
        refused(api.try_start({"type": "lsl", "name": name}), 422, name)


def test_an_unattended_session_waits_for_its_amplifier_and_outlives_it(models, name):
    sessions = {"bench": {"model": "toy", "source": {"type": "lsl", "name": name}}}
    with (
        in_thread(models=[models], sessions=sessions) as server,
        Api(server.url) as api,
        api.socket("/sessions/bench/events?since=0") as events,
    ):
        assert name in receive(events, state="waiting")["message"]
        refused(api.post("/sessions/bench/markers", json={"text": "x"}), 409, "no signal")
        with amplifier(name):
            receive(events, type="prediction")
        stalled = receive(events, state="stalled")
        with amplifier(name, ch_names=CHANNELS[::-1]):
            receive(events, state="running")
            assert receive(events, type="prediction")["seq"] == stalled["seq"] + 1
        assert api.get("/sessions/bench").json()["channels"] == list(CHANNELS[::-1])


def open_inlets(name, *kinds):
    inlets = {}
    for kind in kinds:
        [info] = pylsl().resolve_byprop("name", f"{name}-{kind}", timeout=PATIENCE)
        inlets[kind] = pylsl().StreamInlet(info, recover=False)
        inlets[kind].open_stream(PATIENCE)
    return inlets


def test_predictions_and_commands_are_published_as_lsl_streams(api, name):
    session = api.start(outlets=name, confidence=0.6)
    inlets = open_inlets(name, "predictions", "commands", "quality")
    weak_c4 = np.frombuffer(frame(4, 1), "<f4").reshape(-1, 4) * np.float32([1, 1, 0.2, 1])

    with api.socket(f"{session}/events") as events, api.socket(f"{session}/samples") as samples:
        samples.send(frame(6) + weak_c4.tobytes())
        prediction, command = receive(events, type="prediction"), receive(events, type="command")

    assert inlets["predictions"].info(PATIENCE).get_channel_labels() == ["left", "right"]
    values, stamp = inlets["predictions"].pull_sample(PATIENCE)
    assert values == pytest.approx(list(prediction["probabilities"].values()))
    assert stamp == prediction["lsl_time"]
    assert inlets["quality"].pull_sample(PATIENCE) == ([1], stamp)
    assert inlets["commands"].pull_sample(PATIENCE) == ([command["label"]], command["lsl_time"])


def test_a_revision_has_the_stamp_of_its_selection_and_a_guess_is_not_typed(server, api, name):
    api.start(model="flashes", outlets=name, id=name)
    outlets = server.manager.get(name).outputs.outlets
    inlets = open_inlets(name, "commands", "revisions")
    for seq, symbol, response in ((12, "A", False), (24, "B", True)):
        selection = {"seq": seq, "symbol": symbol, "response": response, "lsl_time": seq / 2}
        outlets.publish({"type": "selection", **selection})
    outlets.publish({"type": "revision", "seq": 24, "selection": 12, "symbol": "H"})

    assert inlets["commands"].pull_sample(PATIENCE) == (["B"], 12)
    assert inlets["revisions"].pull_sample(PATIENCE) == (["H"], 6)


def test_detectors_reach_outlets_and_latest_with_no_model(api, name):
    source = PUSH | {"channels": ["fp1", "Fp2", "O1", "O2"]}
    detectors = {"switches": True, "neurofeedback": {"baseline": 5}}
    session = api.start(source, None, outlets=name, **detectors)
    inlets = open_inlets(name, "switches", "level", "bands", "quality")
    signal = np.frombuffer(frame(14), "<f4").reshape(-1, 4).copy()
    signal[2500:2575, :2] += 200 * np.hanning(75)[:, None]
    with api.socket(f"{session}/samples") as samples:
        samples.send(signal.tobytes())
        ask(samples, type="sync")
        assert api.get(f"{session}/latest").json()["heartbeat"]["state"] == "running"
    api.wait(session, state="stalled")
    events = api.get(f"{session}/events").json()
    latest = api.get(f"{session}/latest").json()
    assert latest.pop("heartbeat")["state"] == "stalled"
    assert latest == {event["type"]: event for event in events}

    [switch] = [event for event in events if event["type"] == "switch"]
    assert inlets["switches"].pull_sample(PATIENCE) == (["blink"], switch["lsl_time"])
    levels = np.array([event["value"] for event in events if event["type"] == "level"], float)
    assert np.isnan(levels[0])
    assert levels[-1] > 0
    sent = [inlets["level"].pull_sample(PATIENCE)[0][0] for _ in levels]
    np.testing.assert_allclose(sent, levels, 1e-6)
    bands = next(event for event in events if event["type"] == "bands")
    labels = inlets["bands"].info(PATIENCE).get_channel_labels()
    powers = dict(zip(labels, inlets["bands"].pull_sample(PATIENCE)[0], strict=True))
    assert powers["alpha/Fp1"] == pytest.approx(bands["absolute"]["alpha"]["Fp1"])
    assert inlets["quality"].pull_sample(PATIENCE) == ([1], bands["lsl_time"])


def test_latest_outlives_the_log_and_is_restored_with_it():
    feed, heir = Feed(1000), Feed(1000)
    for kind in ("switch", *["level"] * 50):
        feed.publish({"type": kind, "seq": 0})
    latest = feed.latest()
    assert {kind: json.loads(text)["id"] for kind, text in latest.items()} == {
        "switch": 1,
        "level": 51,
    }
    heir.restore(list(latest.values()))
    assert heir.latest() == latest


def test_outlets_that_cannot_be_kept_on_this_computer_need_lan(api, name, monkeypatch):
    for check in ("can_filter", "is_local"):
        monkeypatch.setattr(f"bci_server.sessions.outputs.outlets.{check}", lambda: False)
    refused(api.try_start(outlets=name), 422, "LSLAPICFG", "`lan`")
    api.start(outlets=name, lan=True)
