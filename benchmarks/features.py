"""Every feature through each interface, on one minute of signal and on ten."""

import json
import os
import socket
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import httpx

from bci_server.client import Client
from benchmarks.eeg import MODEL
from benchmarks.plan import Plan
from benchmarks.processes import PATIENCE, Child, bci_serve, child, finish, peak_megabytes
from benchmarks.report import Check, Results, table
from benchmarks.talking import EVERYTHING, pushing

IMAGERY = "motor-imagery.edf"
_HEADER = "Feature", "Through", "CPU s", "x10", "MB", "x10", "A plain script, x10"


class Cost(NamedTuple):
    cpu: float
    megabytes: float


@dataclass(frozen=True)
class Inputs:
    """Recordings of one length, each written when it is first wanted."""

    folder: Path
    seconds: int

    def __truediv__(self, name: str) -> Path:
        path = self.folder / name
        if path.exists():
            return path
        if name == "session.xdf":
            decoded("POST /sessions", self, IMAGERY, MODEL, record=path.stem)
        else:
            finish("benchmarks.inputs", path)
        return path

    def lasting(self, seconds: int) -> "Inputs":
        (folder := self.folder.with_name(str(seconds))).mkdir(exist_ok=True)
        return Inputs(folder, seconds)

    def out(self, name: str) -> Path:
        return Path(tempfile.mkdtemp(dir=self.folder), name)


Way = Callable[[Inputs], Cost]


def job(*arguments: object) -> Cost:
    with child("benchmarks.job", *arguments) as running:
        return _cost(running)


def _cost(running: Child) -> Cost:
    running.process.wait()
    return Cost(*map(float, running.expect(r"Cost: (.*)\.\n").split()))


@contextmanager
def _serving(inputs: Inputs, costs: list[Cost]) -> Iterator[tuple[str, str]]:
    """A new server's address and token. What the block costs the server is added to `costs`."""
    with bci_serve(recordings=inputs.folder) as (server, url):
        token, before = server.expect(r"#token=(\S+)\s"), server.cpu()
        yield url, token
        costs.append(Cost(server.cpu() - before, peak_megabytes(server.process.pid)))


def request(inputs: Inputs, route: str, body: Any = None, **query: str) -> Cost:
    with _serving(inputs, costs := []) as (url, token):
        method, path = route.split()
        headers = {"Authorization": f"Bearer {token}"}
        with httpx.Client(base_url=url, headers=headers, timeout=None, trust_env=False) as http:
            answer = http.request(method, f"/api/v1{path}", json=body, params=query)
        if answer.is_error or '"suitable":false' in answer.text:
            raise RuntimeError(f"{route} failed: {answer.text[:300]}")
    return costs[0]


def decoded(way: str, inputs: Inputs, name: str, model: str | None, **settings: Any) -> Cost:
    path = inputs / name
    if way == "decode()":
        return job("decode", path, model or "", json.dumps(settings))
    if way == "bci decode":
        lines = (f"{key} = {json.dumps(value)}" for key, value in settings.items())
        (file := inputs.out("settings.toml")).write_text("\n".join(lines))
        return job("bci", "decode", path, "--settings", file, *(("--model", model) * bool(model)))
    with _serving(inputs, costs := []) as (url, token):
        if way == "/samples":
            with pushing(url, path, model, token, **settings) as pusher:
                pusher.feed(inputs.seconds)
        else:
            source = {"type": "replay", "path": name, "speed": 0}
            with Client(url, token=token, timeout=PATIENCE) as client:
                session = client.start(model, source, **settings)
                _read_to_end(client, session)
                client.stop(session)
    return costs[0]


def _read_to_end(client: Client, session: str) -> None:
    if not sum(event["type"] != "status" for event in client.events(session)):
        raise RuntimeError("The session decoded nothing.")


def replay(inputs: Inputs) -> Cost:
    """The sender's cost, with a session that reads it."""
    name = f"benchmark-{os.getpid()}"
    arguments = ("replay", inputs / IMAGERY, "--name", name, "--speed", 100, "--wait")
    with (
        bci_serve() as (_, url),
        Client(url, timeout=PATIENCE) as client,
        child("benchmarks.job", "bci", *arguments) as sender,
    ):
        sender.expect("(Waiting)")
        client.start(MODEL, {"type": "lsl", "name": name, "wait": True})
        return _cost(sender)


def bridge(inputs: Inputs) -> Cost:
    """The bridge's cost, sending a pushed session's events to a socket of our own."""
    path = inputs / IMAGERY
    with bci_serve() as (_, url), socket.socket(type=socket.SOCK_DGRAM) as listener:
        listener.bind(("127.0.0.1", 0))
        listener.settimeout(1)
        target = f"127.0.0.1:{listener.getsockname()[1]}"
        with pushing(url, path, MODEL, id="bridged") as pusher:
            arguments = ("bridge", "bridged", "--server", url, "--osc", target, "--max-age", 1000)
            with child("bci_server", *arguments) as running:
                while not _heard(listener):
                    if running.process.poll() is not None:
                        raise RuntimeError("The bridge has ended.")
                    pusher.feed(1)
                pusher.feed(inputs.seconds)
                while _heard(listener):
                    pass
                return Cost(running.cpu(), peak_megabytes(running.process.pid))


def _heard(listener: socket.socket) -> bool:
    try:
        return bool(listener.recv(2**16))
    except TimeoutError:
        return False


def study(inputs: Inputs) -> Cost:
    """Two recordings of half a minute, or twenty."""
    original = inputs.lasting(30) / IMAGERY
    copies = [inputs.out(f"{n}.edf") for n in range(max(2, inputs.seconds // 30))]
    for copy in copies:
        os.link(original, copy)
    return job("bci", "report", *copies, "--model", MODEL, "--out", inputs.out("study.html"))


def bci(words: str) -> Way:
    """In `words`, <NAME is an input and >NAME an output."""

    def way(inputs: Inputs) -> Cost:
        places = {"<": inputs.__truediv__, ">": inputs.out}
        return job("bci", *(places[w[0]](w[1:]) if w[0] in places else w for w in words.split()))

    return way


def checked(name: str) -> Way:
    def way(inputs: Inputs) -> Cost:
        source = {"type": "replay", "path": (inputs / name).name}
        return request(inputs, "POST /check", {"model": MODEL, "source": source})

    return way


def served_report(inputs: Inputs) -> Cost:
    return request(inputs, "GET /recordings/report", path=(inputs / "session.xdf").name)


def personal(inputs: Inputs) -> Cost:
    """On twice the signal, since a minute holds too few trials."""
    longer = inputs.lasting(2 * inputs.seconds)
    body = {"recording": (longer / "session.xdf").name, "classes": ["left", "right"]}
    return request(longer, "POST /models", body)


class Row(NamedTuple):
    feature: str
    interface: str
    way: Way
    peer: tuple[str, str, str] | None = None
    """Its title, its function in `plain`, and its input."""


def decoding(
    feature: str,
    ways: list[str],
    name: str,
    model: str | None,
    peer: tuple[str, str] | None = None,
    **settings: Any,
) -> Iterator[Row]:
    """The peer stands beside the first way."""
    for way in ways:
        beside = (*peer, name) if peer and way == ways[0] else None
        yield Row(feature, way, lambda i, w=way: decoded(w, i, name, model, **settings), beside)


ALL, CLI, PUSH = ["decode()", "bci decode", "POST /sessions"], ["bci decode"], ["/samples"]
RIEMANN = "MNE, pyRiemann", "riemann"
FIF = "MNE", "save_fif", IMAGERY
TO = f"--model {MODEL} --out >a"
TRAIN = f"train {MODEL} --quick --data <people --out >a.onnx"
PAPERS = (
    ("lr-cnn", "p300-open.edf"), ("manifold-tsk", "workload.edf"), ("mhrf", IMAGERY),
    ("rcsp-wmem", IMAGERY), ("topogram-cnn", IMAGERY),
)  # fmt: skip
ROWS = [
    *decoding("EDF, 64 channels", CLI, "dense.edf", MODEL, RIEMANN),
    *decoding("CSV, 64 channels", CLI, "dense.csv", MODEL, ("pandas, only reading", "read_csv")),
    *decoding("XDF, 64 channels", CLI, "dense.xdf", MODEL, ("pyxdf, only reading", "load_xdf")),
    Row("Check a CSV", "bci check", bci(f"check <dense.csv --model {MODEL}")),
    Row("Check a CSV", "POST /check", checked("dense.csv")),
    Row("Check an XDF", "bci check", bci(f"check <dense.xdf --model {MODEL}")),
    Row("Check an XDF", "POST /check", checked("dense.xdf")),
    *decoding("Imagery", ALL + PUSH, IMAGERY, MODEL, RIEMANN),
    Row("Imagery", "Pipeline.push()", lambda inputs: job("push", inputs / IMAGERY, MODEL)),
    Row("Imagery, as LSL", "bci replay", replay),
    Row("Imagery, as OSC", "bci bridge", bridge),
    *decoding("Adaptation", CLI, IMAGERY, MODEL, adapt="ftrl"),
    *decoding("Intent", CLI, IMAGERY, "motor-intent"),
    *decoding("Workload, 35 channels", CLI, "workload.edf", "workload"),
    *(row for model, name in PAPERS for row in decoding(f"`{model}`", CLI, name, model)),
    *decoding("SSVEP", ALL, "ssvep.edf", "ssvep"),
    *decoding("Speller, no response", ALL, "p300-open.edf", "p300-open"),
    *decoding("Switches", ALL, "gestures.edf", None, ("MNE, blinks", "find_blinks"), switches=True),
    *decoding("Neurofeedback", ALL, IMAGERY, None, ("SciPy", "alpha_power"), neurofeedback={}),
    *decoding("Keyboard by flashes", PUSH, "p300-open.edf", "p300-open", keyboard=True),
    *decoding("Keyboard by flicker", PUSH, "ssvep.edf", "ssvep", keyboard=True),
    *decoding("Keyboard by switch", PUSH, "gestures.edf", None, **EVERYTHING),
    *decoding("Recording", PUSH, IMAGERY, MODEL, record=True),
    Row("Report, 64 channels", "bci report", bci(f"report <dense.edf {TO}.html")),
    Row("Report of a session", "bci report", bci("report <session.xdf --out >a.html")),
    Row("Report of a session", "GET /recordings/report", served_report),
    Row("Study report", "bci report", study),
    Row("Export as FIF", "bci export", bci(f"export <{IMAGERY} --fif >a"), FIF),
    Row("Export as BIDS", "bci export", bci("export <session.xdf --bids >a --participant a")),
    Row("Personal model, twice the signal", "POST /models", personal),
    Row("Personal model", "bci finetune", bci(f"finetune <{IMAGERY} {TO}.onnx")),
    Row("Scoring a model", "bci evaluate", bci(f"evaluate {MODEL} <{IMAGERY} --out >a")),
    Row("Training, 4 people", "bci train", bci(TRAIN)),
]  # fmt: skip


def features(plan: Plan) -> Results:
    short = plan.seconds(60)
    costs: dict[str, list[Cost]] = {}
    lines = []
    with tempfile.TemporaryDirectory() as home:
        small_inputs = Inputs(Path(home, str(short)), short)
        sizes = [small_inputs.lasting(n) for n in (short, 10 * short)]
        for row in ROWS:
            name = f"{row.feature}: {row.interface}"
            if plan.features and not any(text in name for text in plan.features):
                continue
            try:
                small, large = costs[name] = [row.way(inputs) for inputs in sizes]
                peer = row.peer and job(row.peer[1], sizes[1] / row.peer[2])
            except Exception as error:  # The other rows still count.
                print(
                    name, repr(error), *getattr(error, "__notes__", ()), sep="\n", file=sys.stderr
                )
                yield Check(f"{name}: errors", 1, 0)
                continue
            beside = f"{row.peer[0]}: {peer.cpu:.2f} s, {peer.megabytes:.0f} MB" if peer else ""
            memory = round(small.megabytes), round(large.megabytes)
            lines.append((row.feature, f"`{row.interface}`", small.cpu, large.cpu, *memory, beside))
            print(table(_HEADER, lines).splitlines()[-1], file=sys.stderr)
    yield f"CPU seconds and peak memory, for {short} s of signal and for ten times as much."
    yield table(_HEADER, lines)
    yield from judge(costs, plan.scale >= 1)


def judge(costs: dict[str, list[Cost]], full: bool) -> Iterator[Check]:
    cpu = {name: large.cpu for name, (_, large) in costs.items()}
    edf = cpu.get("EDF, 64 channels: bci decode")
    limits = {
        "CSV, 64 channels: bci decode": edf and 2.5 * edf,
        "Report, 64 channels: bci report": edf and 1.5 * edf,
        "Imagery: decode()": 0.6,
        "Speller, no response: bci decode": 8.0,
        "Training, 4 people: bci train": 20.0,
    }
    # Flat, to within what a process's time wanders by.
    limits |= {name: 1.3 * costs[name][0].cpu + 0.1 for name in cpu if name.startswith("Check")}
    for name in (name for name in limits if name in cpu):
        yield Check(name, cpu[name], limits[name], " s", full)
    if training := costs.get(name := "Training, 4 people: bci train"):
        yield Check(name, training[1].megabytes, 1000, " MB", full)
