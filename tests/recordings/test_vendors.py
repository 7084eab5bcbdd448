"""Nihon Kohden's, Brain Products' and g.tec's files, and BIDS's tables."""

import struct

import edfio
import mne
import numpy as np
import pytest

from bci_server.errors import BciError
from bci_server.recordings import open_recording
from bci_server.sources.base import SourceOptions
from tests.recordings.helpers import SITES, make_raw, marks, samples, save, times

COUNTS = np.random.default_rng(0).integers(-500, 500, (3, 6000))
CUES = [(4.2, "2"), (22.5, "1")]


def put(content, at, part):
    content += bytes(max(0, at + len(part) - len(content)))
    content[at : at + len(part)] = part


def nihon_kohden(folder, cuts=(), extended=False, cues=CUES, encoding="ascii", spell=str.upper):
    """Electrodes 4, 5 and 17 at 200 Hz, on a system that has the right side first."""
    version = b"EEG-1200A V01.00" if extended else b"EEG-1100C V01.00"
    head = version.ljust(0x81, b"\0") + version + struct.pack("<BI", 1, 0x400)
    eeg, runs = bytearray(head.ljust(0x17FE, b"\0")), np.split(COUNTS, cuts, axis=1)
    put(eeg, 0x411, bytes([len(runs)]))
    if extended:
        put(eeg, 0x3EE, struct.pack("<I", 0x1000))
        put(eeg, 0x1000 + 17, struct.pack("<BI", 1, 0x1100))
        put(eeg, 0x1100 + 18, struct.pack("<HI", len(runs), len(eeg)))
    for number, run in enumerate(runs):
        tenths = run.shape[1] // 20
        if extended:
            eeg += struct.pack("<40sIQ16xI", b"\1TIME", 200, tenths, 3)
        else:
            put(eeg, 0x412 + 20 * number, struct.pack("<I", len(eeg)))
            eeg += struct.pack("<26sHI6xB", b"\1TIME", 0xC000 + 200, tenths, 3)
        eeg += struct.pack("<H8xH8xH8x", 4, 5, 17)
        eeg += np.vstack([run + 32768, 0 * run[0]]).T.astype("<u2").tobytes()

    log, entries, more = bytearray(head), b"", b""
    for time, text in cues:
        text = text.encode(encoding)
        entries += struct.pack("20s25s", text[:20], b"%06d" % time)
        more += struct.pack("20s25s", text[20:], b"%010d" % round(time % 1 * 1e6))
    put(log, 0x92 + 20 * 22, struct.pack("<I", 0x1000))
    for at, block in ((0x400, entries), (0x1000, more)):
        put(log, at, struct.pack("x17sBB", version, len(cues), 45) + block)
    names = b"[ELECTRODE]\r\n0004=C4\r\n0005=C3\r\n0017=Cz\r\n[SD_DEF]\r\n0004=0004,0000\r\n"
    for suffix, content in {".eeg": eeg, ".log": log, ".21e": names}.items():
        (folder / f"a{spell(suffix)}").write_bytes(content)
    return folder / f"a{spell('.eeg')}"


@pytest.mark.parametrize("spell", [str.upper, str.lower, str.title])
@pytest.mark.parametrize("extended", [False, True])
@pytest.mark.parametrize("cuts", [(), (1000, 4400)])
def test_nihon_kohden(tmp_path, spell, extended, cuts):
    recording = open_recording(nihon_kohden(tmp_path, cuts, extended, spell=spell))
    assert (recording.layout.ch_names, recording.warnings) == (("C4", "C3", "Cz"), [])
    np.testing.assert_allclose(samples(recording), COUNTS * 3200 / 32768, atol=1e-3)
    assert np.flatnonzero(np.diff(times(recording)) > 0.5).tolist() == [at - 1 for at in cuts]
    assert marks(recording) == [(4.2, "2"), (22.5 + len(cuts), "1")]


def test_a_paused_nihon_kohden_file_reads_as_mne_does_when_it_loads_it_whole(tmp_path):
    path = nihon_kohden(tmp_path, cuts=(1000, 4400))
    raw = mne.io.read_raw_nihon(path, preload=True, verbose="error")
    np.testing.assert_allclose(samples(open_recording(path)), raw.get_data() * 1e6, atol=1e-6)


def test_nihon_kohden_sides_are_never_assumed(tmp_path):
    path = nihon_kohden(tmp_path)
    path.with_suffix(".21E").unlink()
    with pytest.raises(BciError, match=r"'a\.21E'.*left or right.*all 3 channels with `channels`"):
        open_recording(path)
    with pytest.raises(BciError, match="none is called C3"):
        open_recording(path, SourceOptions(channels=["C3"]))
    assert open_recording(path, SourceOptions(channels=SITES)).layout.ch_names == SITES


@pytest.mark.parametrize(
    ("encoding", "texts"),
    [
        ("cp1252", ["rechte Hand fest drücken", "Füße"]),
        ("cp1252", ["yeux fermés", "début"]),
        ("cp932", ["右手", "左手"]),
        ("cp932", ["開眼", "閉眼"]),
        ("utf-8", ["右手をしっかり握る", "Füße"]),
    ],
)
def test_a_nihon_kohden_log_in_a_code_page(tmp_path, encoding, texts):
    cues = list(zip([4.2, 22.5], texts, strict=True))
    assert marks(open_recording(nihon_kohden(tmp_path, cues=cues, encoding=encoding))) == cues


@pytest.mark.parametrize(
    ("encoding", "texts"), [("cp1251", ["левая рука", "синяя рука"]), ("gbk", ["左手", "右手"])]
)
def test_a_log_in_another_code_page_keeps_its_markers_apart(tmp_path, encoding, texts):
    cues = [(1, texts[0]), (2, "7"), (3, texts[1])]
    found = dict(marks(open_recording(nihon_kohden(tmp_path, cues=cues, encoding=encoding))))
    assert (list(found), found[2], len(set(found.values()))) == ([1, 2, 3], "7", 3)


@pytest.mark.parametrize("extended", [False, True])
def test_a_cut_nihon_kohden_file(tmp_path, extended):
    path = nihon_kohden(tmp_path, extended=extended)
    path.write_bytes(path.read_bytes()[:-8])
    with pytest.raises(BciError, match="truncated"):
        open_recording(path)


def brainvision(folder, data, settings, names=SITES, newline="\r\n", spell=str.lower):
    channels = "".join(f"Ch{n}={name},,0.5,µV\n" for n, name in enumerate(names, 1))
    header = (
        "Brain Vision Data Exchange Header File Version 1.0\n[Common Infos]\nDataFile=a.eeg\n"
        f"MarkerFile=a.vmrk\nNumberOfChannels={len(names)}\nSamplingInterval=5000\n{settings}\n"
        f"[Channel Infos]\n{channels}[Comment]\nChannels\n#  Name\n[Comment]\nCh1=Oz,,9,V\n"
    )
    notes = "[Marker Infos]\nMk1=Stimulus,S  2,841,1,0\nMk2=Stimulus,S  1,4501,1,0\n"
    for suffix, text in {".vhdr": header, ".vmrk": notes}.items():
        (folder / spell(f"a{suffix}")).write_text(text.replace("\n", newline), "utf-8", newline="")
    (folder / spell("a.eeg")).write_bytes(data)
    return folder / spell("a.vhdr")


def assert_brainvision(path):
    recording = open_recording(path)
    assert (recording.layout.ch_names, recording.warnings) == (SITES, [])
    np.testing.assert_array_equal(samples(recording), COUNTS / 2)
    assert marks(recording) == [(4.2, "S  2"), (22.5, "S  1")]


@pytest.mark.parametrize(
    ("kind", "dtype"), [("INT_16", "i2"), ("INT_32", "i4"), ("IEEE_FLOAT_32", "f4")]
)
@pytest.mark.parametrize(("big", "order"), [("YES", ">"), ("NO", "<")])
@pytest.mark.parametrize(("layout", "axes"), [("MULTIPLEXED", "F"), ("VECTORIZED", "C")])
def test_brainvision_in_either_byte_order(tmp_path, kind, dtype, big, order, layout, axes):
    settings = (
        f"DataOrientation={layout}\n[Binary Infos]\nBinaryFormat={kind}\nUseBigEndianOrder={big}"
    )
    assert_brainvision(brainvision(tmp_path, COUNTS.astype(order + dtype).tobytes(axes), settings))


@pytest.mark.parametrize("vectorized", [False, True])
@pytest.mark.parametrize("point", ".,")
def test_brainvision_as_text(tmp_path, vectorized, point):
    rows = [" ".join(f"{n}{point}0" for n in row) for row in (COUNTS if vectorized else COUNTS.T)]
    text = "title\n" + "".join(f"name {row}\r\n" for row in rows)
    settings = (
        f"DataFormat=ASCII\nDataOrientation={'VECTORIZED' if vectorized else 'MULTIPLEXED'}\n"
        f"[ASCII Infos]\nDecimalSymbol={point}\nSkipLines=1\nSkipColumns=1"
    )
    assert_brainvision(brainvision(tmp_path, text.encode(), settings))


@pytest.mark.parametrize("form", [{"newline": "\r\r\n"}, {"newline": "\r"}, {"spell": str.upper}])
def test_brainvision_as_it_was_copied(tmp_path, form):
    assert_brainvision(brainvision(tmp_path, COUNTS.T.astype("<i2").tobytes(), "", **form))


def test_brainvision_with_duplicate_names(tmp_path):
    data = np.vstack([COUNTS, -COUNTS[:2]]).T.astype("<i2").tobytes()
    assert_brainvision(brainvision(tmp_path, data, "", names=(*SITES, "EOG", "EOG")))
    recording = open_recording(brainvision(tmp_path, data, "", names=(*SITES, "C3", "EOG")))
    assert "More than one channel is at C3" in recording.warnings[0]


@pytest.mark.parametrize("name", ["UnicornRecorder_04_03_2024.bdf", "renamed.bdf"])
def test_the_unicorn_recorders_bdf(tmp_path, name):
    labels = [f"EEG {n}" for n in range(1, 9)] + [f"{a} {b}" for a in ("ACC", "GYR") for b in "XYZ"]
    signal, counts = COUNTS[0, :250], np.r_[7:107, 117:267]
    others = {"BAT": 0 * counts + 90, "CNT": counts, "VALID": 0 * counts + 1, "DT": 0 * counts + 4}
    channels = dict.fromkeys(labels, signal) | others | {"Status": 2 * (counts == 207)}
    signals = [
        edfio.BdfSignal(
            values.astype(float),
            250,
            label=label,
            physical_dimension="?V" * label.startswith("EEG"),
            physical_range=(-(2**23), 2**23 - 1),
        )
        for label, values in channels.items()
    ]
    edfio.Bdf(signals, data_record_duration=0.004).write(tmp_path / name)
    recording = open_recording(tmp_path / name)
    assert recording.layout.ch_names == ("Fz", "C3", "Cz", "C4", "Pz", "PO7", "Oz", "PO8")
    np.testing.assert_array_equal(samples(recording), [signal] * 8)
    np.testing.assert_allclose(times(recording), (counts - 7) / 250)
    assert marks(recording) == [(0.8, "2")]


def bids(root, tables, suffix=".edf", raw=None):
    (folder := root / "sub-01/eeg").mkdir(parents=True)
    for name, text in tables.items():
        (folder / name).write_text(text.replace("|", "\t"), "utf-8-sig")
    return save(raw or make_raw(), folder / f"sub-01_task-a_run-1_eeg{suffix}")


@pytest.mark.parametrize("suffix", [".edf", ".vhdr", ".set"])
@pytest.mark.parametrize("name", ["sub-01_task-a_run-1_{}.tsv", "../../task-a_{}.tsv"])
def test_bids_tables_give_the_markers_and_the_bad_channels(tmp_path, suffix, name):
    tables = {
        name.format("events"): "onset|duration|trial_type\n2.5|4|feet\n\n7|n/a|rest\nn/a|1|rest\n",
        name.format("channels"): "name|type|status\nC3|EEG|n/a\nCz|EEG|bad\nC4|EEG\nFp1|VEOG|good",
        "sub-01_task-a_run-2_events.tsv": "onset|duration|trial_type\n1|1|other\n",
    }
    raw = make_raw(ch_names=(*SITES, "Fp1"))
    recording = open_recording(bids(tmp_path, tables, suffix, raw))
    assert recording.layout.ch_names == ("C3", "C4")
    np.testing.assert_allclose(samples(recording), raw.get_data(["C3", "C4"]) * 1e6, atol=0.01)
    found = [(marker.time, marker.text, marker.duration) for marker in recording.markers]
    assert found == [(2.5, "feet", 4), (7, "rest", 0)]


@pytest.mark.parametrize(
    ("table", "expected"),
    [
        ("onset|value\n1|2.0\n5|1\n", [(1, "2"), (6, "1")]),
        ("onset|trial_type|value\n1|cue|2\n5|cue|1\n", [(1, "cue/2"), (6, "cue/1")]),
        ("onset|trial_type|value\n1|a|2\n5|n/a|1\n", [(1, "a"), (6, "1")]),
        ("Onset;Duration;Trial Type\n1,5;NaN;2.0\n", [(1.5, "2")]),
        ("onset|duration\n", [(3, "own")]),
    ],
)
def test_bids_events_are_named_and_keep_their_samples_after_a_join(tmp_path, table, expected):
    raw = make_raw().set_annotations(mne.Annotations([3, 4], 0, ["own", "boundary"]))
    path = bids(tmp_path, {"sub-01_task-a_events.tsv": table}, raw=raw)
    assert marks(open_recording(path)) == expected


@pytest.mark.parametrize(
    ("table", "cause"),
    [("time|value\n1|2\n", "no column 'onset'"), ("onset|value\nsoon|2\n", "'soon' where")],
)
def test_a_bad_bids_table_is_named(tmp_path, table, cause):
    with pytest.raises(BciError, match=rf"events\.tsv' has {cause}"):
        open_recording(bids(tmp_path, {"sub-01_task-a_events.tsv": table}))


def test_bids_tables_outside_the_root_are_not_read(tmp_path):
    path = bids(tmp_path, {"../../task-a_events.tsv": "onset|value\n1|outside\n"})
    assert marks(open_recording(path, root=tmp_path / "sub-01")) == [(1, "left"), (6, "right")]
