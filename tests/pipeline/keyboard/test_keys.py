"""Keys pressed by hand."""

import random

import pytest

from bci_server.errors import BciError, LimitError
from bci_server.pipeline.keyboard import message
from bci_server.pipeline.pipeline import Pipeline
from bci_server.pipeline.settings import Settings
from bci_server.scoring.typed import Transcript
from tests.toy import toy_eeg


def keyboard(settings=True):
    return Pipeline(None, toy_eeg(1)[0], Settings(keyboard=settings))


def press(pipeline, *keys):
    """Text is typed a character at a time, and a list holds keys' names."""
    names = ["space" if key == " " else key for each in keys for key in each]
    return [pipeline.press(key) for key in names][-1]


@pytest.mark.parametrize(
    ("keys", "text"),
    [
        (["a 1#é"], "a 1#é"),
        (["thank ", ["suggestion1"]], "thank you "),
        (["thank ", ["suggestion1"], "!"], "thank you!"),
        (["thank ", ["suggestion1"], "!", ["backspace"]], "thank you "),
        (["hi.", ["suggestion1"]], "hi. i "),
        (["hi.", ["suggestion1", "backspace"]], "hi."),
        (["hungr", ["suggestion1", "backspace"]], "hungr"),
        (["hi .", ["backspace"] * 9], ""),
        (["a" * 70, ["backspace"] * 69], "a"),
        (["hi", ["speak", "yes", "help", "sleep", "wake"]], "hi"),
        (["hi", ["clear", "backspace"]], ""),
    ],
)
def test_what_keys_do(keys, text):
    assert press(keyboard(), *keys)["text"] == text


def test_a_clear_that_may_have_been_a_mistake_can_be_undone():
    typed = message.Message(message.KeyboardSettings())
    for key, doubt in [("h", 0), ("i", 0), ("clear", 0.01), ("backspace", 0.01)]:
        typed.press(key, doubt)
    assert typed.text == "hi"


@pytest.mark.parametrize("key", ["A", "ab", "\n", "suggestion6", "suggestion1", "phrase1"])
def test_a_bad_key_changes_nothing(key):
    before = press(pipeline := keyboard(), "qzx")
    with pytest.raises(BciError):
        pipeline.press(key)
    assert press(pipeline, ["wake"])["text"] == before["text"]


def test_a_full_message_refuses_more_and_prompts_no_letter(monkeypatch):
    monkeypatch.setattr(message, "LONGEST", 5)
    press(pipeline := keyboard(), "hello")
    with pytest.raises(LimitError, match="clear"):
        pipeline.press("a")
    assert all(len(key) > 1 for key in pipeline.keyboard.prompt()["keys"]["switch"])


def test_what_is_spoken_most_becomes_a_phrase():
    pipeline = keyboard({"phrases": ["Turn me over"]})
    for text in ("tea", "tea", "a", "b", "c"):
        assert press(pipeline, text, ["speak"])["say"] == text
        press(pipeline, ["clear"])
    said = press(pipeline, ["phrase2"])
    assert (said["say"], said["text"]) == ("tea", "")
    assert said["phrases"] == ["Turn me over", "tea", "c", "b"]


def test_a_snapshot_keeps_text_words_and_phrases_but_no_corrected_slip():
    press(first := keyboard(), "xqj ", ["backspace"] * 4, "ask zorblat", ["speak", "clear"], "ask ")
    (second := keyboard()).restore(first.snapshot())
    state = second.keyboard.state
    assert state == first.keyboard.state and state["phrases"] == ["ask zorblat"]
    assert "zorblat" in state["suggestions"] and not press(second, "xq")["suggestions"]


def test_a_damaged_snapshot_is_refused_without_quoting_it():
    press(pipeline := keyboard(), "secret")
    with pytest.raises(BciError, match="damaged") as refusal:
        pipeline.restore({key: part[:-9] for key, part in pipeline.snapshot().items() if part.ndim})
    assert "secret" not in str(refusal.value) and pipeline.keyboard.state["text"] == "secret"


def test_another_language_gets_keys_for_its_letters():
    assert ["ß", "ü"] in keyboard({"corpus": "Grüße"}).keyboard.state["layout"]
    assert sorted("पानी") in keyboard({"corpus": "पानी"}).keyboard.state["layout"]


def test_the_edits_add_up_to_the_text():
    pipeline, rng, events = keyboard(), random.Random(0), []
    for _ in range(300):
        keys = ["suggestion1"] * 3 * bool(pipeline.keyboard.state["suggestions"])
        events.append(pipeline.press(rng.choice([*keys, *"ta.", "space", "backspace"])))
    kept = "".join(text for text, kind in Transcript(events).parts if kind == "kept")
    assert kept == events[-1]["text"] and len(kept) > 100


def test_the_speed_leaves_out_sleep_and_what_was_erased():
    pipeline, keys = keyboard(), [*"abx", "backspace", "sleep", "wake", "c"]
    times = [0, 10, 20, 30, 40, 1000, 1020]
    events = [pipeline.press(key) | {"end": end} for key, end in zip(keys, times, strict=True)]
    assert Transcript(events).per_minute == 2
