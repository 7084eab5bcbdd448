import numpy as np
import pytest

from bci_server.pipeline.clock.envelope import lower_envelope
from bci_server.pipeline.clock.rate import slope_by_count
from tests.wireless import transmit


def test_the_envelope_finds_the_true_times_however_it_is_chunked():
    index, stamps = transmit(5000, 250, delay=0.1)
    whole = lower_envelope(stamps, index / 250)
    assert whole[1000:] == pytest.approx(0, abs=0.01)
    assert np.array_equal(lower_envelope(stamps[70:], index[70:] / 250, whole[69]), whole[70:])


@pytest.mark.parametrize("packet", [8, 120, 500])
def test_the_slope_is_not_misled_by_bursts_a_pause_or_a_poor_guess(packet):
    index, stamps = transmit(15_000, 250, packet, delay=0.05)
    stamps[6000:] += 3
    assert 1 / slope_by_count(index, stamps, 1 / 125).period == pytest.approx(250, rel=0.002)
    assert slope_by_count(index[:700], stamps[:700], 1 / 250) is None
