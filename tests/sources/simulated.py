"""The simulated person, on real LSL."""

import threading
from contextlib import contextmanager
from itertools import repeat

from bci_server.demo.person import Person, Scene
from bci_server.replay.outlet import Replay


@contextmanager
def amplifier(name, device=None, scenes=None):
    person, stop = Person(seed=0), threading.Event()
    items = person.live(scenes or repeat(Scene(1)))
    with Replay(person.layout, device, name=name) as replay:
        sender = threading.Thread(target=replay.play, args=(items,), kwargs={"stop": stop})
        sender.start()
        try:
            yield
        finally:
            stop.set()
            sender.join()
