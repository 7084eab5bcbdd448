"""Decode a headset that has no LSL bridge: python push.py [MODEL] [SERVER]"""

import sys
import time

import numpy as np

from bci_server.client import Client

SFREQ, CHANNELS = 250, ["Fz", "C3", "Cz", "C4", "Pz", "PO7", "Oz", "PO8"]


def read_headset():
    """Two seconds of noise, in place of your driver: microvolts, (n_channels, n_samples)."""
    rng = np.random.default_rng()
    for _ in range(50):
        time.sleep(10 / SFREQ)
        shared = rng.normal(scale=20, size=10)  # Unrelated channels would count as `unworn`.
        yield shared + rng.normal(scale=10, size=(len(CHANNELS), 10))


def main(model="motor-imagery", server="http://127.0.0.1:8000"):
    with Client(server) as client:
        source = {"type": "push", "sfreq": SFREQ, "channels": CHANNELS, "unit": "uV"}
        session = client.start(model, source)
        for samples in read_headset():
            client.push(session, samples)
        print(next(client.predictions(session)))
        client.stop(session)


if __name__ == "__main__":
    main(*sys.argv[1:])
