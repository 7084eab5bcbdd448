"""Small recordings, written by other people's libraries wherever one exists."""

import struct

import h5py
import mne
import numpy as np

SITES = ("C3", "Cz", "C4")


def make_raw(seconds=8, sfreq=250, ch_names=SITES):
    data = 20e-6 * np.random.default_rng(0).standard_normal((len(ch_names), seconds * sfreq))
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


def save_xdf(path, streams, stamp_every=1):
    """Written from the XDF specification. Each stream is (name, type, sfreq, times, samples)."""

    def chunk(tag, content):
        return struct.pack("<BIH", 4, len(content) + 2, tag) + content

    parts = [b"XDF:", chunk(1, b"<info><version>1.0</version></info>")]
    for number, (name, kind, sfreq, times, samples) in enumerate(streams, 1):
        labels = SITES if sfreq else ("",)
        channels = "".join(f"<channel><label>{label}</label></channel>" for label in labels)
        header = (
            f"<info><name>{name}</name><type>{kind}</type><nominal_srate>{sfreq}</nominal_srate>"
            f"<channel_count>{len(labels)}</channel_count><channel_format>float32</channel_format>"
            f"<desc><channels>{channels}</channels></desc></info>"
        )
        parts.append(chunk(2, struct.pack("<I", number) + header.encode()))
        rows = [
            (b"\0" if i % stamp_every and sfreq else struct.pack("<Bd", 8, time))
            + np.asarray(sample, "<f4").tobytes()
            for i, (time, sample) in enumerate(zip(times, samples, strict=True))
        ]
        for batch in (rows[at : at + 100] for at in range(0, len(rows), 100)):
            parts.append(chunk(3, struct.pack("<IBB", number, 1, len(batch)) + b"".join(batch)))
    path.write_bytes(b"".join(parts))
    return path


def samples(recording):
    return np.hstack([chunk.data for chunk in recording.chunks()])


def times(recording):
    return np.concatenate([chunk.times for chunk in recording.chunks()])


def marks(recording):
    return [(round(marker.time, 3), marker.text) for marker in recording.markers]
