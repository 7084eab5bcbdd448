"""What moves with a session, and what must not be mistaken for it."""

import json
import time
from contextlib import ExitStack

import pytest

from bci_server.sessions import profile as profile_module
from bci_server.sessions.storage.recording_files import recording_digest
from tests.cluster.rig import member
from tests.server.sessions.test_profiles import labels, save, taught
from tests.server.support import PUSH, REPLAY, Api, frame, refused, write_csv
from tests.servers import until

HERE = PUSH | {"site": "one"}


@pytest.fixture
def join(nats, models):
    """Starts a server, and gives its client."""
    with ExitStack() as stack:

        def join(site, **config):
            server = stack.enter_context(member(nats, site, models=[models], **config))
            api = stack.enter_context(Api(server.url))
            api.server = server
            return api

        yield join


def record_of(api, session):
    return api.server.manager.call(api.server.member.records.find(session.split("/")[-1]))


def test_a_namesake_of_the_same_size_is_neither_replayed_nor_taken_over(join, tmp_path):
    write_csv(tmp_path / "noise.csv", 5)
    content = (tmp_path / "noise.csv").read_bytes()
    (other := tmp_path / "other").mkdir()
    (other / "noise.csv").write_bytes(content.replace(b"1", b"2"))
    one, two = join("one", recordings=tmp_path), join("two", recordings=other)
    refused(two.try_start(REPLAY), 422, "different files")
    session = two.start(REPLAY | {"site": "one", "speed": 1, "loop": True})
    one.server.manager.close()
    until(lambda: session.split("/")[-1] in two.server.member.failover._retry_at)
    assert two.get(session).json()["state"] == "stalled"
    (other / "noise.csv").write_bytes(content)
    two.wait(session, site="two", state="running")


def test_a_header_is_told_from_its_twin_by_the_signal_beside_it(tmp_path):
    for name in "abc":
        (tmp_path / f"{name}.vhdr").write_text("the same header")
        (tmp_path / f"{name}.eeg").write_text("other" if name == "c" else "signal")
    a, b, c = (recording_digest(tmp_path, f"{name}.vhdr") for name in "abc")
    assert a == b != c


def test_a_recording_in_a_shared_folder_is_handed_out_only_when_it_is_whole(join, tmp_path):
    one, two = join("one", recordings=tmp_path), join("two", recordings=tmp_path)
    session = taught(one, source=HERE, record="run")
    for query in ("", "&site=one", "&site=two"):
        refused(two.get(f"/recordings/file?path=run.xdf{query}"), 409, "still being recorded")
    one.delete(f"{session}/recording")
    assert two.get("/recordings/file?path=run.xdf").content == (tmp_path / "run.xdf").read_bytes()
    assert not list(tmp_path.glob(".run*"))


def test_a_handover_keeps_the_participant_the_profile_and_finished_sessions(join, tmp_path):
    write_csv(tmp_path / "noise.csv", 5)
    one, two = join("one", recordings=tmp_path), join("two")
    one.history(finished := one.start(REPLAY, adapt="ftrl", record="done"))
    one.post(f"{finished}/feedback", json={"span": [0, 5], "label": "left"})
    events = one.get(f"{finished}/events").json()
    live = taught(one, source=HERE, save_profile="ada")
    refused(two.try_start(PUSH | {"site": "two"}, save_profile="ada"), 409, "is saving")
    one.post(f"{live}/recording", json={"name": "first", "participant_code": "P-017"})
    one.server.manager.close()

    two.wait(finished, site="two", state="finished", recordings=["done.xdf"])
    assert two.history(finished) == events
    assert save(two, finished, "late").is_success
    assert labels(two, "late") == 9
    assert two.delete(finished).status_code == 204
    refused(two.get(finished), 404)

    two.wait(live, site="two")
    with two.socket(f"{live}/samples") as samples:
        samples.send(frame(2))
        two.wait(live, seq=8)
    two.post(f"{live}/feedback", json={"seq": 8, "label": "left"})
    first, second = two.get(live).json()["recordings"]
    assert two.delete(live).status_code == 204
    assert first == "first.xdf"
    assert b"P-017" in (two.server.config.recordings / second).read_bytes()
    assert labels(two, "ada") == 6
    assert [profile["name"] for profile in two.get("/profiles").json()] == ["ada", "late"]


def test_a_profile_deleted_at_another_server_stays_deleted_after_a_handover(join):
    one, two = join("one"), join("two")
    session = taught(one, source=HERE, save_profile="ada")
    for action in ("pause", "resume"):
        one.post(f"{session}/adaptation/{action}")
        assert save(one, session, "ada").is_success
    assert two.delete("/profiles/ada").status_code == 204
    assert one.get("/profiles").json() == []
    one.server.manager.close()
    two.wait(session, site="two")
    with two.socket(f"{session}/samples") as samples:
        samples.send(frame(2))
        two.wait(session, seq=8)
    assert two.delete(session).status_code == 204
    assert not [path for api in (one, two) for path in api.server.config.profiles.glob("ada*")]


def test_a_replaced_owner_saves_no_profile(join, monkeypatch):
    """It is as if the server had just woken from a freeze, with a save overdue."""
    monkeypatch.setattr(profile_module, "AUTOSAVE", 0.05)
    monkeypatch.setattr(profile_module, "_SAVES_IN_DOUBT", 10**6)
    one = join("one")
    cluster = one.server.member
    monkeypatch.setattr(type(cluster.leases), "is_settled", False)
    session = taught(one, save_profile="ada")
    time.sleep(0.3)
    record = record_of(one, session)
    taken = record.model_copy(update={"owner": "successor"}).model_dump_json().encode()
    one.server.manager.call(cluster.broker.connection.sessions.put(record.id, taken))
    one.server.manager.close()
    assert not list(one.server.config.profiles.glob("ada*"))


def test_a_profile_is_still_saved_while_nats_is_down(join, nats, monkeypatch):
    monkeypatch.setattr(profile_module, "AUTOSAVE", 0.05)
    one = join("one")
    monkeypatch.setattr(type(one.server.member.leases), "is_settled", False)
    session = one.start(save_profile="ada")
    nats.stop()
    with one.socket(f"{session}/samples") as samples:
        samples.send(frame(2))
    until((one.server.config.profiles / "ada.npz").exists)


def test_a_server_joins_buckets_whose_settings_are_not_the_ones_it_would_choose(join, nats):
    """An upgrade of NATS leaves them so. Creating one again is refused, with error 10058."""
    with member(nats, "one") as server:
        jetstream, call = server.member.broker.connection.jetstream, server.manager.call
        streams = call(jetstream.streams_info())
        assert len(streams) == 5
        for stream in streams:
            call(jetstream.update_stream(stream.config, max_msg_size=2**20))
    two = join("two")
    assert two.get(two.start()).json()["site"] == "two"


def test_a_record_from_release_0_2_is_taken_over(join):
    one = join("one")
    session = taught(one, save_profile="ada", record=True, participant_code="P-017")
    one.server.manager.close()

    front = join("front", cluster={"decodes": False})
    record = record_of(front, session)
    version_1 = {
        **record.model_dump(include={"id", "owner", "request", "unattended"}),
        "format_version": 1,
        "seal": record.signature,
        "stream": None,
        "checkpoint": record.snapshot,
        "sha256": record.checkpoint.sha256,
        "info": record.description | {"recording": record.description["recordings"][0]},
    }
    del version_1["info"]["recordings"]
    old = json.dumps(version_1).encode()
    front.server.manager.call(front.server.member.broker.connection.sessions.put(record.id, old))
    two = join("two")
    two.wait(session, site="two")
    info = two.get(session).json()
    assert info["adaptation"]["labels"] == 5
    assert save(two, session, "ada").is_success
    assert two.delete(session).status_code == 204
    assert b"P-017" in (two.server.config.recordings / info["recording"]).read_bytes()
