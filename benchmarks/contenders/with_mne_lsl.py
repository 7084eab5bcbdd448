"""mne-lsl and pyRiemann.

Acquisition is manual, at mne-lsl's default interval. Its background thread polls at the same
interval, and would add a second loop's wait and CPU.
"""

import sys
import time

from mne_lsl.stream import StreamLSL

from benchmarks.contenders.riemann import Decoder
from benchmarks.eeg import BAND, MOTOR, ORDER, STEP, WINDOW

POLL = 0.001


def serve(name: str) -> None:
    decoder = Decoder()
    stream = StreamLSL(bufsize=2 * WINDOW, name=name)
    stream.connect(acquisition_delay=None, processing_flags=["clocksync"], timeout=30)
    stream.pick(MOTOR)
    stream.filter(*BAND, iir_params={"order": ORDER, "ftype": "butter", "output": "sos"})
    step = round(STEP * stream.info["sfreq"])
    while True:
        stream.acquire()
        if stream.n_new_samples >= step:
            window, stamps = stream.get_data(WINDOW)
            decoder(window, stamps[-1])
        time.sleep(POLL)


if __name__ == "__main__":
    serve(sys.argv[1])
