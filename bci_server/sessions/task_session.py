"""The part of a session that starts and stops its tasks, each with a recording of its own."""

import threading
from collections import deque
from datetime import datetime
from functools import partial

from bci_server.errors import ConflictError, NotFoundError
from bci_server.pipeline.data import Array
from bci_server.pipeline.model.model import Model
from bci_server.scoring.totals import Totals
from bci_server.sessions.checkpoint import Resumed
from bci_server.sessions.profile import ProfileSession
from bci_server.sessions.requests import SessionRequest
from bci_server.sessions.services import Services
from bci_server.sessions.storage.recorder import Recorder
from bci_server.sessions.storage.recording_files import create_locked
from bci_server.sessions.tasks.plan import TaskRequest, plan_task
from bci_server.sessions.tasks.task import Display, Task, TaskInfo

MOST_TASKS = 50  # Older ones are forgotten, but for their recordings.


class TaskSession(ProfileSession):
    """A task's recorder and its score start and stop at one instant, so they always agree."""

    def __init__(
        self, session_id: str, request: SessionRequest, services: Services, resumed: Resumed | None
    ) -> None:
        super().__init__(session_id, request, services, resumed)
        self.tasks: deque[Task] = deque(maxlen=MOST_TASKS)
        self.n_tasks = 0

    def start_task(self, request: TaskRequest) -> Task:
        with self._filing:
            self._check_open()
            pipeline = self._started()
            if running := self.outputs.task:
                raise ConflictError(f"Task {running.id} is running. Stop that first.")
            task, file = Task(self.n_tasks + 1, plan_task(request, pipeline), pipeline), None
            code = request.participant_code or self.recording_plan.participant_code
            self._adopt_participant(code)
            if request.record or not task.plan.decoded:
                name = "_".join(
                    filter(None, (code, request.kind, f"{datetime.now():%Y%m%d-%H%M%S}"))
                )
                path = self._services.new_recording(name, self.id, numbered=True)
                file, task.lock = create_locked(path)
                task.recording, self.recordings = path.name, (*self.recordings, path.name)
            with self._decoding:
                self.finish_trials()  # What was left open is not this task's to score.
                if file:
                    self._restart()  # As for any recording, so that the file decodes the same.
                    failed = partial(self._task_recording_failed, task)
                    task.recorder = Recorder(file, pipeline, failed, code, task.plan)
                self.outputs.task, self.n_tasks = task, task.id
                self.tasks.append(task)
        threading.Thread(target=self._watch, args=(task,), name="task", daemon=True).start()
        return task

    def task(self, number: int) -> Task:
        if found := [task for task in self.tasks.copy() if task.id == number]:
            return found[0]
        raise NotFoundError(f"This session has no task {number}.")

    def task_info(self, task: Task) -> TaskInfo:
        with self._decoding:
            run = task.run()
        return task.info(run)

    def show_task(self, task: Task, display: Display) -> None:
        with self._decoding:
            if task.show(display):
                self.finish_trials()  # The last display left in the middle of one.

    def stop_task(self, task: Task | None, message: str = "") -> None:
        """With no message, its user stopped it. Returns once its file is whole."""
        with self._filing:
            with self._decoding:
                if task is None or task is not self.outputs.task:
                    return
                if task.plan.kind != "spelling":  # A half-done symbol would be typed.
                    self.finish_trials()
                self.outputs.task = None
            if task.recorder:
                task.recorder.showed(task.frames)
                task.recorder.close()
            if task.lock:
                task.lock.release()
            task.end(message)

    def totals(self) -> Totals:
        with self._decoding:
            return self.outputs.totals.totals()

    def _count_from_now(self) -> None:
        """Whenever the session gets a new pipeline."""
        with self._decoding:
            pipeline = self._started()
            spec = pipeline.model.spec if pipeline.model else None
            self.outputs.totals.follow(spec, pipeline.settings, pipeline.layout.sfreq)

    def _change_version(self, model: Model, snapshot: dict[str, Array]) -> None:
        self.stop_task(self.outputs.task, "The session changed to another version of its model.")
        super()._change_version(model, snapshot)
        self._count_from_now()

    def _watch(self, task: Task) -> None:
        while not task.over.wait(1):
            if task.is_abandoned:
                self.stop_task(task, "It stopped, because no page was showing it.")

    def _task_recording_failed(self, task: Task, message: str) -> None:
        task.recording_error = self.without_paths(message)
        self.tell("recording", message)
