"""What each vendor's LSL bridge sends, after its own source code and real recordings.

None of this uses the device profiles or `bci replay --device`, so that it can check them.
"""

from dataclasses import dataclass, field

import numpy as np

from tests.sources.outlets import eeg, marker_outlet, outlet

UNICORN = ("Fz", "C3", "Cz", "C4", "Pz", "PO7", "Oz", "PO8")
OLD = {"T7": "T3", "T8": "T4", "P7": "T5", "P8": "T6", "Fpz": "FPz"}


@dataclass
class Signal:
    """The truth that a bridge is to carry."""

    sites: tuple
    data: np.ndarray
    sfreq: float
    cues: list
    """(sample, code)"""

    def level(self, width=20):
        line = np.zeros(self.data.shape[1])
        for sample, code in self.cues:
            line[sample : sample + width] = code
        return line

    def changes(self):
        """-1, but for the new level at each change."""
        level = self.level()
        return np.where(np.diff(level, prepend=0) != 0, level, -1)

    def edges(self):
        return [(at, str(int(code))) for at, code in enumerate(self.changes()) if code >= 0]

    def steady(self, value):
        return np.full(self.data.shape[1], value)

    def counter(self):
        return np.arange(self.data.shape[1]) + 5417

    def offset(self, low, high):
        return self.data + np.linspace(low, high, len(self.data))[:, None]


@dataclass
class Rig:
    device: str
    sender: object
    rows: list
    block: int
    marker_sender: object = None
    marks: list = field(default_factory=list)
    """(sample, text) for the marker stream."""
    accuracy: int = 1
    """Samples within which this bridge lets a marker be placed."""
    text: str = "{}"
    bursts: bool = False
    options: dict = field(default_factory=dict)

    def send(self, start, sfreq):
        """Blocks are stamped on arrival, and LSL spaces the earlier samples by the nominal rate."""
        data, random = np.vstack(self.rows).T, np.random.default_rng(1)
        marks = list(self.marks)
        for first in range(0, len(data), self.block):
            block = data[first : first + self.block]
            last = first + len(block) - 1
            arrival = start + last / sfreq + random.uniform(0, 0.003)
            while marks and marks[0][0] <= last:
                sample, text = marks.pop(0)
                self.marker_sender.push_sample([text], arrival - (last - sample) / sfreq)
            if self.bursts:
                arrival += 0.025 * (random.random() < 0.05)
                self.sender.push_chunk(block, (arrival + 2e-5 * np.arange(len(block))).tolist())
            else:
                self.sender.push_chunk(block, arrival)


def extra(label, type=None, unit=""):
    return [{"label": label, "type": type or label, "unit": unit}]


def gusbamp(s, serial):
    id = f"UB-2015.{serial}"
    markers = marker_outlet("g.USBamp-Markers", f"{id}_markers")
    labels = [OLD.get(site, site) for site in s.sites]
    sender = outlet("g.USBamp", eeg(labels), s.sfreq, id=id, maker="g.Tec")
    return Rig("gusbamp", sender, [s.offset(-10_000, 2100)], 8, markers, s.edges())


def _old_gtec_app(s, device, model, id):
    markers = marker_outlet(f"{model}-1Markers", f"{id}_markers")
    sender = outlet("g.USBamp-1", eeg(s.sites), s.sfreq, id=id, maker="g.Tec")
    # Each block that a pulse touches reports it anew, at the block's own time.
    blocks = s.level()[: s.data.shape[1] // 16 * 16].reshape(-1, 16).max(axis=1)
    marks = [(16 * at + 15, str(int(code))) for at, code in enumerate(blocks) if code]
    return Rig(device, sender, [s.offset(-10_000, 2100)], 16, markers, marks, accuracy=16)


def gusbamp_old(s, serial):
    return _old_gtec_app(s, "gusbamp-old", "gUSBamp", f"gUSBamp_1_UB-2016.{serial}")


def ghiamp(s, serial):
    return _old_gtec_app(s, "ghiamp", "gHIamp", f"gHIamp_1_HA-2016.{serial}")


def _needaccess(s, device, name, channels, rows):
    return Rig(device, outlet(name, channels, s.sfreq, maker="g.Tec"), rows, 8)


def needaccess_chained(s, serial):
    own, digital = eeg(s.sites, "uV", impedance="3"), extra("Digital IOs", "DigitalIOs", "unknown")
    counter = extra("Counter", unit="mod(samples,1000000)")
    channels = own[:15] + counter + digital + own[15:] + digital
    rows = [s.data[:15], s.counter(), s.level(), s.data[15:], s.steady(0)]
    return _needaccess(s, "gneedaccess", f"UB-2017.{serial}", channels, rows)


def needaccess_hiamp(s, serial):
    channels = eeg(s.sites, "uV") + extra("Trigger", "digital", "16-bit mask")
    return _needaccess(s, "gneedaccess", f"HA-2017.{serial}", channels, [s.data, s.level()])


def nautilus(s, serial):
    channels = eeg(s.sites, "uV") + eeg(["ACC X", "ACC Y", "ACC Z"], "g", "Accelerometer")
    channels += extra("Counter", unit="samples")
    for label in ("Link Quality", "Battery Level", "Digital IOs", "Validation Indicator"):
        channels += extra(label, label.replace(" ", ""), "unknown")
    rows = [s.data, *map(s.steady, (0, 0, 1)), s.counter(), s.steady(98), s.steady(80)]
    rows += [s.level(), s.steady(1)]
    return _needaccess(s, "gnautilus", f"NB-2017.{serial}", channels, rows)


def unicorn(s, serial):
    sender = outlet(f"UN-2024.{serial}", 17, s.sfreq, type="Data")
    rows = [s.offset(93_000, 711_000), *map(s.steady, (0, 0, 1, 0, 0, 0, 93))]
    return Rig("unicorn", sender, [*rows, s.counter(), s.steady(1)], 4, bursts=True)


def unicorn_split(s, serial):
    sender = outlet(f"UN-2024.{serial}_EEG", 8, s.sfreq, id=f"UN-2024.{serial}")
    return Rig("unicorn", sender, [s.offset(93_000, 386_000)], 4, bursts=True)


def unicorn_recorder(s, serial):
    sender = outlet("UnicornRecorderLSLStream", 19, s.sfreq, type="Data", id=serial)
    rows = [s.offset(93_000, 386_000), *map(s.steady, (0, 0, 1, 0, 0, 0)), s.counter()]
    rows += [*map(s.steady, (93, 1, 4)), s.level()]
    return Rig("unicorn", sender, rows, 4, bursts=True)


def unicorn2lsl(s, serial):
    channels = eeg([f"eeg{n}" for n in range(1, 9)], "uV")
    channels += eeg([f"accel{axis}" for axis in "XYZ"], "g", "ACCEL")
    channels += eeg([f"gyro{axis}" for axis in "XYZ"], "deg/s", "GYRO")
    channels += extra("battery", "BATTERY") + extra("counter", "COUNTER")
    sender = outlet("Unicorn", channels, s.sfreq, id=serial, maker="Gtec")
    rows = [s.offset(93_000, 386_000), *map(s.steady, (0, 0, 1, 0, 0, 0, 93)), s.counter()]
    return Rig("unicorn", sender, rows, 4, bursts=True)


def gpype(s, serial):
    sender = outlet("gpype_lsl", len(s.sites), s.sfreq, id=serial, form="double64")
    return Rig("gpype", sender, [s.data], 4, options={"channels": s.sites})


def actichamp(s, serial, with_channel=True):
    markers = marker_outlet(f"actiCHampMarkers-{serial}", serial)
    channels, rows = eeg(s.sites) + eeg(["AUX_1"], type="AUX"), [s.data, s.steady(9e5)]
    if with_channel:
        channels += extra("Markers") + extra("SampleCounter")
        rows += [s.changes(), s.counter()]
    sender = outlet(f"actiCHamp-{serial}", channels, s.sfreq, id=serial, maker="Brain Products")
    marks = [(0, "0")] + [(at // 10 * 10 + 9, text) for at, text in s.edges()]
    return Rig("actichamp", sender, rows, 10, markers, marks, 1 if with_channel else 10)


def actichamp_as_shipped(s, serial):
    return actichamp(s, serial, with_channel=False)


def liveamp(s, serial, with_channel=True):
    name = f"LiveAmpSN-054207-{serial}"
    markers = marker_outlet(f"{name}-STETriggerIn", f"{name}_STETriggerIn")
    channels = eeg(s.sites) + eeg(["ACC_X", "ACC_Y", "ACC_Z"], "milliGs", "ACC")
    rows = [s.data, *map(s.steady, (0, 0, 1000))]
    if with_channel:
        channels += extra("SampleCounter")
        channels += eeg(["DeviceTrigger", "STETriggerIn"], "integer", "Trigger")
        channels += extra("STESync", "SyncPulse", "integer")
        rows += [s.counter(), s.steady(-1), s.changes(), s.counter() // 50 % 2]
    sender = outlet(name, channels, s.sfreq, maker="Brain Products")
    return Rig("liveamp", sender, rows, 10, markers, s.edges())


def liveamp_as_shipped(s, serial):
    return liveamp(s, serial, with_channel=False)


def brainamp(s, serial):
    # Real ones all share one name; tests that run side by side can't.
    name = f"BrainAmpSeries{serial}"
    markers = marker_outlet(f"{name}-Markers", "BrainAmpSeries_markers")
    channels = eeg(s.sites, scalingfactor="0.1") + extra("triggerStream", "AUX", "code")
    id = f"BrainAmpSeries_SR-{s.sfreq:f}"
    sender = outlet(name, channels, s.sfreq, id=id, maker="Brain Products")
    lossy = s.changes()
    lossy[s.cues[1][0]] = -1
    return Rig("brainamp", sender, [s.data, lossy], 16, markers, s.edges())


def rda(s, serial):
    id = f"RDA {serial}:51244"
    markers = marker_outlet("BrainVision RDA Markers", f"{id} Marker")
    channels = eeg([*s.sites, "VEOG", "ECG"]) + extra("MkIdx", "Marker", "Counts (decimal)")
    sender = outlet("BrainVision RDA", channels, s.sfreq, id=id, maker="Brain Products")
    index = s.steady(-1)
    index[[sample for sample, _ in s.cues]] = 17 + np.arange(len(s.cues))
    marks = [(sample, f"mk{index[sample]}=S{code:3}") for sample, code in s.cues]
    rows = [s.data, 9 * s.data[:2], index]
    return Rig("brainvision-rda", sender, rows, 4, markers, marks, text="S{:3}")


def nihon_kohden(s, serial):
    """No bridge is known; these are the labels of the vendor's EDF export, in another order."""
    labels = [f"EEG {OLD.get(site, site).upper()}-Ref" for site in s.sites[::-1]]
    channels = eeg([*labels, "POL E", "POL X1", "POL $A1", "POL DC01"], "uV")
    steps = np.round(s.data[::-1] / 0.0977) * 0.0977
    rows = [steps, s.data[:3], s.steady(12e6)]
    return Rig("nihon-kohden", outlet(f"ward{serial}", channels, s.sfreq), rows, 16)


def openbci(s, serial):
    sender = outlet(f"obci{serial}", len(s.sites), s.sfreq, id="openbcigui")
    return Rig("openbci", sender, [s.offset(0, 61_000)], 10, options={"channels": s.sites})


FULL_CAPS = [
    gusbamp, gusbamp_old, ghiamp, needaccess_chained, needaccess_hiamp, nautilus, gpype,
    actichamp, actichamp_as_shipped, liveamp, liveamp_as_shipped, brainamp, rda,
    nihon_kohden, openbci,
]  # fmt: skip
UNICORNS = [unicorn, unicorn_split, unicorn_recorder, unicorn2lsl]
WITHOUT_TRIGGERS = {gpype, nihon_kohden, openbci, unicorn, unicorn_split, unicorn2lsl}
