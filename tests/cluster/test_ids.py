"""Chosen ids, `resume` and readiness, in a cluster."""

from tests.cluster.rig import member
from tests.server.support import PUSH, Api, frame, refused
from tests.servers import until


def start(api, site, **settings):
    return api.try_start(PUSH | {"site": site}, None, id="game", **settings)


def test_an_id_is_the_whole_clusters(nats):
    with member(nats, "one"), member(nats, "two") as two, Api(two.url) as api:
        assert start(api, "one").status_code == 201
        refused(start(api, "two", record="run"), 409, "'game' exists")
        assert not list(two.config.recordings.glob("*.xdf"))
        api.delete("/sessions/game")
        assert start(api, "two").json()["site"] == "two"


def test_any_server_gives_the_latest_events(nats):
    with member(nats, "one"), member(nats, "two") as two, Api(two.url) as api:
        start(api, "one")
        with api.socket("/sessions/game/samples") as samples:
            samples.send(frame(3))
            until(lambda: api.get("/sessions/game/latest").json().get("bands", {}).get("end") == 3)


def test_a_session_returns_from_nats_and_a_server_without_nats_is_not_ready(nats):
    with member(nats, "one") as one, Api(one.url) as api:
        start(api, "one", resume=True, record="run")
        assert not list(one.config.recordings.glob(".sessions/*"))
    with member(nats, "two") as two, Api(two.url) as api:
        until(lambda: api.get("/sessions/game").json()["site"] == "two")
        assert api.get("/sessions/game").json()["recording"]
        assert api.get(f"{two.url}/readyz").status_code == 200
        nats.stop()
        until(lambda: api.get(f"{two.url}/readyz").status_code == 503)
