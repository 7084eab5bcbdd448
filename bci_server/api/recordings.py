"""Routes that hand out a session's recording: as it is, as a table, and as a report."""

import os
from pathlib import Path
from typing import Annotated

from fastapi import APIRouter, Depends, Query, Response
from fastapi.responses import FileResponse, HTMLResponse

from bci_server.api.dependencies import STORED, UNHURRIED, TheManager
from bci_server.errors import ConflictError, NotFoundError
from bci_server.recordings import Recording, open_recording
from bci_server.scoring.task_score import TaskScore, task_score
from bci_server.sessions.manager import Manager
from bci_server.sessions.storage.folders import inside
from bci_server.sessions.storage.recording_files import RecordingLock, recording_digest

router = APIRouter(prefix="/recordings", tags=["recordings"], dependencies=STORED)


def finished_recording(
    path: Annotated[str, Query(max_length=1024, description="Within the recordings folder.")],
    manager: TheManager,
) -> Path:
    """The XDF file at `path`, once no session is writing it."""
    file = inside(manager.services.config.recordings, path) if path.isprintable() else None
    # Path.is_file would raise on a name that is too long.
    if file is None or file.suffix.lower() != ".xdf" or not os.path.isfile(file):  # noqa: PTH113
        raise NotFoundError(f"No XDF recording {path[:80]!r}. GET /api/v1/recordings lists them.")
    if any(
        r.path.name == file.name for s in manager.sessions for r in s.outputs.recorders if r.is_open
    ):
        raise ConflictError(f"'{file.name}' is still being recorded. Stop the recording first.")
    RecordingLock(file).check_free()  # Another server may share the folder.
    return file


TheRecording = Annotated[Path, Depends(finished_recording)]


def _opened(file: Path, manager: Manager) -> Recording:
    """Under its name in the folder, which is what a table or a report will call it."""
    folder = manager.services.config.recordings
    return open_recording(file.relative_to(folder.resolve()).as_posix(), root=folder)


@router.get("/digest", include_in_schema=False)
def digest(path: Annotated[str, Query(max_length=1024)], manager: TheManager) -> str:
    """For a cluster's servers, to tell whether their files of one name are the same."""
    return recording_digest(manager.services.config.recordings, path)


@router.get("/file", response_class=FileResponse)
def recording_file(file: TheRecording) -> FileResponse:
    """The XDF file."""
    return FileResponse(file, media_type="application/octet-stream", filename=file.name)


@router.get("/csv", response_class=Response, dependencies=UNHURRIED)
def recording_csv(file: TheRecording, manager: TheManager) -> Response:
    """One row for each prediction, with its trial and the truth."""
    from bci_server.report import report_csv

    return Response(report_csv(_opened(file, manager)), media_type="text/csv")


@router.get("/score", dependencies=UNHURRIED)
def recording_score(file: TheRecording, manager: TheManager) -> TaskScore:
    """How it went. For a task's recording, this is the task's own `score`."""
    from bci_server.report import load_run

    return task_score(load_run(_opened(file, manager), None, None, None))


@router.get("/report", response_class=HTMLResponse, dependencies=UNHURRIED)
def recording_report(file: TheRecording, manager: TheManager) -> HTMLResponse:
    """The page that `bci report` writes."""
    from bci_server.report import report_html

    # A recording from an earlier release may hold messages with paths in them.
    page = manager.services.config.without_paths(report_html(_opened(file, manager)))
    return HTMLResponse(page, headers={"Content-Security-Policy": "sandbox"})
