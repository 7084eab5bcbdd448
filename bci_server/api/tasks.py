"""Routes for a session's tasks. The server plans, records and scores them; a page shows them."""

from fastapi import APIRouter

from bci_server.api.dependencies import TheManager, TheSession
from bci_server.scoring.totals import Totals
from bci_server.sessions.tasks.plan import TaskRequest
from bci_server.sessions.tasks.task import Display, TaskInfo

router = APIRouter(prefix="/sessions/{id}", tags=["tasks"])


@router.post("/tasks", status_code=201)
def start_task(request: TaskRequest, session: TheSession, manager: TheManager) -> TaskInfo:
    """Plan a task and begin its recording. Show each cue of the `plan`, and send it as a marker."""
    return session.task_info(manager.start_task(session.id, request))


@router.get("/tasks")
def tasks(session: TheSession) -> list[TaskInfo]:
    """The newest 50, oldest first."""
    return [session.task_info(each) for each in session.tasks.copy()]


@router.get("/tasks/{number}")
def task(number: int, session: TheSession) -> TaskInfo:
    return session.task_info(session.task(number))


@router.post("/tasks/{number}/display")
def show_task(number: int, display: Display, session: TheSession) -> TaskInfo:
    """Send this every second while showing the task. It is a 409 while another page does."""
    session.show_task(shown := session.task(number), display)
    return session.task_info(shown)


@router.post("/tasks/{number}/stop")
def stop_task(number: int, session: TheSession, manager: TheManager) -> TaskInfo:
    """End a task, at the end of its plan or before. Its recording is then whole."""
    manager.stop_task(session.id, number)
    return session.task_info(session.task(number))


@router.get("/totals")
def totals(session: TheSession) -> Totals:
    """What the whole session has come to so far."""
    return session.totals()
