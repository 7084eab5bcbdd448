"""The keyboard's routes, and what becomes of its text."""

import json
import logging

import pytest

from bci_server import decode
from bci_server.client import Client
from tests.server.support import PUSH, Api, ask, frame, receive, refused
from tests.servers import as_process, in_thread, until


def type_in(api, session, keys):
    for key in keys:
        response = api.post(f"{session}/keys", json={"key": key})
    return response.json()


def test_keys_and_prompts_over_rest_and_websocket(api, caplog):
    caplog.set_level(logging.DEBUG, "bci_server")
    session = api.start(model=None, keyboard=True)
    with api.socket(f"{session}/events") as socket:
        state = type_in(api, session, "hungr")
        assert ask(socket, type="key", key="suggestion1")["text"] == "hungry "
        prompt = ask(socket, type="prompt")
    assert (state["text"], state["suggestions"][0]) == ("hungr", "hungry")
    assert (prompt["marker"], list(prompt["keys"])) == ("prompt/1", ["switch"])
    assert api.post(f"{session}/prompt").json()["marker"] == "prompt/2"
    assert api.get(f"{session}/keyboard").json()["text"] == "hungry "
    assert api.get(f"{session}/latest").json()["text"]["key"] == "suggestion1"
    refused(api.post(f"{session}/keys", json={"key": "enter"}), 422, "backspace")
    assert caplog.text and "hungr" not in caplog.text


def test_it_must_be_asked_for_and_suit_the_model(api):
    refused(api.post(f"{api.start()}/prompt"), 409, "`keyboard`")
    refused(api.try_start(keyboard={"corpus": "..."}), 422, "corpus")


def test_no_task_records_what_was_typed(api):
    session = api.start(keyboard=True)
    refused(api.post(f"{session}/tasks", json={"kind": "cued"}), 422, "`keyboard`")


def test_a_profile_keeps_its_phrases_behind_new_ones(api, name):
    for given, shown in ((["Tea"], ["Tea"]), ([], ["Tea"]), (["Milk"], ["Milk", "Tea"])):
        keyboard = {"phrases": given}
        session = api.start(model=None, keyboard=keyboard, profile=name, save_profile=name)
        assert type_in(api, session, "a")["phrases"] == shown
        api.delete(session)


def test_the_python_client(server, api):
    with Client(server.url) as client, client.session("toy", PUSH, keyboard=True) as session:
        assert client.press(session, "a") == client.keyboard(session)
        assert list(client.prompt(session)["keys"]) == ["left", "right"]


def test_a_prompt_on_the_samples_socket_waits_for_the_samples_before_it(api):
    session = api.start(keyboard=True)
    with api.socket(f"{session}/samples") as samples:
        samples.send(frame(30))
        samples.send(json.dumps({"type": "prompt", "ref": 1}))
        receive(samples, ref=1)
        assert api.get(session).json()["seq"] == 59


@pytest.mark.parametrize("kept_by", [{"resume": True}, {"save_profile": "ada", "profile": "ada"}])
def test_the_text_outlasts_a_kill(tmp_path, kept_by):
    folders = {"recordings": tmp_path / "recordings", "profiles": tmp_path / "profiles"}
    flags = [each for name, path in folders.items() for each in (f"--{name}", str(path))]
    with as_process(*flags) as server, Api(server.url) as api:
        session = api.start(model=None, id="talk", keyboard=True, **kept_by)
        before = type_in(api, session, [*"zorb", "speak", "clear", *"zo"])
        server.process.kill()
        server.process.wait()
    with in_thread(**folders) as server, Api(server.url) as api:
        if "profile" in kept_by:
            api.start(model=None, id="talk", keyboard=True, **kept_by)
        until(lambda: api.get(f"{session}/keyboard").status_code == 200)
        assert api.get(f"{session}/keyboard").json() == before


def test_a_profile_keeps_its_text_through_a_session_with_no_keyboard(api, name):
    for model, keyboard in ((None, True), ("toy", False), ("toy", True)):
        session = api.start(model=model, keyboard=keyboard, profile=name, save_profile=name)
        with api.socket(f"{session}/samples") as samples:
            samples.send(frame(2))
            ask(samples, type="sync")
        state = type_in(api, session, "a")
        api.delete(session)
    assert state["text"] == "aa"


def test_a_recording_decodes_to_the_same_text_and_its_report_shows_it(api, recordings, name):
    session = api.start(model=None, keyboard=True)
    type_in(api, session, "<b")
    api.post(f"{session}/recording", json={"name": name})
    with api.socket(f"{session}/samples") as samples:
        for key in [*"<ix", "backspace", ">", "speak"]:
            samples.send(frame(3))
            ask(samples, type="key", key=key)
    api.delete(session)
    typed = [event for event in decode(recordings / f"{name}.xdf") if event["type"] == "text"]
    assert typed[-1]["text"] == "<b<i>"
    page = api.get("/recordings/report", params={"path": f"{name}.xdf"}).text
    assert '&lt;i<del class="muted">x</del>&gt;' in page and "at 8.0 characters a minute" in page
