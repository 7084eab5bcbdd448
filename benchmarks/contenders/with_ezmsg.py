"""ezmsg, ezmsg-lsl and ezmsg-sigproc, in one process so that messages pass by reference."""

import socket
import sys
from itertools import pairwise

import ezmsg.core as ez
import pylsl
from ezmsg.lsl.inlet import LSLInfo, LSLInletSettings, LSLInletUnit
from ezmsg.sigproc.butterworthfilter import ButterworthFilter
from ezmsg.sigproc.slicer import Slicer
from ezmsg.sigproc.window import Window
from ezmsg.util.messages.axisarray import AxisArray

from benchmarks.contenders.riemann import Decoder
from benchmarks.eeg import BAND, MOTOR, ORDER, STEP, WINDOW


class Decode(ez.Unit):
    INPUT_SIGNAL = ez.InputStream(AxisArray)

    async def initialize(self) -> None:
        self._decoder = Decoder()

    @ez.subscriber(INPUT_SIGNAL)
    async def on_window(self, window: AxisArray) -> None:
        if window.data.size:
            self._decoder(window.data.T, window.axes["time"].value(len(window.data) - 1))


def serve(name: str) -> None:
    inlet = LSLInletSettings(
        LSLInfo(name=name), use_lsl_clock=True, processing_flags=pylsl.proc_clocksync
    )
    units = {
        "INLET": LSLInletUnit(inlet),
        "PICK": Slicer(selection=",".join(MOTOR), axis="ch"),
        "FILTER": ButterworthFilter(order=ORDER, cuton=BAND[0], cutoff=BAND[1], coef_type="sos"),
        "WINDOW": Window(window_dur=WINDOW, window_shift=STEP, zero_pad_until="none"),
        "DECODE": Decode(),
    }
    # A graph server of its own, in case the user has one running.
    with socket.create_server(("127.0.0.1", 0)) as free:
        address = free.getsockname()
    ez.run(
        components=units,
        connections=[(a.OUTPUT_SIGNAL, b.INPUT_SIGNAL) for a, b in pairwise(units.values())],
        graph_address=address,
        auto_start=True,
        force_single_process=True,
    )


if __name__ == "__main__":
    serve(sys.argv[1])
