"""Which keys the bridge presses, with no desktop."""

import ctypes
import enum
import random
import sys
from types import SimpleNamespace

import pytest

from bci_server import decode
from bci_server.bridge.choices import KINDS, QUIET, Choices
from bci_server.bridge.keys import Keys

HANDS = {"left": "a", "right": "d"}


def command(label, end):
    return {"type": "command", "label": label, "end": end}


def decision(label, start, end):
    return {"type": "decision", "label": label, "start": start, "end": end}


def selection(seq, symbol, response=True):
    return {"type": "selection", "seq": seq, "symbol": symbol, "response": response}


def revision(seq, symbol):
    return {"type": "revision", "selection": seq, "symbol": symbol}


def pressed(events, bindings=HANDS, on=KINDS, typing=False):
    choices = Choices(bindings, on, typing)
    return [key for event in events for key in choices(event)]


@pytest.mark.parametrize(
    ("events", "keys"),
    [
        ([decision("left", 0, 2), command("left", 2.5), command("left", 7)], "a"),
        ([command("left", 1.5), decision("left", 0, 2)], "a"),
        ([decision("left", 0, 2), decision("left", 0.1, 2)], "a"),  # A cue, and a `decide`.
        ([decision("left", 0, 2), command("left", 7), decision("right", 6.5, 9)], "ad"),
        ([decision("left", 0, 2), decision("left", 2, 4)], "aa"),
        ([command("left", 1), command("left", 3), decision("right", 4, 6)], "aad"),
        ([decision(None, 0, 4), command("right", 5), command("left", 5 + QUIET)], "a"),
        (
            [decision("left", 90, 92), {"type": "status", "state": "closed"}, command("right", 3)],
            "ad",
        ),
    ],
)
def test_a_trial_presses_once_and_free_commands_each_time(events, keys):
    assert pressed(events) == list(keys)


def test_commands_alone_are_not_held_back_by_decisions():
    assert pressed([decision("left", 0, 2), command("right", 3)], on=["command"]) == ["d"]


def test_real_cued_trials_press_once_each(data):
    events = decode(data / "ssvep/s03/s03_session2.edf", "ssvep")
    last_cue = max(e["start"] for e in events if e["type"] == "decision")
    events = [e for e in events if e.get("end", 0) < last_cue + 10]  # It runs on with no cues.
    sure = [e["label"] for e in events if e["type"] == "decision" and e["label"]]
    assert sum(e["type"] == "command" for e in events) >= 20
    assert pressed(events, {label: label for label in sure}) == sure


def text_of(keys):
    text = ""
    for key in keys:
        text = text[:-1] if key in ("backspace", "<") else text + {"space": "_"}.get(key, key)
    return text


def test_the_window_always_holds_the_spellers_text():
    chance = random.Random(0)
    choices, symbols, keys = Choices({}, KINDS, typing=True), [], []
    for _ in range(600):
        symbol = chance.choice("ABC_<")
        if symbols and chance.random() < 0.4:
            seq = chance.choice(range(len(symbols))[-10:])
            symbols[seq], event = symbol, revision(seq, symbol)
        else:
            event = selection(len(symbols), symbol, response=chance.random() < 0.8)
            symbols.append(symbol if event["response"] else None)
        keys += choices(event)
        assert text_of(keys) == text_of(filter(None, symbols))
    assert set(keys) == {*"ABC", "space", "backspace"}


def test_a_revision_reaches_neither_behind_an_enter_nor_into_what_it_never_typed():
    events = [selection(1, "A"), selection(2, "!"), revision(1, "B"), revision(0, "C")]
    assert pressed(events, {"!": "enter"}, typing=True) == ["A", "enter"]


def test_without_typing_only_a_bound_symbol_with_a_response_presses():
    events = [selection(1, "A", False), selection(2, "A"), selection(3, "B"), revision(2, "B")]
    assert pressed(events, {"A": "left"}) == ["left"]


def test_a_shifted_character_on_windows_is_shift_and_a_virtual_key(monkeypatch):
    """Stand-ins for pynput and Windows, which answers as for a German layout."""
    touched, layout = [], {"a": 0x041, "A": 0x141, "@": 0x651}
    pynput = SimpleNamespace(
        Controller=lambda: SimpleNamespace(touch=lambda *event: touched.append(event)),
        Key=enum.StrEnum("Key", "shift ctrl alt"),
        KeyCode=SimpleNamespace(from_vk=hex),
    )
    user32 = SimpleNamespace(VkKeyScanW=lambda char: layout.get(char.value, -1))
    monkeypatch.setitem(sys.modules, "pynput.keyboard", pynput)
    monkeypatch.delitem(sys.modules, "bci_server.bridge.native", raising=False)
    monkeypatch.setattr(ctypes, "windll", SimpleNamespace(user32=user32), raising=False)
    monkeypatch.setattr(sys, "platform", "win32")
    keys = Keys({}, KINDS, hold=0, typing=True)
    for seq, symbol in enumerate("Aa@ж"):
        keys(selection(seq, symbol))
    assert touched[:4] == [("shift", True), ("0x41", True), ("0x41", False), ("shift", False)]
    assert [key for key, is_down in touched[4:] if is_down] == ["0x41", "ctrl", "alt", "0x51", "ж"]


def test_the_keyboards_text_is_typed_and_only_that_is_erased():
    edits = [(2, ""), (0, "hi "), (1, "!")]
    events = [{"type": "text", "erased": erased, "typed": typed} for erased, typed in edits]
    assert pressed(events, typing=True) == ["h", "i", "space", "backspace", "!"]
    assert pressed(events) == []
