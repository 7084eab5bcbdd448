"""Where sessions start, what is shared, and what is guarded."""

import os
import subprocess
import sys
from contextlib import ExitStack, contextmanager

import httpx
import pytest

from bci_server.cluster.broker import Broker
from bci_server.errors import BciError
from bci_server.sessions.config import ClusterConfig
from tests.cluster.rig import listening, member, nats_server
from tests.server.support import PUSH, REPLAY, Api, amplifier, frame, refused, write_csv
from tests.servers import as_process, until
from tests.toy import toy_model

TOKEN = "a-long-secret"


@pytest.fixture
def pair(nats, models):
    """Two servers' clients. Only the first server was given the toy models."""
    with (
        member(nats, "one", models=[models]) as one,
        member(nats, "two") as two,
        Api(one.url) as first,
        Api(two.url) as second,
    ):
        first.server, second.server = one, two
        yield first, second


def site_of(api, session):
    return api.get(session).json()["site"]


def learn(api, **settings):
    session = api.start(**settings)
    with api.socket(f"{session}/samples") as socket:
        socket.send(frame(3))
        api.wait(session, seq=5)
    return session


def test_sessions_go_to_the_least_loaded_server_and_are_listed_by_all(pair):
    one, two = pair
    sessions = [one.start() for _ in range(4)]
    assert sorted(site_of(two, each) for each in sessions) == ["one", "one", "two", "two"]
    assert [f"/sessions/{each['id']}" for each in two.get("/sessions").json()] == sessions
    assert site_of(one, one.start(PUSH | {"site": "two"})) == "two"
    refused(one.try_start(PUSH | {"site": "three"}), 404, "No site 'three'", "one, two")
    for session in sessions:
        assert two.delete(session).status_code == 204
        refused(one.get(session), 404, "No session")
    assert two.get(two.url).status_code == 200  # The console.


def test_a_recording_is_replayed_and_downloaded_where_it_is(pair):
    one, two = pair
    folder = two.server.config.recordings
    write_csv(folder / "noise.csv", 5)
    assert [(r["path"], r["site"]) for r in one.get("/recordings").json()] == [("noise.csv", "two")]
    two.start(PUSH | {"site": "two"})
    session = one.start(REPLAY, record="kept")
    one.wait(session, state="finished", site="two")
    assert one.get("/recordings/file?path=kept.xdf").content == (folder / "kept.xdf").read_bytes()
    assert not list(one.server.config.recordings.glob("*.xdf"))

    one.server.config.recordings.mkdir(exist_ok=True)
    write_csv(one.server.config.recordings / "noise.csv", 6)
    refused(two.try_start(REPLAY), 422, "different files", "Give a site")
    assert site_of(two, two.start(REPLAY | {"site": "one"})) == "one"


@contextmanager
def another_room(nats, tmp_path, *flags):
    """A server whose LSL session ID hides this process's streams, as another subnet would."""
    config = tmp_path / "lsl_api.cfg"
    with open(os.environ["LSLAPICFG"]) as ours:  # noqa: PTH123
        config.write_text(ours.read().replace("SessionID = ", "SessionID = elsewhere-"))
    env = os.environ | {"LSLAPICFG": str(config)}
    with as_process("--cluster", nats.url, "--site", "far", *flags, env=env) as served:
        yield served


def test_a_session_starts_or_ends_up_where_its_stream_can_be_seen(nats, models, name, tmp_path):
    with (
        member(nats, "near", models=[models]) as near,
        another_room(nats, tmp_path) as far,
        Api(far.url) as api,
    ):
        api.start(PUSH | {"site": "near"})  # So the far server is the less loaded.
        early = api.start({"type": "lsl", "name": name, "wait": True})
        assert site_of(api, early) == "far"
        with listening(api, early) as heard, amplifier(name):
            heard.wait(type="prediction")
            streams = [s for s in api.get("/streams").json() if s["name"] == name]
            assert [stream["site"] for stream in streams] == ["near"]
            assert site_of(api, early) == "near"
            assert site_of(api, api.start({"type": "lsl", "name": name})) == "near"

            # No other server can see it, so it waits for one that can.
            near.manager.close()
            assert "can see its source" in api.get(early).json()["message"]
            assert api.delete(early).status_code == 204
            refused(api.get(early), 404)


def test_profiles_and_models_are_shared(pair):
    one, two = pair
    assert "toy" in [model["name"] for model in two.get("/models").json()]
    session = learn(one, source=PUSH | {"site": "two"})
    assert one.post(f"{session}/profile/save", json={"name": "p1"}).is_success
    assert site_of(two, two.start(PUSH | {"site": "one"}, profile="p1")) == "one"
    files = [api.server.config.profiles / "p1.npz" for api in pair]
    assert files[0].read_bytes() == files[1].read_bytes()
    assert one.delete("/profiles/p1").status_code == 204
    assert two.get("/profiles").json() == []


def test_a_server_that_joins_with_another_file_of_the_same_name_loses_neither(nats, tmp_path):
    folders, contents = [tmp_path / "a", tmp_path / "b"], [toy_model(), toy_model(bands=[(8, 13)])]
    with ExitStack() as stack:
        for folder, content in zip(folders, contents, strict=True):
            folder.mkdir()
            (folder / "mine.onnx").write_bytes(content)
            stack.enter_context(member(nats, folder.name, recordings=folder))
    assert (folders[1] / "mine.onnx").read_bytes() == contents[0]
    assert {path.read_bytes() for path in folders[1].glob("*.onnx")} == set(contents)


def test_an_object_in_nats_is_never_written_outside_its_folder(nats, tmp_path):
    with member(nats, "one", recordings=tmp_path / "inside") as server:
        store, call = server.member.broker.connection.files, server.manager.call
        for path in ("../out.onnx", str(tmp_path / "out.onnx"), "notes.txt", "in.onnx"):
            call(store.put(path, b"content"))
        call(server.member.sync_files())
    written = {path.name for path in tmp_path.rglob("[!.]*") if path.is_file()}
    assert written == {"in.onnx"}


def test_the_guards_hold_for_forwarded_requests_and_the_token_never_reaches_nats(nats, models):
    page = "http://localhost:5173"
    with (
        member(nats, "front", {"decodes": False}, token=TOKEN, allow_origins=[page]) as front,
        member(nats, "owner", token=TOKEN, models=[models]) as owner,
        Api(front.url) as api,
    ):
        seen = []

        async def overhear(message):
            seen.append(message.data)

        owner.manager.call(owner.member.broker.connection.nats.subscribe(">", cb=overhear))
        refused(api.try_start(), 401)
        api.params = {"token": TOKEN}
        api.headers["Authorization"] = f"Bearer {TOKEN}"
        session = api.start()
        assert api.get(session, headers={"Origin": front.url}).is_success
        refused(api.get(session, headers={"Origin": page}), 403, page)  # The owner's own list.
        refused(api.try_start(REPLAY | {"path": "../beside.csv"}), 422, "outside")
        assert any(session.encode() in data for data in seen)
        assert not any(TOKEN.encode() in data for data in seen)

        for other in (None, "another-secret"):
            with pytest.raises(BciError, match="different tokens"), member(nats, "x", token=other):
                pass


def test_raw_eeg_stays_on_its_server(pair):
    one, two = pair
    sizes = []

    async def weigh(message):
        sizes.append(len(message.data))

    session = one.start(PUSH | {"site": "one"})
    two.server.manager.call(two.server.member.broker.connection.nats.subscribe("bci.>", cb=weigh))
    with listening(two, session) as heard, one.socket(f"{session}/samples") as socket:
        socket.send(samples := frame(3))
        heard.wait(type="prediction", seq=5)
    assert 0 < max(sizes) < 1000 < len(samples)


def test_an_unattended_session_runs_once_however_many_servers_list_it(nats):
    sessions = {"main": {"model": "motor-imagery", "source": PUSH}}
    with member(nats, "two", {"decodes": False}) as front, Api(front.url) as api:
        with member(nats, "one", sessions=sessions), member(nats, "three", sessions=sessions):
            assert [each["site"] for each in api.get("/sessions").json()] == ["one"]
            other = {"main": {"model": "ssvep", "source": PUSH}}
            with (
                pytest.raises(BciError, match="different session called 'main'"),
                member(nats, "four", sessions=other),
            ):
                pass
        with member(nats, "five"):
            api.wait("/sessions/main", site="five", state="waiting")


def serve(*flags, env=None):
    command = [sys.executable, "-m", "bci_server", "serve", "--port", "0", *map(str, flags)]
    return subprocess.run(command, capture_output=True, text=True, timeout=90, env=env)


def test_credentials_and_tls_are_used_and_never_logged(tmp_path):
    cert, key = tmp_path / "cert.pem", tmp_path / "key.pem"
    request = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=nats"
    names = ["-addext", "subjectAltName=IP:127.0.0.1", "-out", cert, "-keyout", key]
    subprocess.run([*request.split(), *names], check=True, capture_output=True)
    (tmp_path / "server.toml").write_text('[cluster]\ntls_ca = "cert.pem"\n')
    flags = ["--jetstream", "--user", "lab", "--pass", "hush@hush", "--tls"]
    with nats_server(*flags, "--tlscert", cert, "--tlskey", key) as nats:
        url = f"tls://lab:hush%40hush@127.0.0.1:{nats.port}"
        env = os.environ | {"BCI_CLUSTER": url}
        with as_process("--config", tmp_path / "server.toml", "--verbose", env=env) as served:
            with Api(served.url) as api:
                api.start(model="motor-imagery")
                nats.stop()
                until(lambda: "can't be used" in served.log)
                assert "hush" not in served.log + api.get("/sessions").text
            nats.start()
        for wrong, cause in [
            ({"url": url.replace("%40", "-"), "tls_ca": cert}, "refused the credentials"),
            ({"url": url}, "TLS failed"),
        ]:
            with pytest.raises(BciError, match=cause) as error, member(nats, "x", wrong):
                pass
            assert "hush" not in str(error.value)


def test_a_nats_that_is_missing_or_has_no_jetstream_gets_the_remedy():
    with (
        nats_server("--name", "plain") as nats,
        pytest.raises(BciError, match="Start NATS with --jetstream"),
        member(nats, "one"),
    ):
        pass
    with pytest.raises(BciError, match="nothing is listening"), member(nats, "one"):
        pass


def test_without_the_flag_nothing_of_nats_is_imported():
    with as_process(env=os.environ | {"PYTHONPROFILEIMPORTTIME": "1"}) as served:
        assert httpx.get(f"{served.url}/api/v1/sessions", trust_env=False).json() == []
        imported = {line.split("|")[-1].strip() for line in served.log.splitlines()}
    assert "fastapi" in imported
    assert not imported & {"nats", "msgpack", "bci_server.cluster"}


@pytest.mark.parametrize("password", ["hush/hush", "hush,hush", "hush#1", "[hush"])
def test_an_address_that_cannot_be_read_is_not_repeated(password):
    with pytest.raises(BciError, match="Percent-encode") as error:
        Broker(ClusterConfig(url=f"nats://lab:{password}@127.0.0.1:4222"))
    assert "hush" not in str(error.value)
