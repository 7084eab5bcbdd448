"""One signal and its markers, written in every format and variant that we can write.

Each form takes a folder and a `Session`, and returns the file and the options that it needs.
"""

from dataclasses import dataclass
from functools import partial

import edfio
import mne
import numpy as np
import pybv

from tests.recordings.helpers import SITES, save, save_xdf, xdf_footer

SFREQ, SECONDS = 160, 6
TIMES = np.arange(SFREQ * SECONDS) / SFREQ
FORMS = {}


@dataclass
class Session:
    data: np.ndarray
    """Whole microvolts, which every format holds exactly."""
    codes: dict[int, int]
    """By sample. Each is at a multiple of 0.1 s."""

    def line(self, held=4):
        levels = np.zeros(len(TIMES))
        for sample, code in self.codes.items():
            levels[sample : sample + held] = code
        return levels

    def events(self):
        return [(sample / SFREQ, code) for sample, code in sorted(self.codes.items())]


def form(**variants):
    def register(write):
        for name, arguments in (variants or {"": {}}).items():
            FORMS[f"{write.__name__} {name}".strip()] = partial(write, **arguments)
        return write

    return register


def edf_signals(session, labels=SITES, kind=edfio.EdfSignal):
    whole = (-32768, 32767)
    return [
        kind(
            row,
            SFREQ,
            label=label,
            physical_dimension="uV",
            physical_range=whole,
            digital_range=whole,
        )
        for label, row in zip(labels, session.data.astype(float), strict=True)
    ]


@form(
    plain={},
    doubles={"spell": "{}.0"},
    padded={"spell": " {} "},
    shared_reference={"labels": ["EEG C3-Pz", "EEG Cz-Pz", "EEG C4-Pz"]},
    bipolar={"labels": ["CP3-FC3", "CPz-FCz", "CP4-FC4"]},
    utf8_micro={"change": (b"uV      ", "\u00b5V     ".encode())},
    greek_mu={"change": (b"uV      ", "\u03bcV     ".encode())},
    latin1_micro={"change": (b"uV      ", b"\xb5V      ")},
    shift_jis_mu={"change": (b"uV      ", b"\x83\xcaV     ")},
    nul_padded_unit={"change": (b"uV      ", b"uV\0\0\0\0\0\0")},
    nul_padded_label={"change": (b"C3    ", b"C3\0\0\0\0")},
    emotiv_version={"change": (b"0       X", b"20160817X")},
    nihon_kohden={"unterminated": True},
    nihon_kohden_paused={"unterminated": True, "change": (b"EDF+C", b"EDF+D")},
)
def edf_annotations(
    folder, session, labels=SITES, spell="{}", change=(b"", b""), unterminated=False
):
    notes = [edfio.EdfAnnotation(time, None, spell.format(code)) for time, code in session.events()]
    content = edfio.Edf(edf_signals(session, labels), annotations=notes).to_bytes()
    head, records = content[:1280].replace(*change), np.frombuffer(content[1280:], np.uint8)
    for record in records.reshape(SECONDS, -1):
        signal, text = record[: 6 * SFREQ].tobytes(), record[6 * SFREQ :].tobytes()
        head += signal + (
            text.replace(b"\0", b"").ljust(len(text), b"\0") if unterminated else text
        )
    (folder / "a.edf").write_bytes(head)
    return folder / "a.edf", {}


@form(
    scaled={},
    coarse={"limits": (-20_000, 20_000)},
    named_marker={"label": "Marker"},
    slower={"rate": 40},
    faster={"rate": 640},
    sign_bit={"limits": (-32768, 32767), "idle": -256},
    annotated_too={"annotated": True},
    duplicate_sites={"duplicates": True},
)
def edf_trigger(
    folder,
    session,
    label="Trigger",
    limits=(0, 255),
    rate=SFREQ,
    idle=0,
    annotated=False,
    duplicates=False,
):
    line = session.line()[np.arange(rate * SECONDS) * SFREQ // rate] + idle
    trigger = edfio.EdfSignal(line, rate, label=label, physical_range=limits)
    notes = [edfio.EdfAnnotation(time, None, str(code)) for time, code in session.events()]
    extra = edf_signals(Session(-session.data, {}))[:1] * duplicates
    signals = [*edf_signals(session), *extra, trigger]
    edfio.Edf(signals, annotations=notes if annotated else None).write(folder / "a.edf")
    return folder / "a.edf", {}


@form(
    plain={},
    idle_high={"idle": 0x10FF00},
    sign_bit={"idle": -0x680000},
    named_edf={"name": "a.edf"},
)
def bdf_status(folder, session, idle=0x1C0000, name="a.bdf"):
    status = edfio.BdfSignal(
        session.line() + idle, SFREQ, label="Status", physical_range=(-(2**23), 2**23 - 1)
    )
    edfio.Bdf([*edf_signals(session, kind=edfio.BdfSignal), status]).write(folder / name)
    return folder / name, {}


@form(
    plain={},
    greek_mu={"unit": "\u03bcV".encode()},
    legacy_micro={"unit": b"\xb5V"},
    spelt={"unit": b"microV"},
    renamed={"stem": "new"},
)
def brainvision(folder, session, unit=b"uV", stem="a"):
    notes = [
        {"onset": sample, "description": str(code), "type": "Comment"}
        for sample, code in sorted(session.codes.items())
    ]
    pybv.write_brainvision(
        data=session.data * 1e-6, sfreq=SFREQ, ch_names=list(SITES), fname_base="a",
        folder_out=folder, events=notes or None, resolution=1,
    )  # fmt: skip
    header = folder / "a.vhdr"
    header.write_bytes(header.read_bytes().replace("\u00b5V".encode(), unit))
    for suffix in (".vhdr", ".vmrk", ".eeg"):
        (folder / f"a{suffix}").rename(folder / f"{stem}{suffix}")
    return folder / f"{stem}.vhdr", {}


@form(
    fif={"name": "a_raw.fif"},
    fif_stim={"name": "a_raw.fif", "stim": "stim"},
    fif_codes_as_volts={"name": "a_raw.fif", "stim": "eeg"},
    eeglab={"name": "a.set"},
)
def by_mne(folder, session, name, stim=None):
    line = session.line() * (1e-6 if stim == "eeg" else 1)
    rows = np.vstack([session.data * 1e-6, line])[: 4 if stim else 3]
    info = mne.create_info(
        [*SITES, "Trigger"][: len(rows)], SFREQ, ["eeg"] * 3 + [stim] * bool(stim)
    )
    raw = mne.io.RawArray(rows, info, verbose="error")
    if not stim:
        times, codes = zip(*session.events(), strict=True)
        raw.set_annotations(mne.Annotations(times, 0, [f"{code:.1f}" for code in codes]))
    return save(raw, folder / name), {}


@form(int16={}, float32={"kind": "float32", "gain": "0.0005mV"})
def bci2000(folder, session, kind="int16", gain="0.5"):
    rest = (
        "[ State Vector Definition ]\r\nRunning 1 0 0 0\r\nStimulusCode 8 0 0 1\r\n"
        "[ Parameter Definition ]\r\nSource int SamplingRate= 160Hz 256 1 %\r\n"
        f"Source list ChannelNames= 3 {' '.join(SITES)}\r\n"
        "Source floatlist SourceChOffset= 3 7 7 7\r\n"
        f"Source floatlist SourceChGain= {{ a b c }} {gain} {gain} {gain} // per step\r\n\r\n"
    )
    first = (
        "BCI2000V= 1.1 HeaderLen= {:5} SourceCh= 3 StatevectorLen= 2 DataFormat= " + f"{kind}\r\n"
    )
    samples = np.empty(len(TIMES), [("values", kind, 3), ("states", "<u2")])
    samples["values"], samples["states"] = 2 * session.data.T + 7, 2 * session.line() + 1
    header = first.format(len(first.format(0) + rest)) + rest
    (folder / "a.dat").write_bytes(header.encode() + samples.tobytes())
    return folder / "a.dat", {}


EVERY_QUARTER = 500 + np.arange(24) / 4
SENSORS = [
    ("eyes", "Gaze", 0, EVERY_QUARTER, np.ones((24, 2))),
    ("scene", "Position", 0, EVERY_QUARTER, np.ones((24, 1))),
    ("bci-commands", "Markers", 0, EVERY_QUARTER, [[b"left"]] * 24),
    ("bci-predictions", "Probabilities", 0, EVERY_QUARTER, np.ones((24, 2))),
]
NEIGHBOUR = [("game", "Markers", 0, EVERY_QUARTER, [[b"9"]] * 24)]


@form(
    text={},
    numbers={"spell": float},
    doubles_as_text={"spell": lambda code: b"%.1f\0" % code},
    declared_rate={"spell": float, "rate": 250},
    among_sensors={"others": SENSORS},
    own_stream={"name": "amp-markers", "others": SENSORS},
    named_stream={"others": NEIGHBOUR, "options": {"markers": ["task"]}},
    wrong_rate={"sfreq": 170},
    corrected_rate={"sfreq": 200, "options": {"sfreq": SFREQ}},
    no_rate={"sfreq": 0, "options": {"sfreq": SFREQ}},
    cut_footer={"tail": xdf_footer()[:-9]},
)
def xdf_markers(
    folder, session, spell=lambda code: b"%d" % code, name="task", rate=0, sfreq=SFREQ,
    others=(), options=None, tail=b"",
):  # fmt: skip
    times, codes = zip(*session.events(), strict=True)
    streams = [
        ("amp", "EEG", sfreq, 500 + TIMES, session.data.T),
        (name, "Markers", rate, 500 + np.array(times), [[spell(code)] for code in codes]),
    ]
    path = save_xdf(folder / "a.xdf", [*streams, *others])
    path.write_bytes(path.read_bytes() + tail)
    return path, options or {}


@form(biosemi={"idle": -0x680000}, idle_high={"idle": 0xF0 << 8})
def xdf_trigger(folder, session, idle):
    samples = np.vstack([session.line() + idle, session.data]).T
    streams = [("amp", "EEG", SFREQ, 500 + TIMES, samples)]
    return save_xdf(folder / "a.xdf", streams, labels=("Trig1", *SITES)), {}


def clock_time(time):
    return f"2024-01-01 {'23:59:' if time < 3 else '00:00:'}{(time + 57) % 60:06.3f}"


# A title, a header, a row, and the options. In a row, {0} is the EEG and {1} the code.
TABLES = {
    "plain": ("", "C3,Cz,C4,Marker", "{0},{1}", {"sfreq": SFREQ}),
    "rate in brackets": ("Sampling rate (Hz): 160\n", "C3,Cz,C4,Trigger", "{0},{1}.0", {}),
    "rate in a cell": ("# Sample_Frequency_(Hz) =,160\n", "C3,Cz,C4,Event", "{0},{blank}", {}),
    "rate in kHz": ("fs = 0.16 kHz\n", "C3,Cz,C4,Class", "{0},{1}", {}),
    "milliseconds": ("", "Time,C3,Cz,C4,Marker", "{ms},{0},{1}", {}),
    "row of units": ("", "t,C3,Cz,C4,Marker\ns,\u00b5V,\u00b5V,\u00b5V,", "{t},{0},{1}", {}),
    "R": ("", '"C3","Cz","C4","Marker"', '"{n}",{0},{1}', {"sfreq": SFREQ}),
    "muse-lsl": ("", "timestamps,C3,Cz,C4,Right AUX,Marker0", "{unix:.3f},{0},0,{1}", {}),
    "EmotivPRO": (
        "title:a, headset type:EPOC, sampling rate:eeg_160;mot_32, samples:960, version:2.0\n",
        "Timestamp,EEG.Counter,EEG.C3,EEG.Cz,EEG.C4,MarkerIndex,MarkerValueInt,CQ.C3,POW.C3.Theta",
        "{unix},{n},{0},{n},{blank},4,",
        {},
    ),
    "Mind Monitor": (
        "",
        "TimeStamp,Alpha_C3,RAW_C3,RAW_Cz,RAW_C4,HeadBandOn,Elements",
        "{element}{clock},0.5,{0},1",
        {},
    ),
    "OpenViBE": (
        "",
        "Time:160Hz,Epoch,C3,Cz,C4,Event Id,Event Date,Event Duration",
        "{t},0,{0},{stimulation}",
        {},
    ),
    "OpenBCI 4": (
        "%OpenBCI Raw EEG Data\n%Number of channels = 3\n%Sample Rate = 160.0 Hz",
        "",
        "{n},{0},0,0,{1},10:00:00.000,157787280000",
        {"channels": ["-", *SITES, "-", "-", "Trigger", "-", "-"]},
    ),
    "OpenBCI 6": (
        "%OpenBCI Raw EXG Data\n%Sample Rate = 160 Hz\n",
        "Sample Index,EXG Channel 0,EXG Channel 1,EXG Channel 2,Other,Timestamp,Marker Channel",
        "{n},{0},192,{burst},{1}",
        {"channels": SITES},
    ),
    "BrainFlow": ("", "", "{n},{0},0,0,0,{unix:.6f},{1}.000000", {"channels": SITES}),
}


@form(
    **{name: {"layout": name} for name in TABLES},
    legacy={"layout": "row of units", "encoding": "cp1252"},
    tabs={"layout": "BrainFlow", "delimiter": "\t"},
    spaces={"layout": "R", "delimiter": " "},
)
def table(folder, session, layout, encoding="utf-8", delimiter=","):
    title, header, row, options = TABLES[layout]
    lines = [title + header]
    for n, (time, values) in enumerate(zip(TIMES, session.data.T, strict=True)):
        code = session.codes.get(n, 0)
        element = f"/Marker/{code}" if code else "/muse/elements/blink" * (n % 200 == 0)
        fields = {
            "n": n + 1, "t": time, "ms": 1000 * time, "unix": 1.7e9 + time, "blank": code or "",
            "clock": clock_time(time), "burst": 1.7e9 + time // 0.48 * 0.48,
            "element": element and f"{clock_time(time)},,,,,,{element}\n",
            "stimulation": f"{code}:{code},{time}:{time},0:0" if code else ",,",
        }  # fmt: skip
        lines.append(row.format(",".join(map(str, values)), code, **fields))
    (folder / "a.csv").write_text("\n".join(lines).replace(",", delimiter), encoding)
    return folder / "a.csv", options
