"""Slow clients, many clients, failures and churn."""

import asyncio
import gc
import json
import os
import socket
import threading
import weakref

import httpx
import psutil
from websockets.asyncio.client import connect

from bci_server.sessions.outputs.feed import Feed
from tests.server.support import PUSH, REPLAY, Api, frame, receive
from tests.servers import as_process, in_thread, until
from tests.toy import predictions


def test_the_feed_is_bounded_and_says_what_it_forgot():
    feed = Feed(capacity=1000)
    for seq in range(1, 101):
        feed.publish({"type": "prediction", "seq": seq})

    for cursor, seen in ((feed.cursor(0), 0), (feed.cursor(7), 7), (30, 30)):
        [text], cursor = feed.read(cursor)
        missed, kept = json.loads(text), feed.read(cursor)[0]
        assert missed["state"] == "missed"
        assert seen + missed["count"] + len(kept) == 100
        assert json.loads(kept[0])["id"] == missed["id"] + 1
        assert sum(map(len, kept)) <= 1000


def test_a_client_that_stops_reading_delays_nobody_and_is_told(models):
    with (
        in_thread(models=[models], limits={"history_bytes": 1_000_000}) as server,
        Api(server.url) as api,
        socket.socket() as narrow,
    ):
        route = api.start()
        session = server.manager.sessions[0]
        narrow.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 65536)
        narrow.connect(("127.0.0.1", httpx.URL(server.url).port))
        with (
            api.socket(f"{route}/events", sock=narrow, max_queue=1) as stuck,
            api.socket(f"{route}/events") as keen,
            api.socket(f"{route}/samples") as samples,
        ):
            for count in range(200):  # 20 MB: more than the operating system will buffer.
                session.tell("gap", "x" * 100_000, count)
                assert receive(keen)["count"] == count
            samples.send(frame(1))
            last = receive(keen, type="prediction")["id"]

            events = [receive(stuck)]
            while events[-1]["id"] < last:
                events.append(receive(stuck))
    missed = [event["count"] for event in events if event.get("state") == "missed"]
    assert missed
    assert len(events) - len(missed) + sum(missed) == last - events[0]["id"] + 1


def test_500_clients_all_receive_everything(api):
    session = api.start()

    async def read(client):
        return [message async for message in client if '"heartbeat"' not in message]

    async def main():
        address = api.address(f"{session}/events")
        clients = [await connect(address, proxy=None) for _ in range(500)]
        assert not clients[0].protocol.extensions
        with api.socket(f"{session}/samples") as samples:
            samples.send(frame(5))
            api.wait(session, seq=9)
            api.delete(session)
        return await asyncio.gather(*map(read, clients))

    first, *others = asyncio.run(main())
    assert len(predictions(map(json.loads, first))) == 9
    assert others == [first] * 499


def test_a_hundred_sessions_decode_side_by_side(api):
    sessions = [api.start() for _ in range(100)]
    for session in sessions:
        with api.socket(f"{session}/samples") as samples:
            samples.send(frame(1.5))
    until(lambda: [session["seq"] for session in api.get("/sessions").json()] == [2] * 100)


def test_a_session_decodes_its_backlog_before_it_ends(api, server):
    route = api.start(step=0.01)
    [session] = server.manager.sessions
    with api.socket(f"{route}/samples") as samples:
        samples.send(frame(20))
        api.delete(route)
    assert session.seq == 1901


def test_a_crash_stays_in_its_session(api, server, caplog):
    victim, bystander = api.start(), api.start()
    server.manager.sessions[0].pipeline.stream = lambda item: 1 / 0
    for session in (victim, bystander):
        with api.socket(f"{session}/samples") as samples:
            samples.send(frame(1))

    assert api.history(victim)[-1]["state"] == "failed"
    assert "ZeroDivisionError" in caplog.text
    api.wait(bystander, seq=1)


def come_and_go(api, count, note=lambda: None):
    for turn in range(count):
        route = api.start(PUSH if turn % 10 else REPLAY, record=turn % 7 == 0)
        note()
        with api.socket(f"{route}/events?since=0") as events:
            if turn % 10:
                with api.socket(f"{route}/samples") as samples:
                    samples.send(frame(1))
            receive(events, type="prediction")
            api.delete(route)


def test_200_sessions_come_and_go_and_leave_nothing(api, server):
    process, sessions = psutil.Process(), weakref.WeakSet()
    handles = process.num_handles if psutil.WINDOWS else process.num_fds

    def cycle(count):
        come_and_go(api, count, lambda: sessions.update(server.manager.sessions))
        until(lambda: not [t for t in threading.enumerate() if t.name.startswith("session-")])
        gc.collect()

    def own_threads():  # Idle workers are a pool, which shrinks by itself.
        return {thread for thread in threading.enumerate() if "AnyIO" not in thread.name}

    cycle(10)
    threads, open_handles = own_threads(), handles()
    cycle(200)

    until(lambda: own_threads() <= threads and handles() <= open_handles, 20)
    assert len(sessions) <= 2  # An idle worker may remember its last job.


def test_200_sessions_come_and_go_and_keep_no_memory(models, recordings):
    """In a process of its own, since what earlier tests left here could hide a leak or fake one."""
    # Else glibc gives new worker threads heaps of their own, and load decides how many there are.
    env = os.environ | {"MALLOC_ARENA_MAX": "1"}
    with (
        as_process("--models", models, "--recordings", recordings, env=env) as server,
        Api(server.url) as api,
    ):
        process = psutil.Process(server.process.pid)
        come_and_go(api, 300)  # The allocator takes about this long to level off.
        memory = process.memory_info().rss
        come_and_go(api, 200)
        assert process.memory_info().rss - memory < 5e6
