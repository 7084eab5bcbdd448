"""liblsl sleeps while its reader does, and no sample is the worse for it."""

import sys
import time

import numpy as np
import pylsl
import pytest

from bci_server.sources.lsl import inlet as inlet_module
from bci_server.sources.lsl.directory import look
from bci_server.sources.lsl.inlet import Inlet
from tests.servers import until
from tests.sources.outlets import listening, outlet, send, unique

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="The low-water mark needs Linux.")


def opened(name):
    found = until(lambda: [seen for seen in look() if seen.brief.name == name])
    inlet = Inlet(found[0])
    inlet.open()
    return inlet


@pytest.fixture
def asleep(monkeypatch):
    """Runs a function in place of an inlet's sleep."""

    def during(function):
        monkeypatch.setattr(inlet_module, "sleep", lambda seconds: function())

    return during


@pytest.mark.parametrize("form", ["int16", "float32", "double64"])
def test_samples_wait_in_the_kernel_until_enough_have_come(form, asleep):
    sender = outlet(name := unique(), form=form)
    inlet, neighbour = opened(name), opened(name)

    def meanwhile():
        send(sender, pylsl.local_clock(), 20)
        until(lambda: neighbour.queued == 20)
        time.sleep(0.1)
        assert inlet.queued == 0
        send(sender, pylsl.local_clock(), 80)
        until(lambda: inlet.queued > 20)

    asleep(meanwhile)
    inlet.sleep(1, wanted=100)
    assert inlet.pull(100, 30)[0][:, 0].tolist() == [*range(20), *range(80)]


def test_too_few_samples_come_when_the_sleep_ends(asleep):
    sender = outlet(name := unique())
    inlet = opened(name)
    asleep(lambda: (send(sender, pylsl.local_clock(), 20), time.sleep(0.1)))
    inlet.sleep(1, wanted=100)
    assert inlet.pull(20, 30)[0][:, 0].tolist() == list(range(20))


def test_a_source_lets_liblsl_sleep_until_its_window_is_due(asleep):
    sender, stamps = outlet(name := unique()), []
    with listening(name, senders=[sender]) as heard:
        asleep(lambda: stamps.extend(send(sender, pylsl.local_clock() - 0.4, 100)))

        def slept():
            heard.samples(heard.count + len(send(sender, pylsl.local_clock() - 0.04, 10)))
            heard.items += heard.source.read(100, 0.6)
            return stamps

        until(slept)
        heard.until(lambda heard: heard.times[-1] == stamps[-1])
    assert np.array_equal(heard.data[1, -100:], np.arange(100))


def test_dropping_an_inlet_still_disconnects():
    sender = outlet(name := unique())
    inlet = opened(name)
    send(sender, pylsl.local_clock(), 20)
    assert len(inlet.pull(20, 30)[1]) == 20
    assert sender.have_consumers()
    del inlet
    until(lambda: len(send(sender, pylsl.local_clock(), 1)) and not sender.have_consumers())
