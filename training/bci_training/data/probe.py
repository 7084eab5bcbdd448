"""A fixed, made-up recording that shows whether the pipeline still does what it did.

What comes out of it keys the cache, and tells when a model's scores have gone stale. So an edit
counts only if it changes the pipeline's behaviour.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.signal import lfilter

from bci_server.pipeline.data import Chunk, Layout, Marker
from bci_server.pipeline.model.spec import Preprocessing

_SECONDS = 40
_TRIAL, _FLASH = 6.0, 0.25  # Seconds between cues.


@dataclass(frozen=True)
class Probe:
    """Noise with an offset, mains, an artefact and an electrode that comes loose."""

    preprocessing: Preprocessing
    cues: Sequence[str]
    """Marker texts, which are given in turn."""
    taken_off: bool = False
    """Whether the headset also spends some seconds on a desk."""
    name = person = session = "probe"

    def play(self, cap: Sequence[str] = ()) -> tuple[Layout, Iterator[Chunk | Marker]]:
        channels = tuple(cap or self.preprocessing.channels)
        # Not the model's own rate, so that resampling is probed too.
        sfreq = max(250.0, round(1.25 * self.preprocessing.sfreq))
        times = np.arange(round(_SECONDS * sfreq)) / sfreq
        # NumPy promises that this generator's numbers never change.
        noise = np.random.RandomState(0).standard_normal((len(channels), len(times)))
        signal = lfilter([4], [1, -0.9], noise + noise[::-1] / 2)
        signal += 500 + 3 * np.sin(2 * np.pi * 50 * times)
        signal[-1, (times > 25) & (times < 25.2)] += 300
        signal[0, times > 33] = 0
        if self.taken_off:
            desk = (times > 14) & (times < 18)
            signal[:, desk] = np.clip(5000 * np.sin(2 * np.pi * 50 * times[desk]), -800, 800)
        # Short marker-locked windows are flashes, which come fast.
        pace = _FLASH if self.preprocessing.trigger and self.preprocessing.window < 2 else _TRIAL
        cues = [
            Marker(float(onset), self.cues[number % len(self.cues)], pace * 5 / 6)
            for number, onset in enumerate(np.arange(2, _SECONDS - _TRIAL, pace))
        ]
        for cue in cues:
            if rate := re.fullmatch(r"(\d+\.?\d*)Hz", cue.text):
                during = (times > cue.time) & (times < cue.time + _TRIAL - 1)
                flicker = during * np.sin(2 * np.pi * float(rate[1]) * times)
                signal += np.outer(np.linspace(0, 2, len(channels)), flicker)
        return Layout(self.name, sfreq, channels), iter([*cues, Chunk(signal, times)])
