"""What came of a recording: as a web page, or as a table."""

from contextlib import suppress
from pathlib import Path

from bci_server.diagnostics.outcome import check_labels
from bci_server.diagnostics.signal import SignalMeter
from bci_server.errors import BciError
from bci_server.models import load_model, shipped_models
from bci_server.offline import play
from bci_server.pipeline.model.model import Model
from bci_server.pipeline.preprocessing.frontend import Frontend
from bci_server.pipeline.preprocessing.windowing import RAW_STEP
from bci_server.pipeline.settings import Settings
from bci_server.recordings import Recording, open_recording
from bci_server.recordings.settings import settings_for
from bci_server.report.page import page
from bci_server.report.run import DecodedRun
from bci_server.report.table import csv_text
from bci_server.sources.base import SourceOptions

__all__ = ["report_csv", "report_html"]


def report_html(
    recording: Recording | str | Path,
    model: Model | str | Path | None = None,
    settings: Settings | None = None,
    options: SourceOptions | None = None,
) -> str:
    """One page that needs no other file and runs no script.

    With no model, a session's recording is reported as it happened, and any other by its signal.
    """
    return page(load_run(recording, model, settings, options))


def report_csv(
    recording: Recording | str | Path,
    model: Model | str | Path | None = None,
    settings: Settings | None = None,
    options: SourceOptions | None = None,
) -> str:
    """A row for each prediction. With no model, those that the session published."""
    run = load_run(recording, model, settings, options, with_signal=False)
    if not run.predictions:
        raise BciError(run.problem)
    return csv_text([run])


def load_run(
    recording: Recording | str | Path,
    model: Model | str | Path | None,
    settings: Settings | None,
    options: SourceOptions | None,
    with_signal: bool = True,
) -> DecodedRun:
    opened = recording if isinstance(recording, Recording) else open_recording(recording, options)
    chosen = settings or Settings()
    if model is not None:
        loaded = model if isinstance(model, Model) else load_model(model)
        warnings: list[str] = []
        [used] = settings_for([opened], loaded.spec, chosen)
        # One pass does both, unless a journal or another step would cut other windows.
        step = Frontend.step_for(loaded.spec.preprocessing, used.step)
        meter = SignalMeter() if with_signal and step == RAW_STEP and not opened.journal else None
        played = play([opened], loaded, chosen, warnings.extend, meter.hear if meter else None)
        run = DecodedRun(opened, loaded.spec, used, [event for _, event in played], warnings)
        if meter:
            run.signal = meter.result(opened)
        return run
    header = opened.header
    spec = header.spec if header else None
    # The first format names its model, and no more.
    if header and not spec and header.model in shipped_models():
        with suppress(BciError):
            spec = load_model(header.model).spec
    [used] = settings_for([opened], None, chosen)
    run = DecodedRun(opened, spec, used, opened.published())
    run.warnings = [*opened.warnings, *check_labels([opened], spec, [used], chosen)]
    if run.predictions and (problem := run.problem):
        run.warnings.append(problem)
    return run
