"""BIDS, MOABB and two BCI Competition layouts, on generated files. Nothing is downloaded."""

import os
import socket
import struct

import mne_bids
import numpy as np
import pytest
from scipy.io import savemat

from bci_server.errors import BciError
from bci_training.data.finding import find_corpus
from bci_training.data.loading import load_training_data
from bci_training.data.readers import _CHANNELS_2A
from bci_training.recipe import load_recipe, recipe_names
from bci_training.training import train
from tests.training.planted import make_raw, small_recipe

SITES = ["C3", "Cz", "C4"]
OWN_DATASET = """
import socket
from pathlib import Path
import mne
from moabb.datasets.base import BaseDataset

class Own(BaseDataset):
    def __init__(self):
        super().__init__([1, 2, 3, 4, 5], 2, {{"left": 1, "right": 2}}, "Own", [1.5, 4], "imagery")

    def data_path(self, subject, *args, **kwargs):
        paths = sorted(Path(mne.get_config("MNE_DATA")).glob(f"p{{subject}}_*"))
        return paths or socket.create_connection({address})

    def _get_single_subject_data(self, subject):
        paths = enumerate(self.data_path(subject))
        return {{str(i): {{"0": mne.io.read_raw(path, preload=True)}} for i, path in paths}}
"""


def test_bids(tmp_path):
    for person, task in (("01", "hands"), ("02", "hands"), ("03", "other")):
        raw = make_raw(SITES, ["T1", "T2"], "rhythm", 2, seed=0)
        path = mne_bids.BIDSPath(person, "a", task, root=tmp_path, datatype="eeg")
        mne_bids.write_raw_bids(
            raw, path, format="BrainVision", allow_preload=True, verbose="error"
        )
    (tmp_path / "participants.tsv").write_bytes(
        b"participant_id\tage\tsex\nsub-01\t31\tF\nsub-02\tn/a\tM\nsub-03\t9\tM\n"
    )
    recipe = small_recipe({"data.files": None, "data.bids.task": "hands"})
    data = load_training_data(recipe, tmp_path)
    assert data.traits == {"01": {"age": 31, "sex": "F"}, "02": {"sex": "M"}}
    assert np.bincount(data.stack().labels).tolist() == [12, 12]

    events = next(tmp_path.glob("sub-01/*/eeg/*_events.tsv"))
    events.write_bytes(events.read_bytes().replace(b"T2", b"T0"))
    assert np.bincount(load_training_data(recipe, tmp_path).stack().labels).tolist() == [12, 6]
    with pytest.raises(BciError, match="no BIDS EEG that matches"):
        load_training_data(small_recipe({"data.files": None, "data.bids.task": "x"}), tmp_path)


def test_moabb_reads_what_is_on_disk_and_fetches_nothing(people, tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=os.pathsep)
    with socket.create_server(("127.0.0.1", 0)) as mirror:
        source = OWN_DATASET.format(address=mirror.getsockname())
        (tmp_path / "own.py").write_text(source, encoding="utf-8")

        def load(*chosen):
            data = {"files": None, "moabb": "own.Own", "people": chosen}
            return load_training_data(small_recipe({"data": data}), people)

        through_moabb = load("1", "2").stack()
        direct = load_training_data(small_recipe(), people).only(["1", "2"]).stack()
        assert through_moabb.labels.tolist() == direct.labels.tolist()
        np.testing.assert_allclose(through_moabb.data, direct.data, atol=1e-3)
        with pytest.raises(BciError, match="isn't there"):
            load("5")
        mirror.setblocking(False)
        with pytest.raises(BlockingIOError):
            mirror.accept()


def save_gdf(path, raw, codes):
    """GDF 1.25, with data set 2a's unnamed channels, its three of EOG and its trial starts."""
    names = [f"EEG-{n}" if n in ("Fz", "C3", "Cz", "C4", "Pz") else "EEG" for n in raw.ch_names]
    names += ["EOG-left", "EOG-central", "EOG-right"]
    n, sfreq = len(names), int(raw.info["sfreq"])
    samples = np.resize(raw.get_data() * 1e7, (n, raw.n_times)).astype("<i2")

    def each(kind, value):
        return np.full(n, value, kind).tobytes()

    header = b"GDF 1.25" + b"X X".ljust(160) + b"2005011912000000"
    header += struct.pack("<q44xq3I", 256 * (n + 1), raw.n_times // sfreq, 1, 1, n)
    header += "".join(name.ljust(16) for name in names).encode() + b" " * 80 * n + b"uV      " * n
    header += each("<f8", -3276.8) + each("<f8", 3276.7) + each("<i8", -32768) + each("<i8", 32767)
    header += b" " * 80 * n + each("<i4", sfreq) + each("<i4", 3) + bytes(32 * n)
    cues = raw.annotations.onset * sfreq + 1
    events = struct.pack("<BHxI", 1, sfreq, 2 * len(cues))
    events += np.column_stack([cues - 2 * sfreq, cues]).astype("<u4").tobytes()
    events += np.array([(768, code) for code in codes], "<u2").tobytes()
    path.write_bytes(header + samples.reshape(n, -1, sfreq).swapaxes(0, 1).tobytes() + events)


def test_competition_iv_2a(tmp_path):
    recipe, cued = load_recipe("bci-iv-2a", quick=True), []
    (tmp_path / "true_labels").mkdir()
    for seed, name in enumerate(("A01T", "A01E", "A02T", "A02E")):
        raw = make_raw(_CHANNELS_2A, recipe.spec.classes, "rhythm", 4, seed, sfreq=250)
        labels = np.array([recipe.spec.classes.index(text) for text in raw.annotations.description])
        save_gdf(tmp_path / f"{name}.gdf", raw, 769 + labels if "T" in name else [783] * 4)
        savemat(tmp_path / "true_labels" / f"{name}.mat", {"classlabel": labels[:, None] + 1})
        cued += labels.tolist()
    recording = find_corpus(recipe.data, tmp_path).runs[-1].open()
    assert recording.layout.ch_names == _CHANNELS_2A
    np.testing.assert_allclose(next(recording.chunks()).data, raw[:, :250][0] * 1e6, atol=0.11)
    windows = load_training_data(recipe, tmp_path).stack()
    assert windows.labels[windows.since_cue == 0.5].tolist() == cued
    assert train(recipe, tmp_path)[1].spec.preprocessing.shape == (1, 3, 500)

    (tmp_path / "true_labels" / "A02E.mat").unlink()
    with pytest.raises(BciError, match=r"Put the competition's A02E\.mat beside it"):
        load_training_data(recipe, tmp_path)


def test_competition_iii_iva(tmp_path):
    from bci_training.methods.rcsp_wmem import METHOD

    recipe, cued = load_recipe("bci-iii-iva", METHOD.example.overrides), {}
    channels = [*recipe.spec.preprocessing.channels, "CCP3", "FAF5", "OPO1"]
    for seed, person in enumerate(("aa", "al")):
        raw = make_raw(channels[:-3], recipe.spec.classes, "rhythm", 8, seed, sfreq=100)
        cued[person] = 1.0 + (raw.annotations.description == "foot")
        (folder := tmp_path / f"data_set_IVa_{person}_mat" / "100Hz").mkdir(parents=True)
        content = {
            "cnt": np.resize(raw.get_data() * 1e7, (len(channels), raw.n_times)).T.astype("i2"),
            "mrk": {
                "pos": raw.annotations.onset * 100 + 1,
                "y": [*cued[person][:6], np.nan, np.nan],
            },
            "nfo": {"fs": 100, "clab": np.array(channels, object)},
        }
        savemat(folder / f"data_set_IVa_{person}.mat", content)
    savemat(tmp_path / "true_labels_al.mat", {"true_y": cued["al"]})
    recording = find_corpus(recipe.data, tmp_path).runs[-1].open()
    np.testing.assert_allclose(next(recording.chunks()).data[:3], raw[:3, :100][0] * 1e6, atol=0.11)
    windows = load_training_data(recipe, tmp_path).stack()
    assert (windows.labels[windows.since_cue == 0.5] + 1).tolist() == [*cued["aa"][:6], *cued["al"]]
    assert train(recipe, tmp_path)[1].spec.provenance["people"] == 2


def test_the_full_eegmmidb_mixes_rates_and_has_more_channels(tmp_path):
    recipe = load_recipe("tangent-space")
    channels = [*recipe.spec.preprocessing.channels, "Iz", "T9", "AFz", "CP5"]
    for seed, (name, sfreq) in enumerate([("S087R04", 160), ("S088R04", 128), ("S088R05", 128)]):
        raw = make_raw(channels, ["T1", "T2"], "rhythm", 2, seed, sfreq)
        raw.rename_channels(lambda site: site.capitalize().ljust(4, "."))
        raw.export(tmp_path / f"{name}.edf", verbose="error")
        (tmp_path / f"{name}.edf.event").touch()
    windows = load_training_data(recipe, tmp_path).stack()
    assert (windows.data.shape, set(windows.people)) == ((24, 2, 16, 80), {"087", "088"})


@pytest.mark.parametrize("name", sorted({"manifold-tsk", "workload"} & set(recipe_names())))
def test_the_full_eegmat_has_an_ecg_and_no_annotations(name, tmp_path):
    sites = "Fp1 Fp2 F3 F4 F7 F8 T7 T8 C3 C4 P7 P8 P3 P4 O1 O2 Fz Cz Pz Oz Iz".split()
    old = {"T7": "EEG T3", "T8": "EEG T4", "P7": "EEG T5", "P8": "EEG T6"}
    names = {site: f"EEG {site}" for site in sites} | old | {"Oz": "EEG A2-A1", "Iz": "ECG ECG"}
    for number in (1, 2):
        raw = make_raw(sites, ["a", "b"], "rhythm", 1, number, sfreq=500).set_annotations(None)
        raw.rename_channels(names).export(tmp_path / f"Subject00_{number}.edf", verbose="error")
    data = load_training_data(load_recipe(name), tmp_path)
    labels = data.sessions[0].labels
    assert [data.spec.classes[label] for label in labels[[0, -1]]] == ["rest", "arithmetic"]
    assert data.sessions[0].present.all()
