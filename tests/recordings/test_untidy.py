"""Files that need a word of warning, or a refusal that names the true cause."""

import sys
import tracemalloc

import edfio
import mne
import numpy as np
import pytest

from bci_server import decode
from bci_server.errors import BciError
from bci_server.recordings import is_path, list_recordings, open_recording
from bci_server.sources.base import SourceOptions
from bci_server.text import read_toml
from tests.recordings.forms import FORMS, NEIGHBOUR, SFREQ, TIMES, Session
from tests.recordings.helpers import SITES, make_raw, marks, samples, save, save_xdf, times

SESSION = Session(np.random.default_rng(0).integers(-40, 40, (3, len(TIMES))), {160: 1, 640: 2})


def opened(folder, form, **options):
    path, needed = FORMS[form](folder, SESSION)
    return open_recording(path, SourceOptions(**needed | options))


def table(folder, text, encoding="utf-8", **options):
    (folder / "a.csv").write_text(text, encoding)
    return open_recording(folder / "a.csv", SourceOptions(**options))


@pytest.mark.parametrize(
    ("form", "options", "warning"),
    [
        ("edf_annotations plain", {"sfreq": 250}, "`sfreq` is ignored"),
        ("edf_annotations plain", {"stream": "amp"}, "`stream` is ignored"),
        ("table row of units", {"markers": ["task"]}, "`markers` is ignored"),
        ("edf_annotations plain", {"channels": ["C4", "Cz", "C3"]}, "C3 to C4, C4 to C3"),
        ("edf_annotations bipolar", {}, "takes CP3-FC3 as C3, CPz-FCz as Cz, CP4-FC4 as C4"),
        ("edf_trigger duplicate_sites", {}, "More than one channel is at C3"),
        ("brainvision renamed", {}, "names 'a.eeg', which is missing, so 'new.eeg'"),
        ("table muse-lsl", {}, "read at 160 Hz, as its timestamps show"),
        ("table muse-lsl", {"sfreq": 256}, "read at 256 Hz, but its timestamps show 160"),
        ("table rate in kHz", {"sfreq": 256}, "read at 256 Hz, but it states 160"),
        ("xdf_markers wrong_rate", {}, "declares 170 Hz, but its timestamps show 160"),
        ("xdf_markers named_stream", {"markers": []}, "from 'task', 'game' together"),
        ("xdf_markers cut_footer", {}, "breaks off"),
    ],
)
def test_what_was_assumed_is_told(tmp_path, form, options, warning):
    assert warning in " ".join(opened(tmp_path, form, **options).warnings)


@pytest.mark.parametrize(
    "form", ["edf_annotations shared_reference", "brainvision greek_mu", "bci2000 int16"]
)
def test_a_file_that_says_it_all_gets_no_warning(tmp_path, form):
    assert opened(tmp_path, form).warnings == []


@pytest.mark.parametrize(
    ("form", "options", "cause"),
    [
        ("xdf_markers no_rate", {"sfreq": None}, "'amp' declares no sampling rate.*suggest 160"),
        ("xdf_markers text", {"markers": ["tsk"]}, "no marker stream 'tsk'.*'task'"),
        ("table BrainFlow", {"channels": None}, "BrainFlow's.*`channels`"),
        ("table OpenBCI 4", {"channels": None}, "3 unlabelled channels"),
    ],
)
def test_a_missing_option_is_asked_for(tmp_path, form, options, cause):
    with pytest.raises(BciError, match=cause):
        opened(tmp_path, form, **options)


def test_openbcis_title_says_how_many_columns_are_eeg(tmp_path):
    recording = opened(tmp_path, "table OpenBCI 4", channels=SITES)
    np.testing.assert_array_equal(samples(recording), SESSION.data)


def test_a_marker_locked_model_refuses_bipolar_pairs(tmp_path):
    raw = make_raw(ch_names=["P1-P2", "P7-O1", "P8-O2"])
    with pytest.raises(BciError, match="no channel at or near"):
        decode(raw, "p300")


def test_brainvision_without_its_marker_file(tmp_path):
    path, _ = FORMS["brainvision plain"](tmp_path, SESSION)
    path.with_suffix(".vmrk").unlink()
    recording = open_recording(path)
    assert (recording.markers, recording.n_samples) == ([], len(TIMES))
    assert "'a.vmrk' is missing" in recording.warnings[0]


def test_a_bci2000_file_is_listed_but_other_dat_files_are_not(tmp_path):
    FORMS["bci2000 int16"](tmp_path, SESSION)
    (tmp_path / "b.dat").write_bytes(b"\1" * 99)
    assert list_recordings(tmp_path) == ["a.dat"]


@pytest.mark.parametrize("boundary", ["boundary", "-99.0"])
def test_an_eeglab_boundary_is_a_join(tmp_path, boundary):
    raw = make_raw().set_annotations(mne.Annotations([4, 6], 0, [boundary, "1"]))
    recording = open_recording(save(raw, tmp_path / "a.set"))
    assert (marks(recording), recording.duration) == ([(7, "1")], pytest.approx(9))


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
def test_marker_text_reads_the_same_in_a_legacy_code_page(tmp_path, encoding):
    text = "Füße \u20ac"
    recording = table(tmp_path, f"C3,C4,Marker\n1,2,{text}\n", encoding, sfreq=250)
    assert marks(recording) == [(0, text)]

    streams = [
        ("amp", "EEG", SFREQ, TIMES, SESSION.data.T),
        ("task", "Markers", 0, [1], [[text.encode(encoding)]]),
    ]
    assert marks(open_recording(save_xdf(tmp_path / "a.xdf", streams))) == [(1, text)]

    path, _ = FORMS["brainvision plain"](tmp_path, Session(SESSION.data, {160: 77}))
    notes = path.with_suffix(".vmrk")
    notes.write_bytes(notes.read_bytes().replace(b",77,", b",%s," % text.encode(encoding)))
    assert marks(open_recording(path)) == [(1, text)]


def test_an_edf_annotation_may_look_like_an_onset(tmp_path):
    notes = [edfio.EdfAnnotation(1, None, "+1"), edfio.EdfAnnotation(2, None, "-1")]
    edfio.Edf([edfio.EdfSignal(TIMES, SFREQ, label="C3")], annotations=notes).write(
        tmp_path / "a.edf"
    )
    assert marks(open_recording(tmp_path / "a.edf")) == [(1, "+1"), (2, "-1")]


@pytest.mark.parametrize("names", [("0", "1"), ("1", "2"), ("-1", "1"), ("left", "right")])
def test_a_class_column_has_a_marker_for_every_run(tmp_path, names):
    rows = "".join(f"1,2,{names[n // 100 % 2]}\n" for n in range(300))
    recording = table(tmp_path, f"C3,C4,Class\n{rows}", sfreq=100)
    assert marks(recording) == [(0, names[0]), (1, names[1]), (2, names[0])]


@pytest.mark.parametrize(
    "head",
    [
        "C3 (mV),C4 (mV)",
        "C3_mV,C4_mV",
        "C3 [millivolts],C4 in mV",
        "Units: mV\nC3,C4",
        "C3,C4\nmV,mV",
    ],
)
def test_a_stated_unit_is_used(tmp_path, head):
    recording = table(tmp_path, f"{head}\n1,2\n1,2\n", sfreq=250)
    assert (recording.layout.ch_names, recording.warnings) == (("C3", "C4"), [])
    assert samples(recording)[:, 0].tolist() == [1000, 2000]


def test_even_timestamps_show_lost_rows_and_keep_markers_on_theirs(tmp_path):
    kept = np.r_[0:300, 312:600]
    rows = "".join(f"{1.7e9 + n / 256:.3f},1,2,{int(n == 512)}\n" for n in kept)
    recording = table(tmp_path, f"timestamps,TP9,TP10,Marker0\n{rows}")
    assert (times(recording) * 256).tolist() == kept.tolist()
    assert marks(recording) == [(2, "1")]


def test_an_unreadable_time_matters_only_if_the_rate_depends_on_it(tmp_path):
    text = "Time,C3,C4\n0,1,2\nlate,1,2\n0.008,1,2\n"
    assert table(tmp_path, text, sfreq=250).n_samples == 3
    with pytest.raises(BciError, match="line 3, column 1 holds 'late', which is not a time"):
        table(tmp_path, text)


@pytest.mark.parametrize("named", [True, False])
def test_a_transposed_table_is_called_so(tmp_path, named):
    rows = [
        [site] * named + list(map(str, row)) for site, row in zip(SITES, SESSION.data, strict=True)
    ]
    with pytest.raises(BciError, match="channels seem to be in rows"):
        table(tmp_path, "\n".join(map(",".join, rows)), sfreq=SFREQ)


def test_intact_files_are_not_called_damaged(tmp_path, monkeypatch):
    epochs = mne.make_fixed_length_epochs(make_raw(), preload=True, verbose="error")
    epochs.save(tmp_path / "a-epo.fif", verbose="error")
    epochs.export(tmp_path / "epochs.set", verbose="error")
    (tmp_path / "a.mat").write_bytes(b"MATLAB 5.0")
    (tmp_path / "a.nedf").write_bytes(b"<nedf>".ljust(10_240, b"\0"))
    (tmp_path / "a.mff").mkdir()
    for package in ("mffpy", "defusedxml"):
        monkeypatch.setitem(sys.modules, package, None)
    causes = {
        "a-epo.fif": "holds epochs", "epochs.set": "holds epochs", "a.mat": "MATLAB arrays",
        "a.nedf": "pip install defusedxml", "a.mff": "pip install (mffpy|defusedxml)",
    }  # fmt: skip
    for name, cause in causes.items():
        assert is_path(str(tmp_path / name))
        with pytest.raises(BciError, match=cause) as refusal:
            open_recording(tmp_path / name)
        assert "damaged" not in str(refusal.value).replace(str(tmp_path), "")


@pytest.mark.parametrize(
    ("name", "start", "cause"),
    [
        ("a.toml", b"", "too large"),
        ("a.vhdr", b"", "too large"),
        ("a.csv", b"", "over 1 MB"),
        ("a.xdf", b"XDF:\4\0\0\0\4\1\0", "too large"),
        ("a.dat", b"BCI2000V= 1.1 HeaderLen= 99999999\r\n", "too large"),
    ],
)
def test_an_oversized_file_is_refused_unread(tmp_path, name, start, cause):
    with (tmp_path / name).open("wb") as file:
        file.write(start)
        file.truncate(2**27)

    def refuse():
        with pytest.raises(BciError, match=cause):
            (read_toml if name == "a.toml" else open_recording)(tmp_path / name)

    refuse()  # Imports are not what is measured.
    assert peak_memory(refuse) < 2**24


def peak_memory(work):
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def test_a_longer_gaze_stream_takes_no_more_memory(tmp_path):
    def peak(n):
        gaze = ("eyes", "Gaze", 0, np.linspace(0, 6, n), np.ones((n, 8)))
        path = save_xdf(tmp_path / "a.xdf", [("amp", "EEG", SFREQ, TIMES, SESSION.data.T), gaze])
        return peak_memory(lambda: list(open_recording(path).play()))

    peak(10)
    assert peak(20_000) < 1.2 * peak(2000)


def lab_recording(folder, eeg_stamps, marker_stamps, true=(1.2, 2.1, 4.3, 5.4), turns=True):
    streams = [
        ("amp", "EEG", SFREQ, eeg_stamps, SESSION.data.T[: len(eeg_stamps)]),
        ("task", "Markers", 0, marker_stamps, [[b"go"]] * len(true)),
    ]
    written = [TIMES, true] if turns else None
    return open_recording(save_xdf(folder / "a.xdf", streams, written=written))


def test_markers_on_another_clock_are_timed_by_their_arrival(tmp_path):
    true = np.array([1.2, 2.1, 4.3, 5.4])
    recording = lab_recording(tmp_path, 1.7e9 + TIMES, 1000 + true)
    assert [time for time, _ in marks(recording)] == pytest.approx(true, abs=0.3)
    assert "on another clock. They are timed by their arrival" in recording.warnings[-1]

    recording = lab_recording(tmp_path, 1.7e9 + TIMES, 1000 + true, turns=False)
    assert recording.markers == []
    assert "stamped 1,699,998,995 s from the EEG" in recording.warnings[-1]


@pytest.mark.parametrize("step", [-5, 30])
def test_a_step_of_the_eegs_clock_alone_is_taken_out(tmp_path, step):
    true = np.array([1.2, 2.1, 4.3, 5.4])
    recording = lab_recording(tmp_path, 500 + TIMES + step * (TIMES >= 3), 500 + true)
    np.testing.assert_allclose(times(recording), TIMES, atol=1e-6)
    assert [time for time, _ in marks(recording)] == true.tolist()
    assert f"stepped by {step:+.1f} s" in recording.warnings[-1]


def test_a_pause_that_the_markers_share_is_kept(tmp_path):
    recording = lab_recording(tmp_path, TIMES + 30 * (TIMES >= 3), [1.2, 2.1, 34.3, 35.4])
    assert recording.duration == pytest.approx(36)


def test_markers_that_go_on_while_the_eeg_drops_out_are_no_sign_of_a_step(tmp_path):
    stamps, cues = TIMES + 30 * (TIMES >= 3), [20, 25, 30, 34.3]
    streams = [("amp", "EEG", SFREQ, stamps, SESSION.data.T), ("task", "", 0, cues, [[b"go"]] * 4)]
    path = save_xdf(tmp_path / "a.xdf", streams, written=[stamps, cues])
    assert open_recording(path).duration == pytest.approx(36)


def test_of_two_marker_streams_with_one_name_one_is_read(tmp_path):
    twin = ("game", "Markers", 0, [501.1], [[b"twin"]])
    streams = [("amp", "EEG", SFREQ, 500 + TIMES, SESSION.data.T), *NEIGHBOUR, twin]
    path = save_xdf(tmp_path / "a.xdf", streams)
    recording = open_recording(path)
    assert {marker.text for marker in recording.markers} == {"9"}
    assert "Two marker streams are called 'game'" in recording.warnings[-1]
    assert marks(open_recording(path, SourceOptions(markers=["3"]))) == [(1.1, "twin")]
