"""Small recordings, written by other people's libraries wherever one exists."""

import struct
from itertools import groupby

import h5py
import mne
import numpy as np
from typer.testing import CliRunner

from bci_server.cli.app import app
from tests.toy import head_like

SITES = ("C3", "Cz", "C4")


def bci(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


def make_raw(seconds=8, sfreq=250, ch_names=SITES):
    data = 20e-6 * head_like(
        np.random.default_rng(0).standard_normal((len(ch_names), seconds * sfreq))
    )
    raw = mne.io.RawArray(data, mne.create_info(list(ch_names), sfreq, "eeg"), verbose="error")
    return raw.set_annotations(mne.Annotations([1, seconds - 2], [2, 0], ["left", "right"]))


def save(raw, path, **options):
    if path.name.endswith((".fif", ".fif.gz")):
        raw.save(path, verbose="error", **options)
    else:
        raw.export(path, verbose="error")
    return path


def save_eeglab_pair(raw, path, data_file):
    """A .set whose samples are in another file, which EEGLAB's own default is."""
    from scipy.io import loadmat, savemat

    fields = {k: v for k, v in loadmat(save(raw, path)).items() if not k.startswith("__")}
    fields["data"].T.astype("<f4").tofile(path.parent / data_file)
    savemat(path, fields | {"data": data_file}, appendmat=False)
    return path


def save_g_recorder(path, samples):
    channels = "".join(
        f"<ChannelProperties><ChannelName>{name}</ChannelName></ChannelProperties>"
        for name in SITES
    )
    with h5py.File(path, "w") as file:
        file["RawData/Samples"] = samples
        file["RawData/AcquisitionTaskDescription"] = [
            f"<Task><ChannelProperties>{channels}</ChannelProperties>"
            "<SamplingFrequency>250</SamplingFrequency></Task>".encode()
        ]
    return path


def save_xdf(
    path, streams, stamp_every=1, labels=SITES, written=None, info=None, channel="", form="float32"
):
    """Written from the XDF specification. Each stream is (name, type, sfreq, times, samples).

    With `written`, the true times of each stream's samples, the streams take turns every half
    second, as in LabRecorder. Otherwise they follow one another. `info` is more XML for the
    streams that it names, and `channel` for every channel.
    """
    parts, chunks = [b"XDF:", _chunk(1, b"<info><version>1.0</version></info>")], []
    for number, (name, kind, sfreq, times, samples) in enumerate(streams, 1):
        width = len(samples[0]) if len(samples) else len(labels)
        text = len(samples) and isinstance(samples[0][0], bytes)
        named = labels if width == len(labels) else [""] * width
        channels = "".join(f"<channel><label>{label}</label>{channel}</channel>" for label in named)
        header = (
            f"<info><name>{name}</name><type>{kind}</type><nominal_srate>{sfreq}</nominal_srate>"
            f"<channel_count>{width}</channel_count>"
            f"<channel_format>{'string' if text else form}</channel_format>"
            f"{(info or {}).get(name, '')}"
            f"<desc><channels>{channels}</channels></desc></info>"
        )
        parts.append(_chunk(2, struct.pack("<I", number) + header.encode()))
        rows = [
            (b"\0" if i % stamp_every and sfreq else struct.pack("<Bd", 8, time))
            + (bytes([1, len(row[0])]) + row[0] if text else np.asarray(row, form).tobytes())
            for i, (time, row) in enumerate(zip(times, samples, strict=True))
        ]
        turns = np.array(written[number - 1]) // 0.5 if written else np.arange(len(rows)) // 100
        for turn, group in groupby(zip(turns, rows, strict=True), lambda pair: pair[0]):
            batch = [row for _, row in group]
            content = struct.pack("<IBI", number, 4, len(batch)) + b"".join(batch)
            chunks.append((turn if written else 0, _chunk(3, content)))
    parts += [content for _, content in sorted(chunks, key=lambda pair: pair[0])]
    path.write_bytes(b"".join(parts))
    return path


def xdf_footer(number=1):
    return _chunk(6, struct.pack("<I", number) + b"<info><sample_count>1</sample_count></info>")


def _chunk(tag, content):
    return struct.pack("<BIH", 4, len(content) + 2, tag) + content


def samples(recording):
    return np.hstack([chunk.data for chunk in recording.chunks()])


def times(recording):
    return np.concatenate([chunk.times for chunk in recording.chunks()])


def marks(recording):
    return [(round(marker.time, 3), marker.text) for marker in recording.markers]
