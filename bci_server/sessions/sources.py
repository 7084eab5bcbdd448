"""Opens the source that a request describes."""

from pathlib import Path

from bci_server.errors import BciError
from bci_server.pipeline.model.spec import Spec
from bci_server.pipeline.preprocessing.windowing import RAW_WINDOW
from bci_server.recordings import ENOUGH, open_beginning, open_recording
from bci_server.sessions.requests import LslRequest, PushRequest, ReplayRequest, SourceRequest
from bci_server.sources.base import Source
from bci_server.sources.channel_map import UnlabelledError, map_channels
from bci_server.sources.description import Description
from bci_server.sources.lsl.library import local_clock
from bci_server.sources.lsl.source import LslSource
from bci_server.sources.paced import PacedSource, looped
from bci_server.sources.pushed import PushedSource


def open_source(
    request: SourceRequest,
    recordings: Path,
    spec: Spec | None,
    hostname: str | None = None,
    whole: bool = True,
) -> Source:
    """Blocks while LSL searches or a file is parsed. A stream must be on `hostname`, if given.

    A file that isn't wanted `whole` may end early, and opens in the same time at any length.
    """
    window = spec.preprocessing.window if spec else RAW_WINDOW
    try:
        return _open(request, recordings, window, hostname, whole)
    except UnlabelledError as error:
        # Numbers will do with no model, and for a personal one that was trained on them.
        numbers = tuple(f"Ch{n + 1}" for n in range(error.n_channels))
        if spec and not set(spec.preprocessing.channels) <= set(numbers):
            raise
        numbered = request.model_copy(update={"channels": numbers})
        return _open(numbered, recordings, window, hostname, whole)


def _open(
    request: SourceRequest, recordings: Path, window: float, hostname: str | None, whole: bool
) -> Source:
    match request:
        case LslRequest():
            source = LslSource(
                request.name, request, source_id=request.source_id, markers=request.markers
            )
            if hostname not in (None, found := source.identity["hostname"]):
                source.close()
                raise BciError(
                    f"Not taking '{request.name}' on {found}: ours was on {hostname}. "
                    "To decode it, start a new session."
                )
            return source
        case ReplayRequest():
            if whole:
                recording = open_recording(request.path, request, recordings)
            else:
                recording = open_beginning(request.path, request, recordings, max(window, ENOUGH))
            recording.check_holds(window)
            items = looped(recording) if request.loop else recording.play()
            return PacedSource(recording.layout, items, request.speed, warnings=recording.warnings)
        case PushRequest():
            channel_map = map_channels(
                Description("pushed samples", request.sfreq, request.channels), request
            )
            return PushedSource(channel_map, len(request.channels), local_clock)
