"""The part of a session that loads and saves what it has learnt about its user."""

import time
import weakref
from collections.abc import Callable
from functools import partial

from bci_server.errors import BciError
from bci_server.pipeline.data import Array
from bci_server.pipeline.events import Scores
from bci_server.pipeline.keyboard.display import KeyboardState
from bci_server.pipeline.model.model import Model
from bci_server.pipeline.pipeline import Pipeline
from bci_server.sessions.checkpoint import Resumed
from bci_server.sessions.decoding import Decoding
from bci_server.sessions.keyboard import KeyboardSession
from bci_server.sessions.requests import SessionRequest
from bci_server.sessions.services import Services
from bci_server.sessions.storage.profiles import Profile
from bci_server.sessions.storage.user_profile import UserProfile

AUTOSAVE = 20.0  # Seconds between saves of `save_profile`: about the most that a crash can lose.
TICK = 0.25  # Seconds between looks at whether a session has changed.
_SAVES_IN_DOUBT = 2  # Those that are skipped while another server may have taken the session.


class ProfileSession(KeyboardSession):
    """Loading a profile may change the model's version, which starts a new recording."""

    def __init__(
        self, session_id: str, request: SessionRequest, services: Services, resumed: Resumed | None
    ) -> None:
        super().__init__(session_id, request, services, resumed.feed if resumed else None)
        self.created = resumed.checkpoint.created if resumed else time.time()
        self.is_owned: Callable[[], bool] = lambda: True
        """In a cluster, False while another server may have taken the session over."""
        # Checked now, since the source may keep the session waiting for hours.
        self.model = services.models.load(request.model) if request.model else None
        self._first_snapshot: dict[str, Array] | None = None
        # A reference cycle would keep an ended session's buffers until a full collection.
        warn = partial(Decoding.tell, weakref.proxy(self), "warning")
        author = f"{session_id} {self.created}"
        self.profile = UserProfile(services.profiles, request.save_profile, author, warn)
        self._saved_at, self._saved_keys, self._problem = self.feed.last_id, 0, ""
        self.save_for_restart: Callable[[], None] = lambda: None

    def press(self, key: str) -> KeyboardState:
        """By the time that it returns, the key is saved wherever this session is."""
        state = super().press(key)
        self._save_text()
        self.save_for_restart()
        return state

    def snapshot(self) -> dict[str, Array]:
        """What it has learnt so far."""
        with self._decoding:
            return {key: value.copy() for key, value in self._started().snapshot().items()}

    @property
    def has_learnt(self) -> bool:
        """Whether it has had any signal or key to learn from."""
        if self.keys_pressed:
            return True
        if self.pipeline and (self.request.detects or not self.model):
            return self.pipeline.frontend.now > 0
        return self.seq > self._first_seq

    def save_profile(self, name: str, overwrite: bool | None = None) -> Profile:
        with self._filing:
            return self.profile.save_as(name, *self._learnt(), overwrite)

    def load_profile(self, name: str) -> Scores | None:
        with self._filing:
            running = self._started().model
            loaded = self.profile.read(name, running)
            model, snapshot = loaded.model, loaded.snapshot
            if model and model is not running:
                self._change_version(model, snapshot)
                self._tell_of_version(name)
            with self._decoding:
                pipeline, before = self._started(), self.snapshot()
                try:
                    pipeline.restore(snapshot)
                except BciError:
                    pipeline.restore(before)
                    raise
                self.profile.adopt(name, loaded)
                self.outputs.did("restore", snapshot=snapshot)
                return self._publish_scores(pipeline) if model else None

    def _open_profile(self, model: Model | None, resumed: Resumed | None, unattended: bool) -> None:
        autosave = resumed.checkpoint.progress.autosave if resumed else None
        if resumed and (resumed.snapshot is not None or autosave):
            self.profile.take_over(model, autosave)
        if self._first_snapshot is not None:
            return
        name, saved = self.request.profile, self.profile.name
        exists = saved is not None and saved in self._services.profiles
        if exists and (unattended or resumed):
            name = saved  # It is the same session as last time.
        if name and (name != self.request.save_profile or name in self._services.profiles):
            loaded = self.profile.read(name, model)
            self.profile.adopt(name, loaded)
            self.model, self._first_snapshot = loaded.model, loaded.snapshot
            if self.model is not model:
                self._tell_of_version(name)
        self.profile.check_start(model)

    def _learnt(self) -> tuple[Model | None, dict[str, Array]]:
        with self._decoding:
            return self._started().model, self.snapshot()

    def _change_version(self, model: Model, snapshot: dict[str, Array]) -> None:
        """Go on with another version of the model. A recording holds only one, so it is split."""
        with self._pipeline() as old:
            pipeline = Pipeline(model, old.layout, old.settings, live=True)
        pipeline.restore(snapshot)
        self.finish_trials()
        recording = self.recording
        self._close_recorder()
        with self._pipeline() as old:
            pipeline.restart(old.layout)
            pipeline.number_from(old.seq)
            self.model, self.pipeline = model, pipeline
        if recording:
            self.start_recording(recording, numbered=True)

    def _tell_of_version(self, profile: str) -> None:
        self.tell(
            "warning",
            f"Profile '{profile}' was learnt with an earlier '{self.request.model}', so "
            "this session uses that one. To use the newest, start a new profile.",
        )

    def _autosave(self) -> None:
        due, doubts = time.monotonic() + AUTOSAVE, 0
        while self.profile.name and not self.ending.wait(min(TICK, AUTOSAVE)):
            if time.monotonic() >= due:
                due = time.monotonic() + AUTOSAVE
                # A server that wakes from a freeze may have been replaced, and soon finds out.
                # If the doubt lasts, NATS is down, and a crash mustn't lose all since then.
                doubts = 0 if self.is_owned() else doubts + 1
                if not 0 < doubts <= _SAVES_IN_DOUBT:
                    self._save_changes()
            else:
                self._save_text()

    def _save_text(self) -> None:
        if self._saved_keys != self.keys_pressed and self.is_owned():
            self._save_changes()

    def _save_changes(self) -> None:
        with self._filing:
            last_id, self._saved_keys = self.feed.last_id, self.keys_pressed
            # Whatever a session learns comes with an event.
            is_due = self.profile.name and self.has_learnt and self._saved_at != last_id
            if self.ending.is_set() or not is_due:
                return
            try:
                if renamed := self.profile.save(*self._learnt()):
                    self.tell("warning", renamed)
                self._saved_at, self._problem = last_id, ""
            except BciError as error:
                if self._problem != str(error):
                    self._problem = str(error)
                    self.tell("warning", f"{error} It will be tried again.")
