"""The part of a session that serves its keyboard."""

import json
from collections.abc import Iterator
from contextlib import contextmanager

from bci_server.errors import ConflictError
from bci_server.pipeline.keyboard.display import KeyboardState, Prompt
from bci_server.pipeline.pipeline import Pipeline
from bci_server.sessions.recording import RecordingSession
from bci_server.sources.lsl.library import local_clock


class KeyboardSession(RecordingSession):
    @property
    def keys_pressed(self) -> int:
        """When this changes, there is text to save."""
        pipeline = self.pipeline
        return pipeline.keyboard.n_pressed if pipeline and self.request.keyboard else 0

    def keyboard(self) -> KeyboardState:
        with self._typing() as pipeline:
            return pipeline.keyboard.state

    def press(self, key: str) -> KeyboardState:
        with self._typing() as pipeline:
            self._check_open()
            event = pipeline.press(key)
            event["lsl_time"] = local_clock()  # It is new, even if the signal has stalled.
            self.outputs.did("key", label=key)
            self._publish([event])
            return pipeline.keyboard.state

    def prompt(self) -> Prompt:
        with self._typing() as pipeline:
            self._check_open()
            prompt = pipeline.keyboard.prompt()
            if "flash" in prompt["keys"]:  # Each costs a window, where other prompts cost nothing.
                prompt["seconds"] *= self.load.slowdown
            self.outputs.did("prompt", label=json.dumps(prompt))
        for listener in self._services.prompt_listeners:
            listener(self.id, prompt)
        return prompt

    @contextmanager
    def _typing(self) -> Iterator[Pipeline]:
        if not self.request.keyboard:
            raise ConflictError("This session has no keyboard. Start one with `keyboard`.")
        with self._decoding:
            yield self._started()
