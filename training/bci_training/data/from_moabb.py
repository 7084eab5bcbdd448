"""MOABB data sets that are already on disk, copied to FIF files in the cache.

MOABB fetches whatever it doesn't find, so it runs in a process of its own that can't connect.
"""

import importlib
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

from bci_server.errors import BciError
from bci_training.data import cache
from bci_training.data.runs import Run
from bci_training.data.sets import Recordings


def moabb_runs(data: Recordings, folder: Path) -> list[Run]:
    """`folder` is the one that MOABB knows as MNE_DATA."""
    request = json.dumps([data.moabb, data.people, data.max_people])
    files = [cache.identity(path) for path in sorted(folder.rglob("*")) if path.is_file()]

    def convert(target: Path) -> None:
        # With a home of its own, MNE neither reads nor changes the user's data set paths.
        with tempfile.TemporaryDirectory() as home:
            inherited = {k: v for k, v in os.environ.items() if not k.startswith("MNE_DATASETS_")}
            own = {"MNE_DATA": str(folder), "_MNE_FAKE_HOME_DIR": home}
            done = subprocess.run(
                [sys.executable, "-m", __name__, request, str(target)],
                env=inherited | own | {"MOABB_DOWNLOAD_PROVIDER": "upstream"},
                capture_output=True,
                text=True,
            )
        if done.returncode:
            reason = done.stderr.strip().rpartition("\n")[2]
            raise BciError(f"Can't read MOABB's {data.moabb} from '{folder}': {reason}")

    entry = cache.entry(cache.key(request, files, cache.source_digest(__name__)), convert)
    return [
        Run(path, path.parent.parent.name, path.parent.name, options=data.source)
        for path in entry.glob("*/*/*_raw.fif")
    ]


def _refuse_network(event: str, _: Any) -> None:
    if event in ("socket.connect", "socket.getaddrinfo", "socket.gethostbyname"):
        sys.exit("some of it isn't there. Fetch it first, with the data set's download().")


def _convert(name: str, people: list[str], max_people: int | None, target: Path) -> None:
    from moabb.datasets.base import BaseDataset
    from moabb.datasets.bids_interface import StepType
    from moabb.datasets.preprocessing import SetRawAnnotations
    from sklearn.pipeline import Pipeline

    module, _, attribute = name.rpartition(".")
    kind = getattr(importlib.import_module(module or "moabb.datasets"), attribute, None)
    if not (isinstance(kind, type) and issubclass(kind, BaseDataset)):
        sys.exit("there is no such data set.")
    dataset = kind()
    # Left to itself, MOABB moves each marker from its event to the start of the `interval`.
    at_events = SetRawAnnotations(dataset.event_id, interval=(0, dataset.interval[1]))
    steps = Pipeline([(StepType.RAW, at_events)])
    subjects = [s for s in dataset.subject_list if str(s) in people or not people]
    for subject in subjects[:max_people]:
        for session, runs in dataset.get_data([subject], process_pipeline=steps)[subject].items():
            folder = target / str(subject) / session
            folder.mkdir(parents=True)
            for run, raw in runs.items():
                raw.pick("eeg").save(folder / f"{run}_raw.fif")


if __name__ == "__main__":
    sys.addaudithook(_refuse_network)
    name, people, max_people = json.loads(sys.argv[1])
    _convert(name, people, max_people, Path(sys.argv[2]))
