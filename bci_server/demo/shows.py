"""Whom `bci demo` can play: a simulated person, a recording, or a person from PhysioNet."""

import sys
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import islice
from pathlib import Path

from bci_server.demo.tasks import task_for
from bci_server.demo.volunteer import Volunteer
from bci_server.errors import BciError
from bci_server.pipeline.data import Chunk, Layout, Marker
from bci_server.pipeline.model.spec import Spec
from bci_server.recordings import from_raw, open_recording
from bci_server.recordings.recording import reading
from bci_server.sources.base import SourceOptions

_IMAGINED_FISTS = (4, 8, 12)
_FISTS = {"T1": "left", "T2": "right"}


@dataclass(frozen=True)
class Show:
    layout: Layout
    items: Iterator[Chunk | Marker]
    about: list[str]
    """What the viewer should know first."""
    labels: dict[str, str] = field(default_factory=dict)
    simulated: bool = False
    markers: Sequence[Marker] = ()
    """Those to come, or a sample of them, so that the stream can declare their durations."""
    volunteer: Volunteer | None = None
    """The person, if they can react to what they are shown."""


def simulated(spec: Spec) -> Show:
    volunteer, task = Volunteer(spec), task_for(spec)
    about = [
        f"A simulated person is {task.doing}. In the console, they follow your tasks and pointer.",
        "Simulated EEG is easier than real: for measured accuracy, run `bci models`.",
    ]
    cues = [Marker(0, s.marker, s.seconds) for s in islice(task.scenes, 16) if s.marker]
    return Show(volunteer.layout, volunteer.live(), about, {}, True, cues, volunteer)


def recorded(path: Path, options: SourceOptions, labels: dict[str, str], spec: Spec) -> Show:
    recording = open_recording(path, options)
    recording.check_holds(spec.preprocessing.window)
    about = [f"Playing '{path.name}', {recording.duration:.0f} s.", *recording.warnings]
    # A session's own recording keeps its stream's name, and with it the word "Simulated".
    simulated = recording.layout.name.startswith("Simulated")
    layout = replace(
        recording.layout, name=f"Simulated run {path.stem}" if simulated else path.stem
    )
    return Show(layout, recording.play(), about, labels, simulated, recording.markers)


def physionet(person: int, spec: Spec) -> Show:
    from mne import concatenate_raws
    from mne.datasets import eegbci
    from mne.io import read_raw_edf

    if not set(_FISTS.values()) <= set(spec.classes):
        raise BciError(
            f"PhysioNet's people imagine left and right, which '{spec.name}' doesn't decode. "
            "Leave out `model`."
        )
    print(f"Looking for person {person}, and fetching 8 MB if need be.", file=sys.stderr)
    try:
        paths = eegbci.load_data(person, _IMAGINED_FISTS, update_path=False, verbose="error")
    except (OSError, ValueError, RuntimeError) as error:
        raise BciError(
            f"Can't fetch person {person} from PhysioNet ({str(error)[:200]}). Check the network, "
            "or set MNE_DATASETS_EEGBCI_PATH to the folder that holds MNE-eegbci-data."
        ) from None
    with reading(str(Path(paths[0]).parent)):
        runs = [read_raw_edf(path, verbose="error") for path in paths]
        recording = from_raw(concatenate_raws(runs, verbose="error"))
    about = [
        f"Person {person} of PhysioNet's EEG Motor Movement/Imagery set (Schalk et al. 2004) is "
        "imagining clenching the fist that each cue names.",
        "The shipped model learnt from many people of this set, perhaps this one: for its "
        "accuracy on people it never saw, run `bci models`.",
    ]
    layout = replace(recording.layout, name=f"PhysioNet S{person:03}")
    return Show(layout, recording.play(), about, _FISTS, markers=recording.markers)
