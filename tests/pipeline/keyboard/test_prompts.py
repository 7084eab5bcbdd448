"""Keys chosen by prompts, in a closed loop with the study's typist."""

from itertools import pairwise

import numpy as np
import pytest

from bci_server import decode
from bci_server.models import load_model
from bci_server.pipeline.data import Chunk, Marker
from bci_server.pipeline.paradigms.continuous import Continuous
from bci_server.pipeline.pipeline import Pipeline
from bci_server.pipeline.settings import Settings
from bci_server.recordings import open_recording
from tests.pipeline.p300.flashes import LAYOUT, linear_model, of_type, spelling
from tests.servers import in_thread
from tests.toy import head_like, load_toy, toy_eeg

GOAL = "i need 2 pillows. thank you very much for all of your help today. " * 3


class Link:
    """A pipeline, as the typist's server."""

    def __init__(self, model, layout):
        self.pipeline = Pipeline(model, layout, Settings(keyboard=True))
        self.prompts, self.all, self._n_read, self.now = [], [], 0, 0.0

    def state(self):
        return self.pipeline.keyboard.state

    def prompt(self):
        self.prompts.append(self.pipeline.keyboard.prompt())
        return self.prompts[-1]

    def mark(self, text):
        self.all += self.pipeline.push(Marker(self.now, text))

    def push(self, samples):
        times = self.now + np.arange(samples.shape[1] + 1) / self.pipeline.layout.sfreq
        self.all += self.pipeline.push(Chunk(samples, times[:-1]))
        self.now = times[-1]

    def events(self):
        events, self._n_read = self.all[self._n_read :], len(self.all)
        return events

    @property
    def keys(self):
        return [event["key"] for event in of_type("text", self.all)]


class Planted:
    """Noise, with a response at Pz to the wanted key, or a press half a second after it."""

    layout = LAYOUT

    def __init__(self, size=4.0, reaction=0.5):
        self._size, self._reaction, self._rng = size, reaction, np.random.default_rng(0)
        self._now, self._onsets = 0, []

    def show(self, answers):
        self._onsets += [self._now] * bool(answers)

    def pause(self):
        pass

    def read(self, n_samples):
        data = 7 * self._rng.standard_normal((3, n_samples))
        data[1:] = head_like(data[1:])
        since = np.subtract.outer(self._now + np.arange(n_samples), self._onsets[-3:])
        data[1] += self._size * ((since >= 0) & (since < 20)).sum(axis=1)
        self._now += n_samples
        return data

    def until_press(self):
        return np.inf if self._size else 0.05

    def presses(self):
        due = (
            not self._size and self._onsets and self._now >= self._onsets[0] + 100 * self._reaction
        )
        return bool(due and self._onsets.pop(0))


@pytest.fixture
def sit(study):
    def sit(model, person):
        link = Link(model, person.layout)
        return link, study("keyboard_typist").Typist(link, person)

    return sit


@pytest.mark.parametrize("kind", ["flash", "switch"])
def test_it_types_then_sleeps_when_ignored_and_wakes_when_wanted(sit, kind):
    model, size = (linear_model(), 5) if kind == "flash" else (None, 0)
    link, typist = sit(model, Planted(size))
    typing = typist.copy(GOAL, 100)
    assert typing.right >= len("i need 2 ") and typing.wrong_keys <= 1
    typist.copy(None, 100)
    assert link.keys[typing.keys :][-1] == "sleep" and len(link.keys) <= typing.keys + 2
    before = len(link.keys)
    assert typist.copy(GOAL, 40).right > typing.right and link.keys[before] == "wake"
    if kind == "flash":
        lit = [{*prompt["keys"]["flash"]} for prompt in link.prompts]
        assert max(map(len, lit)) == 9
        assert not any(a & b or a & c for (a, b), (_, c) in pairwise(pairwise(lit)))
        assert len(of_type("prediction", link.all)) >= len(lit) - 2


def test_a_sure_prior_types_nothing_by_itself(sit):
    link, typist = sit(linear_model(), Planted(5))
    typist.copy(GOAL, 30)
    for key in ["clear", *"again and again and again and again and "]:
        link.pipeline.press(key)
    before = len(link.keys)
    typist.copy(None, 35)
    assert link.keys[before:] == []


def test_a_slow_press_is_learnt(sit):
    link, typist = sit(None, Planted(0, reaction=0.95))
    assert typist.copy(GOAL, 150).right >= 9
    assert link.prompts[-1]["seconds"] > link.prompts[0]["seconds"] + 0.25


def test_a_prompt_from_before_the_last_key_votes_for_nothing():
    link, person = Link(None, LAYOUT), Planted(0)
    stale = [link.prompt() for _ in range(30)]
    link.pipeline.press("a")
    for prompt in stale:
        link.mark(prompt["marker"])
        link.push(person.read(50))
        link.mark("switch")
        link.push(person.read(50))
    assert link.keys == []


def test_the_classes_share_all_the_keys_and_each_prompt_gets_a_decision():
    layout, chunk = toy_eeg(7)
    link = Link(load_toy(), layout)
    left, right = (prompt := link.prompt())["keys"].values()
    assert list(prompt["keys"]) == ["left", "right"] and not {*left} & {*right}
    assert {*"az0?", "space", "suggestion5", "help"} < {*left, *right}
    link.mark(prompt["marker"])
    link.push(chunk.data)
    assert len(of_type("decision", link.all)) == 1


def test_rows_and_columns_still_spell_among_prompts():
    *markers, chunk = spelling("HI", (0, 4, 0))[0]
    pipeline = Pipeline(linear_model(), LAYOUT, Settings(keyboard=True))
    for marker in markers:
        pipeline.push(marker)
    for marker in markers[::5]:
        pipeline.push(Marker(marker.time + 0.1, pipeline.keyboard.prompt()["marker"]))
    assert [each["symbol"] for each in of_type("selection", pipeline.push(chunk))] == [*"HI"]


def test_it_sleeps_when_the_headset_comes_off():
    layout, chunk = toy_eeg(30, ch_names=("Fz", "C3", "Cz", "C4", "Pz", "PO7", "Oz", "PO8"))
    link = Link(None, layout)
    link.push(chunk.data)
    link.push(20 * np.random.default_rng(1).standard_normal(chunk.data.shape))
    assert link.keys == ["sleep"]


@pytest.mark.parametrize("model", ["p300", "p300-open"])
def test_a_real_person_types_through_a_server_and_the_recording_agrees(
    data, study, tmp_path, model
):
    typist = study("keyboard_typist")
    person = typist.Flashed([open_recording(data / "p300_uam/s03/s03_run1.edf")])
    with (
        in_thread(recordings=tmp_path) as server,
        typist.session_for(server, model, person, record="run") as link,
    ):
        typing = (copying := typist.Typist(link, person)).copy(GOAL, 80)
    assert typing.right >= 7
    decoded = of_type("text", decode(tmp_path / "run.xdf", model))
    assert (len(decoded), decoded[-1]["text"]) == (typing.keys, copying.state["text"])


def test_a_real_person_types_by_flicker_and_not_at_rest(data, study, sit):
    recordings = [open_recording(path) for path in sorted(data.glob("ssvep/s09/*.edf"))]
    link, typist = sit(load_model("ssvep"), study("keyboard_people").Cued(recordings, {}, 0))
    assert typist.copy(GOAL, 100).right >= 9
    before = len(link.keys)
    typist.copy(None, 90)
    assert link.keys[before:] == ["sleep"]


class Guesser:
    """Gives the toy model bold answers, of which only this share are right."""

    def __init__(self, accuracy):
        self._accuracy, self._rng, self.logits = accuracy, np.random.default_rng(0), np.zeros(2)

    def answer(self, keyboard, key):
        prompt = keyboard.prompt()
        is_left = (key in prompt["keys"]["left"]) == (self._rng.random() < self._accuracy)
        self.logits = np.array([3.0, 0.0] if is_left else [0.0, 3.0])
        return prompt["marker"]


def test_a_weak_user_is_slow_but_neither_wrong_nor_sent_to_sleep(monkeypatch):
    layout, chunk = toy_eeg(3)
    link, user = Link(load_toy(), layout), Guesser(0.75)
    monkeypatch.setattr(Continuous, "score_trial", lambda *_: user.logits)
    for _ in range(250):
        link.mark(user.answer(link.pipeline.keyboard, "hello"[len(link.keys) % 5]))
        link.push(chunk.data)
    assert len(link.keys) >= 2 and link.keys == [*"hello" * 5][: len(link.keys)]
