"""Timeflux and timeflux-dsp, as one graph so that nothing passes through ZeroMQ."""

import sys
from itertools import pairwise

import pylsl
from timeflux.core.logging import init_listener
from timeflux.core.manager import Manager
from timeflux.core.node import Node

from benchmarks.eeg import BAND, MOTOR, ORDER, STEP, WINDOW

RATE = 100  # A graph polls. This is once a chunk: faster trades CPU for latency.

# Timeflux imports two names that pylsl has dropped, and receives without calling either.
pylsl.resolve_stream, pylsl.pylsl = None, pylsl


class Decode(Node):
    def __init__(self) -> None:
        # Here, so that Timeflux's parent process isn't charged for it too.
        from benchmarks.contenders.riemann import Decoder

        self._decoder = Decoder()

    def update(self) -> None:
        for _, _, port in self.iterate("i_*"):
            if port.ready():
                self._decoder(port.data.to_numpy().T, port.data.index[-1].timestamp())


def serve(name: str) -> None:
    nodes = {
        # Without clocksync the stamps stay on LSL's clock, still corrected.
        "Receive": ("timeflux.nodes.lsl", {"value": name, "clocksync": False}),
        "LocQuery": ("timeflux.nodes.query", {"key": MOTOR}),
        "IIRFilter": ("timeflux_dsp.nodes.filters", {"frequencies": [*BAND], "order": ORDER}),
        "Slide": ("timeflux.nodes.window", {"length": WINDOW, "step": STEP}),
        "Decode": ("benchmarks.contenders.with_timeflux", {}),
    }
    edges = [*pairwise(list(nodes)[:-1]), ("Slide:*", "Decode")]
    graph = {
        "id": "decoder",
        "rate": RATE,
        "nodes": [
            {"id": node, "class": node, "module": module, "params": params}
            for node, (module, params) in nodes.items()
        ],
        "edges": [{"source": source, "target": target} for source, target in edges],
    }
    init_listener()
    Manager({"graphs": [graph]}).run()


if __name__ == "__main__":
    serve(sys.argv[1])
