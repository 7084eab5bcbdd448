"""Owners that are killed, frozen or stopped, and a NATS that restarts, with clients attached."""

import json
import shutil
import signal
import time
from contextlib import ExitStack, contextmanager
from types import SimpleNamespace

import pytest

from bci_server.cluster.event_log import EventLog
from bci_server.cluster.records import ChangedError
from bci_server.cluster.replication import load_snapshot
from tests.cluster.rig import assert_in_order, listening, member
from tests.server.support import Api, amplifier, refused
from tests.servers import as_process, until

TAKEOVER = 15  # Seconds.


@pytest.fixture
def lab(nats, models, name):
    """A session that has learnt something, on a `bci serve`; and a second server, in here."""
    with ExitStack() as stack:
        enter = stack.enter_context
        enter(amplifier(name, speed=1))
        owner = enter(as_process("--cluster", nats.url, "--site", "one", "--models", models))
        other = enter(member(nats, "two"))
        near, far = enter(Api(owner.url)), enter(Api(other.url))
        session = far.start({"type": "lsl", "name": name, "site": "one"}, adapt="ftrl")
        own, afar = enter(listening(near, session)), enter(listening(far, session))
        afar.wait(type="prediction", seq=4)
        for seq, label in enumerate(["left", "right", "left"], start=1):
            assert far.post(f"{session}/feedback", json={"label": label, "seq": seq}).is_success
        yield SimpleNamespace(**locals())


def stored_events(lab):
    return lab.other.manager.call(EventLog(lab.other.member.broker, lab.session[10:]).read())


def await_checkpoint(lab):
    """Until one holds the three labels."""
    cluster, call = lab.other.member, lab.other.manager.call

    def saved():
        record = call(cluster.records.find(lab.session.split("/")[-1]))
        return (record.description["adaptation"] or {}).get("labels") == 3 and record

    return call(load_snapshot(cluster.broker, until(saved, timeout=30)))


@contextmanager
def taken_over(lab):
    began = time.monotonic()
    yield
    moved = lab.afar.wait(state="moved")
    lab.afar.wait(after=moved["id"], type="prediction")
    assert time.monotonic() - began < TAKEOVER
    assert "'one'" in moved["message"] and "'two'" in moved["message"]
    info = lab.far.get(lab.session).json()
    assert (info["site"], info["state"]) == ("two", "running")


def assert_goes_on_from(lab, learnt):
    (session,) = lab.other.manager.sessions
    weights = [key for key in learnt if "ftrl" in key]
    assert any(learnt[key].any() for key in weights)
    resumed = session.snapshot()
    assert all((resumed[key] == learnt[key]).all() for key in weights if key != "ftrl.z")
    # It is worked out again from the weights, so its last bit may differ.
    assert resumed["ftrl.z"] == pytest.approx(learnt["ftrl.z"], rel=1e-14, abs=0)


def test_a_killed_owner_is_replaced_with_what_it_had_learnt(lab):
    learnt = await_checkpoint(lab)
    with taken_over(lab):
        lab.owner.process.kill()
        until(lambda: lab.far.get(lab.session).json()["state"] == "stalled")
    assert_goes_on_from(lab, learnt)
    assert_in_order(lab.afar.events)

    # The dead server's own client resumes here, and a new one gets the whole story.
    last = lab.own.events[-1]["id"]
    with listening(lab.far, lab.session, f"after={last}") as resumed:
        resumed.wait(type="prediction", after=lab.afar.events[-1]["id"])
    assert_in_order(lab.own.events + resumed.events)
    assert "moved" in [event.get("state") for event in resumed.events]
    history = lab.far.get(f"{lab.session}/events").json()
    assert history[:8] == lab.own.events[:8]


def test_a_frozen_owner_that_wakes_publishes_nothing_over_its_successor(lab):
    with taken_over(lab):
        lab.owner.process.send_signal(signal.SIGSTOP)
    lab.owner.process.send_signal(signal.SIGCONT)
    until(lambda: "no longer this server's" in lab.owner.log)

    # Its own client is led to the successor, on the same socket.
    lab.own.wait(after=lab.afar.events[-1]["id"], type="prediction")
    assert lab.near.get(lab.session).json()["site"] == "two"
    for events in (lab.own.events, lab.afar.events, list(map(json.loads, stored_events(lab)))):
        assert_in_order(list(events))
        assert [event.get("state") for event in events].count("moved") == 1


def test_sigterm_hands_over_at_once_with_no_hole_in_the_numbers(lab):
    assert lab.far.post(f"{lab.session}/adaptation/pause").is_success
    assert lab.far.post(f"{lab.session}/recording").is_success
    with taken_over(lab):
        lab.owner.process.terminate()
    assert lab.owner.process.wait(30) == 0
    assert "handed it over" in lab.afar.wait(state="moved")["message"]
    events = list(lab.afar.events)
    assert [event["id"] for event in events] == list(range(1, len(events) + 1))
    seqs = [event["seq"] for event in events if event["type"] == "prediction"]
    assert seqs == list(range(1, len(seqs) + 1))
    info = lab.far.get(lab.session).json()
    assert info["adaptation"]["paused"] and info["recording"]
    (session,) = lab.other.manager.sessions
    assert any(value.any() for key, value in session.snapshot().items() if "ftrl" in key)


@pytest.mark.parametrize("keeps_its_storage", [True, False])
def test_decoding_outlives_nats_and_the_cluster_heals(lab, keeps_its_storage):
    lab.nats.stop()
    until(lambda: "can't be used" in lab.owner.log)
    for api in (lab.near, lab.far):
        refused(api.try_start(), 503, "NATS", f"127.0.0.1:{lab.nats.port}")
    refused(lab.far.get(lab.session), 503, "NATS")
    seq = lab.near.get(lab.session).json()["seq"]
    lab.own.wait(type="prediction", seq=seq + (14 if keeps_its_storage else 2))  # Past a lease.

    if not keeps_its_storage:
        shutil.rmtree(lab.nats.storage)
    lab.nats.start()
    until(lambda: lab.far.get(lab.session).is_success)
    with listening(lab.far, lab.session, f"after={lab.afar.events[-1]['id']}") as again:
        again.wait(after=lab.own.events[-1]["id"] + 8)
    assert lab.far.get(lab.session).json()["site"] == "one"
    stored = list(map(json.loads, stored_events(lab)))
    for events in (list(lab.own.events), list(lab.afar.events), stored):
        assert [event["id"] for event in events] == list(range(1, len(events) + 1))
        assert events[-1]["seq"] > seq
    assert lab.far.try_start().status_code == 201


def test_nats_refuses_the_events_of_a_writer_that_was_replaced(nats):
    with member(nats, "one") as server:
        call = server.manager.call
        old, new = (EventLog(server.member.broker, "session") for _ in range(2))
        call(old.append('{"id":1}'))
        assert call(new.catch_up()) == 1
        call(new.append('{"id":1000002}'))
        with pytest.raises(ChangedError):
            call(old.append('{"id":2}'))
        assert call(new.read()) == ['{"id":1}', '{"id":1000002}']
