"""Right characters a minute in a closed loop, through a server, simulated from real EEG.

python training/studies/keyboard_typist.py INPUT FOLDER --text dev.txt [--model MODEL]

FOLDER has a folder of recordings for each person. From a cold start, each copies other messages of
the text, corrects every error, and pauses for 2 s after each key.
"""

import json
import re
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
from bci_server.recordings import open_recording
from bci_server.sessions.config import ServerConfig

PAUSE = 2.0  # Seconds.
TICKS = {"flash": 1.0, "classes": 0.5, "switch": 0.05}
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
    def __init__(self, client: Client, session: str, socket: ClientConnection) -> None:
        self._client, self._path, self._socket = client, f"/sessions/{session}", socket
        self._last_id = 0

    def state(self) -> Json:
        return dict(self._client.request("GET", f"{self._path}/keyboard"))

    def prompt(self) -> Json:
        """On this socket, its reply waits until all that was pushed has been decoded."""
        self._socket.send(json.dumps({"type": "prompt", "ref": 1}))
        return dict(json.loads(self._socket.recv()))

    def mark(self, text: str) -> None:
        self._socket.send(json.dumps({"type": "marker", "text": text}))

    def push(self, samples: Array) -> None:
        self._socket.send(samples.T.astype("<f4").tobytes())

    def events(self) -> list[Json]:
        self._socket.send(json.dumps({"type": "sync", "ref": 1}))
        self._socket.recv()
        events = self._client.request("GET", f"{self._path}/events?after={self._last_id}")
        self._last_id = events[-1]["id"] if events else self._last_id
        return list(events)


@contextmanager
def session_for(
    url: str, model: str | None, person: Person, **settings: Any
) -> Iterator[ServerLink]:
    layout = person.layout
    source = {"type": "push", "sfreq": layout.sfreq, "channels": layout.ch_names, "unit": "uV"}
    with Client(url) as client, client.session(model, source, keyboard=True, **settings) as session:
        address = f"ws{url.removeprefix('http')}/api/v1/sessions/{session}/samples"
        with connect(address, proxy=None) as socket:
            yield ServerLink(client, session, socket)


def wanted_key(goal: str, state: Json) -> str:
    """The key that brings the text nearest to the goal."""
    text = state["text"]
    if state["asleep"]:
        return "wake"
    if not goal.startswith(text):
        # A mark takes the place of a suggestion's space.
        marks = state.get("key", "").startswith("suggestion") and goal.startswith(text[:-1])
        return goal[len(text) - 1] if marks and goal[len(text) - 1] in ".,?!" else "backspace"
    start = re.search(r"[\w']*\Z", text)
    word = re.match(r"[\w']+(?=[ .,?!])", goal[start.start() if start else 0 :])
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
        self._tick = TICKS[self.state["input"]]
        self._wait(PAUSE)

    def copy(self, goal: str | None, seconds: float) -> Typing:
        typing, until = Typing(), self.now + seconds
        while self.now < until:
            key = wanted_key(goal, self.state) if goal else None
            prompt = self._link.prompt()
            self._link.mark(prompt["marker"])
            self._person.show([name for name, keys in prompt["keys"].items() if key in keys])
            if typed := self._wait(prompt["seconds"]):
                self.state = typed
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
            self.now = min(self.now + self._tick, until)
            if size := round(self.now * self._person.layout.sfreq) - self._n_samples:
                self._link.push(self._person.read(size))
                self._n_samples += size
            if self._person.presses():
                self._link.mark("switch")
            events = {event["type"]: event for event in self._link.events()}
            if not whole and ("text" in events or "decision" in events):
                return events.get("text")
        return None


def people(kind: str, folder: Path) -> Iterator[tuple[str, Person]]:
    for seed, person in enumerate(sorted(each for each in folder.iterdir() if each.is_dir())):
        recordings = [open_recording(path) for path in sorted(person.glob("*.edf"))]
        if kind == "p300":
            yield person.name, Flashed(recordings)
        elif kind == "switch":
            yield person.name, Presser(recordings[0], seed)
        else:
            yield person.name, Cued(recordings, LABELS, seed)


def goal_for(text: Path, number: int) -> str:
    """The text's messages in lower case, from one that no other person reaches."""
    lines = [" ".join(line.lower().split()) for line in text.read_text("utf-8").splitlines()]
    first = 20 * number % len(lines)
    ended = (line if line[-1] in ".?!" else f"{line}." for line in lines[first:] + lines if line)
    return " ".join(ended)


def main() -> None:
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("input", choices=MODELS)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--text", type=Path, required=True)
    parser.add_argument("--model")
    parser.add_argument("--minutes", type=float, default=10)
    parser.add_argument("--away", type=float, default=0, help="minutes of looking away afterwards")
    given = parser.parse_args()
    rates, sizes = [], []
    with (
        tempfile.TemporaryDirectory() as folder,
        Server(ServerConfig(port=0, recordings=Path(folder), profiles=Path(folder))) as server,
    ):
        for number, (name, person) in enumerate(people(given.input, given.folder)):
            with session_for(server.url, given.model or MODELS[given.input], person) as link:
                typist = Typist(link, person)
                typing = typist.copy(goal_for(given.text, number), 60 * given.minutes)
                away = typist.copy(None, 60 * given.away)
            rates.append(typing.right / given.minutes)
            sizes += [person.sizes] if isinstance(person, Flashed) else []
            line = f"{name}: {rates[-1]:.1f}; {typing.wrong_keys} of {typing.keys} keys wrong"
            if given.away:
                line += f"; away, {away.keys} keys, ending in {typist.state.get('key')}"
            print(line, flush=True)
    print(f"Right characters a minute: mean {np.mean(rates):.1f}, median {np.median(rates):.1f}")
    if sizes:
        print(f"The response's size up to {GAPS} s after the last:", np.median(sizes, 0).round(2))


if __name__ == "__main__":
    main()
