"""g.Recorder's HDF5 files."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from bci_server.pipeline.data import Array, Marker
from bci_server.recordings.paths import PathGuard
from bci_server.recordings.recording import BLOCK, Contents, ReadError
from bci_server.sources.base import SourceOptions
from bci_server.sources.description import Description
from bci_server.text import decode_text

_SAMPLES = "RawData/Samples"
_TASK = "RawData/AcquisitionTaskDescription"


def read(path: Path, options: SourceOptions, guard: PathGuard) -> Contents:
    import h5py

    if guard.root:
        refuse_external_data(path)
    with h5py.File(path) as file:
        if _SAMPLES not in file or _TASK not in file:
            raise ReadError(f"it lacks {_SAMPLES} or its description, so it is not g.Recorder's")
        n_samples, n_channels = file[_SAMPLES].shape
        task = _xml(file, _TASK)
        channels = task.findall("ChannelProperties/ChannelProperties")
        if len(channels) != n_channels:
            raise ReadError(f"it describes {len(channels)} channels but holds {n_channels}")
        sfreq = float(task.findtext("SamplingFrequency", ""))
        unit = _xml(file, "RawData/DAQDeviceDescription").findtext("Unit") or "uV"
        markers = list(_markers(file, sfreq))

    def blocks() -> Iterator[Array]:
        with h5py.File(path) as file:
            for start in range(0, n_samples, BLOCK):
                yield file[_SAMPLES][start : start + BLOCK].T

    description = Description(
        name=path.name,
        sfreq=sfreq,
        labels=tuple(channel.findtext("ChannelName", "") for channel in channels),
        types=tuple(
            "trigger"
            if channel.findtext("IsTriggerChannel") == "true"
            else channel.findtext("ChannelType", "")
            for channel in channels
        ),
        units=(unit,) * n_channels,
    )
    return Contents(description, n_samples, blocks, markers)


def refuse_external_data(path: Path) -> None:
    """HDF5 has three ways to borrow from other files, and a search path for finding them."""
    import h5py

    def borrows(name: str, link: Any) -> bool | None:
        if isinstance(link, h5py.HardLink) and isinstance(item := file[name], h5py.Dataset):
            return bool(item.is_virtual or item.external) or None
        return isinstance(link, h5py.ExternalLink) or None  # None goes on to the next link.

    if h5py.is_hdf5(path):
        with h5py.File(path) as file:
            if file.visititems_links(borrows):
                raise ReadError(
                    "it takes data from other files, which may be outside the recordings folder. "
                    "Save it as one file"
                )


def _xml(file: Any, name: str) -> ElementTree.Element:
    content = bytes(file[name][0]) if name in file else b"<absent/>"
    return ElementTree.fromstring(decode_text(content).strip("\0"))


def _markers(file: Any, sfreq: float) -> Iterator[Marker]:
    """A digital input is named as in g.Recorder; a combined one gives its code."""
    if "AsynchronData/Time" not in file:
        return
    names = {
        int(signal.findtext("ID", "")): signal.findtext("Description") or signal.findtext("Name")
        for signal in _xml(file, "AsynchronData/AsynchronSignalTypes")
        if signal.findtext("IsCombinedSignal") != "true"
    }
    columns = (np.ravel(file[f"AsynchronData/{name}"]) for name in ("Time", "TypeID", "Value"))
    for sample, signal, value in zip(*columns, strict=True):
        if value:
            yield Marker(float(sample / sfreq), names.get(signal) or str(value))
