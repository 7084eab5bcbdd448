"""Right characters a minute in a closed loop, through a server, simulated from real EEG.

python training/studies/keyboard_typist.py INPUT FOLDER --text dev.txt [--model MODEL]

FOLDER has a folder of recordings for each person. From a cold start, each copies other messages of
the text, corrects every error, and pauses for 2 s after each key. If a model was trained on these
people, give as MODEL the folder that `bci evaluate` wrote: each gets the fold that never saw them.
"""

import json
import re
import shutil
import tempfile
from argparse import ArgumentParser
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

import numpy as np
from keyboard_people import GAPS, Cued, Flashed, Person, Presser
from websockets.sync.client import ClientConnection, connect

from bci_server.api.server import Server
from bci_server.client import Client
from bci_server.pipeline.data import Array
from bci_server.pipeline.keyboard.flash_input import FlashInput
from bci_server.pipeline.keyboard.message import CLOSING
from bci_server.pipeline.language.ngrams import unfinished
from bci_server.recordings import open_recording
from bci_server.sessions.config import ServerConfig
from bci_server.sessions.session import Session
from bci_training.evaluation.folder import Results

PAUSE = 2.0  # Seconds.
TICKS = {"flash": 1.0, "classes": 0.5, "switch": 0.25}
"""The most seconds of signal that are sent at once."""
MODELS = {"p300": "p300", "ssvep": "ssvep", "imagery": "motor-imagery", "switch": None}
LABELS = {"T0": "rest", "T1": "left", "T2": "right"}

Json = dict[str, Any]


class Link(Protocol):
    """A session with a keyboard."""

    def state(self) -> Json: ...
    def prompt(self) -> Json: ...
    def mark(self, text: str) -> None: ...
    def push(self, samples: Array) -> None: ...
    def events(self) -> list[Json]: ...


class ServerLink:
    def __init__(self, session: Session, socket: ClientConnection) -> None:
        self._session, self._socket, self._last_id = session, socket, 0

    def state(self) -> Json:
        return dict(self._session.keyboard())

    def prompt(self) -> Json:
        """On this socket, its reply waits until all that was pushed has been decoded."""
        self._socket.send(json.dumps({"type": "prompt", "ref": 1}))
        return dict(json.loads(self._socket.recv()))

    def mark(self, text: str) -> None:
        self._socket.send(json.dumps({"type": "marker", "text": text}))

    def push(self, samples: Array) -> None:
        self._socket.send(samples.T.astype("<f4").tobytes())

    def events(self) -> list[Json]:
        """Straight from the session's feed, since a request after each flash doubles the time."""
        self._socket.send(json.dumps({"type": "sync", "ref": 1}))
        self._socket.recv()
        texts, self._last_id = self._session.feed.read(self._last_id)
        return [json.loads(text) for text in texts]


@contextmanager
def session_for(
    server: Server, model: str | None, person: Person, **settings: Any
) -> Iterator[ServerLink]:
    layout, url = person.layout, server.url
    source = {"type": "push", "sfreq": layout.sfreq, "channels": layout.ch_names, "unit": "uV"}
    with Client(url) as client, client.session(model, source, keyboard=True, **settings) as session:
        address = f"ws{url.removeprefix('http')}/api/v1/sessions/{session}/samples"
        with connect(address, proxy=None, compression=None) as socket:
            yield ServerLink(server.manager.get(session), socket)


def wanted_key(goal: str, state: Json) -> str:
    """The key that brings the text nearest to the goal."""
    text = state["text"]
    if state["asleep"]:
        return "wake"
    if not goal.startswith(text):
        # A mark takes the place of a suggestion's space.
        marks = state.get("key", "").startswith("suggestion") and goal.startswith(text[:-1])
        return goal[len(text) - 1] if marks and goal[len(text) - 1] in CLOSING else "backspace"
    start = len(text) - len(unfinished(text))
    # After a mark, a suggestion brings its own space.
    start += text.endswith(CLOSING) and goal[start] == " "
    word = re.match(r"[\w']+(?=[ .,?!])", goal[start:])
    if word and word[0] in state["suggestions"]:
        return f"suggestion{state['suggestions'].index(word[0]) + 1}"
    return "space" if goal[len(text)] == " " else goal[len(text)]


@dataclass
class Typing:
    right: int = 0
    """Characters of the goal that stand at the end."""
    keys: int = 0
    wrong_keys: int = 0


class Typist:
    """A display, and the person in front of it. With no goal, they attend to nothing."""

    def __init__(self, link: Link, person: Person) -> None:
        self._link, self._person, self._n_samples, self.now = link, person, 0, 0.0
        self.state = link.state()
        self.keys: list[str] = []
        self._tick = TICKS[self.state["input"]]
        self._wait(PAUSE)

    def copy(self, goal: str | None, seconds: float, n_keys: float = np.inf) -> Typing:
        typing, until = Typing(), self.now + seconds
        while self.now < until and typing.keys < n_keys:
            key = wanted_key(goal, self.state) if goal else None
            prompt = self._link.prompt()
            self._link.mark(prompt["marker"])
            self._person.show([name for name, keys in prompt["keys"].items() if key in keys])
            # A busy server slows the flashes, but that is no part of this measure.
            pace = FlashInput.seconds if "flash" in prompt["keys"] else prompt["seconds"]
            if typed := self._wait(pace):
                self.state = typed
                self.keys.append(typed["key"])
                typing.keys += 1
                typing.wrong_keys += typed["key"] != key
                self._person.pause()
                self._wait(PAUSE, whole=True)
        pairs = zip(self.state["text"], goal or "", strict=False)
        typing.right = next(
            (n for n, (a, b) in enumerate(pairs) if a != b), len(self.state["text"])
        )
        return typing

    def _wait(self, seconds: float, whole: bool = False) -> Json | None:
        """Send signal until the time is up or the prompt is answered. Returns any `text` event."""
        until = self.now + seconds
        while self.now < until:
            self.now = min(self.now + min(self._tick, self._person.until_press()), until)
            if size := round(self.now * self._person.layout.sfreq) - self._n_samples:
                self._link.push(self._person.read(size))
                self._n_samples += size
            if self._person.presses():
                self._link.mark("switch")
            events = {event["type"]: event for event in self._link.events()}
            if not whole and ("text" in events or "decision" in events):
                return events.get("text")
        return None


def person_in(folder: Path, kind: str, seed: int) -> Person:
    recordings = [open_recording(path) for path in sorted(folder.glob("*.edf"))]
    if kind == "p300":
        return Flashed(recordings)
    return Presser(recordings[0], seed) if kind == "switch" else Cued(recordings, LABELS, seed)


def goal_for(text: Path, number: int) -> str:
    """The text's messages in lower case, from one that no other person reaches."""
    lines = [" ".join(line.lower().split()) for line in text.read_text("utf-8").splitlines()]
    first = 20 * number % len(lines)
    ended = (line if line[-1] in ".?!" else f"{line}." for line in lines[first:] + lines if line)
    return " ".join(ended)


def unseen_models(evaluation: Path, data_set: str, folder: Path) -> None:
    """Put in `folder`, under each person's name, the model that never saw them."""
    results = Results(evaluation)
    for fold in results.summary()["folds"]:
        for person in fold["test"]:
            its_set, _, number = person.rpartition("/")
            if its_set in ("", data_set):
                shutil.copy(results.path(fold["name"], "model.onnx"), folder / f"s{number}.onnx")


def main() -> None:
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("input", choices=MODELS)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--text", type=Path, required=True)
    parser.add_argument("--model")
    parser.add_argument("--people", nargs="+", help="only these folders")
    parser.add_argument("--minutes", type=float, default=10)
    parser.add_argument("--away", type=float, default=1, help="minutes of looking away afterwards")
    given = parser.parse_args()
    model, rates, sizes = given.model or MODELS[given.input], [], []
    names = sorted(each.name for each in given.folder.iterdir() if each.is_dir())
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        if by_person := bool(model and Path(model).is_dir()):
            unseen_models(Path(given.model), given.folder.name, folder)
        config = ServerConfig(port=0, recordings=folder, profiles=folder, models=(folder,))
        with Server(config) as server:
            for number, name in enumerate(names):
                if name not in (given.people or names):
                    continue
                person = person_in(given.folder / name, given.input, number)
                with session_for(server, name if by_person else model, person) as link:
                    typist, goal = Typist(link, person), goal_for(given.text, number)
                    typing = typist.copy(goal, 60 * given.minutes)
                    # They finish the key that they have begun, or it could be typed afterwards.
                    typist.copy(goal, 60 * given.minutes * bool(given.away), n_keys=1)
                    n_keys = len(typist.keys)
                    typist.copy(None, 60 * given.away)
                rates.append(typing.right / (given.minutes or 1))
                sizes += [person.sizes] if isinstance(person, Flashed) else []
                wrong, away = f"{typing.wrong_keys} of {typing.keys}", typist.keys[n_keys:]
                print(f"{name}: {rates[-1]:.1f}; {wrong} keys wrong; away, {away}", flush=True)
    print(f"Right characters a minute: mean {np.mean(rates):.1f}, median {np.median(rates):.1f}")
    if sizes:
        print(f"The response's size up to {GAPS} s after the last:", np.median(sizes, 0).round(2))


if __name__ == "__main__":
    main()
