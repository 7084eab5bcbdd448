"""The simulated person, seated in front of a server's sessions."""

import threading
from collections import deque
from collections.abc import Iterator
from dataclasses import replace
from typing import cast, get_args

from fastapi import APIRouter

from bci_server.api.dependencies import TheManager
from bci_server.demo.attention import REACTION, Attention
from bci_server.demo.person import Person, Scene
from bci_server.demo.tasks import task_for
from bci_server.pipeline.data import Chunk, Marker
from bci_server.pipeline.events import SwitchName
from bci_server.pipeline.keyboard.display import PRESS, Prompt
from bci_server.pipeline.model.spec import Frozen, Spec
from bci_server.pipeline.settings import Text
from bci_server.replay.outlet import Replay
from bci_server.sessions.manager import Manager
from bci_server.sessions.session import Session

SETTLE = 3.0  # Seconds of rest before the first cue, in which a model aligns itself.


class AttentionRequest(Frozen):
    session: Text
    target: Text | None
    """A class, a symbol, a key, `relax`, a switch to make once, or null for nothing."""


class Volunteer:
    """Sees the markers that clients send, as a person sees the screen. Their EEG goes over LSL."""

    def __init__(self, spec: Spec, seed: int | None = None) -> None:
        self._spec, self._seed = spec, seed
        self._person = Person(spec.preprocessing.channels, seed)
        self.layout = self._person.layout
        self.attention = Attention()
        self.selected = threading.Event()
        """Set when the speller has chosen, so that the script goes on to its next letter."""
        self.router = APIRouter(tags=["simulator"])
        self.router.put("/simulator/attention", status_code=204)(self.attend)
        self._manager: Manager | None = None
        self._outlets: Replay | None = None
        self._prompts: deque[tuple[str, Prompt]] = deque(maxlen=64)
        """The newest, each with its session's id."""

    def join(self, manager: Manager, outlets: Replay) -> None:
        """Follow those of a server's sessions that read `outlets`."""
        self._manager, self._outlets = manager, outlets
        manager.services.marker_listeners.append(self._see)
        manager.services.prompt_listeners.append(lambda *prompt: self._prompts.appendleft(prompt))

    def live(self) -> Iterator[Chunk | Marker]:
        return self._person.live(self.attention.scenes(self._script()))

    async def attend(self, request: AttentionRequest, manager: TheManager) -> None:
        """Have the simulated person attend to something for the next ten seconds."""
        pipeline = manager.get(request.session).pipeline
        if request.target == "relax" or (pipeline and request.target in pipeline.classes):
            self.attention.point(task=request.target)
        elif request.target in get_args(SwitchName):
            self.attention.make(cast(SwitchName, request.target))
        else:
            self.attention.point(symbol=request.target)

    def _see(self, session_id: str, marker: Marker) -> None:
        origin = self._outlets.origin if self._outlets else None
        session = next((each for each in self._readers() if each.id == session_id), None)
        if not session or origin is None:
            return
        prompts = (prompt for owner, prompt in self._prompts.copy() if owner == session_id)
        if prompt := next((each for each in prompts if each["marker"] == marker.text), None):
            if self.attention.answer(marker.time - origin, prompt["keys"]):
                session.mark(Marker(marker.time + REACTION, PRESS))
        else:
            text = session.request.labels.get(marker.text, marker.text)
            seen = replace(marker, time=marker.time - origin, text=text)
            self.attention.see(seen, session.request.speller.grid)

    def _readers(self) -> list[Session]:
        """The sessions that decode this person, oldest first."""
        if not self._manager or not self._outlets:
            return []
        name = self._outlets.name
        return [each for each in self._manager.sessions if each.layout and each.layout.name == name]

    def _newest(self) -> Session | None:
        return next(reversed(self._readers()), None)

    def _script(self) -> Iterator[Scene]:
        """The task of the newest session's model, or else of the demo's own."""
        while True:
            session, spec, speller = self._newest(), self._spec, None
            if session and session.model and session.pipeline:
                spec = session.model.spec.model_copy(update={"classes": session.pipeline.classes})
                speller = session.request.speller
            task = task_for(spec, self.selected, self._seed, speller)
            yield Scene(SETTLE)
            types = session and session.request.keyboard  # Then they wait for its prompts.
            for scene in () if types else task.scenes:
                # Their own cues would count among a task's trials, even while it is paused.
                if self._newest() is not session or any(s.outputs.task for s in self._readers()):
                    break
                yield scene
