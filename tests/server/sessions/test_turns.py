"""Sessions take turns to decode, but never wait for one that is stuck."""

import threading

from bci_server.sessions import turns
from bci_server.sessions.turns import Turns


def passes_while_held(seconds):
    gate, passed = Turns(), threading.Event()

    def enter():
        with gate.take():
            passed.set()

    other = threading.Thread(target=enter)
    with gate.take():
        other.start()
        overtook = passed.wait(seconds)
    other.join()
    assert passed.is_set()
    return overtook


def test_a_turn_is_waited_for(monkeypatch):
    monkeypatch.setattr(turns, "LONGEST", 600)
    assert not passes_while_held(0.2)


def test_a_turn_that_overruns_is_not():
    assert passes_while_held(60)
