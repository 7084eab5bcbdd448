"""A relay that decodes nothing: one message a step, with the newest timestamp.

With `chunk` it pulls samples as they arrive. With `step` it blocks until the step is whole.
"""

import sys

import pylsl

from benchmarks.contenders.publisher import Publisher
from benchmarks.eeg import STEP


def relay(name: str, pull: str) -> None:
    inlet = pylsl.StreamInlet(pylsl.resolve_byprop("name", name)[0], as_numpy=True)
    step = round(STEP * inlet.info().nominal_srate())
    publisher = Publisher()
    while True:
        missing = step
        while missing:
            _, stamps = inlet.pull_chunk(1.0, missing, min_samples=1 if pull == "chunk" else None)
            missing -= len(stamps)
        publisher.publish(stamps[-1])


if __name__ == "__main__":
    relay(*sys.argv[1:])
