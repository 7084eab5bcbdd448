"""EEG as a person doing a task would give it: brain, eyes, mains and amplifier."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy.signal import butter, sosfilt, zpk2sos

from bci_server.demo import head
from bci_server.pipeline.data import Array, Chunk, Layout, Marker
from bci_server.pipeline.electrodes.channels import canonical, position
from bci_server.pipeline.events import SwitchName

SFREQ = 250.0
CAP = (
    "Fp1", "Fp2", "F7", "F3", "Fz", "F4", "F8", "FC3", "FCz", "FC4", "T7", "C5", "C3", "C1", "Cz",
    "C2", "C4", "C6", "T8", "CP3", "CPz", "CP4", "P7", "P3", "Pz", "P4", "P8", "PO7", "PO3", "POz",
    "PO4", "PO8", "O1", "Oz", "O2",
)  # fmt: skip
REFERENCE = ("TP9", "TP10")

# Name: the sites that it lies under, its band in Hz, and its RMS in microvolts above them.
RHYTHMS = {
    "left mu": (("C3", "CP3"), (9.5, 13), 8.0),
    "right mu": (("C4", "CP4"), (9.5, 13), 8.0),
    "left beta": (("C3",), (19, 26), 4.0),
    "right beta": (("C4",), (19, 26), 4.0),
    "left alpha": (("O1", "PO3", "P3"), (9, 11.5), 7.0),
    "right alpha": (("O2", "PO4", "P4"), (9, 11.5), 7.0),
    "theta": (("Fz", "FCz"), (4.5, 7), 3.0),
    # Muscle lies outside the skull, but a patch beneath it makes much the same pattern.
    "left muscle": (("F7", "T7", "P7"), (30, 90), 2.0),
    "right muscle": (("F8", "T8", "P8"), (30, 90), 2.0),
}
# The waves that follow a flash: sites, latency and width in seconds, and peak in microvolts.
Wave = tuple[tuple[str, ...], float, float, float]
SEEN: list[Wave] = [(("O1", "O2"), 0.10, 0.02, 1.5), (("PO7", "PO8"), 0.16, 0.025, -1.5)]
ATTENDED: list[Wave] = [
    (("PO7", "PO8"), 0.19, 0.03, -8.0),
    (("Fz", "FCz", "Cz"), 0.23, 0.04, 6.0),
    (("CPz", "Pz"), 0.32, 0.06, 4.0),
    (("PO7", "PO8"), 0.41, 0.06, 6.0),
]
FLICKER = (3.2, 1.6, 0.6)  # Microvolts over the visual cortex, for each harmonic.
BACKGROUND, SENSOR, MAINS, BLINK = 9.0, 1.0, 2.0, 90.0  # Microvolts.
BLINKS_PER_SECOND = 0.15
GESTURE = 2.0  # Seconds that a deliberate blink or clench takes, with a pause after it.
DELIBERATE_BLINK, CLENCH = 180.0, 150.0  # Microvolts: the peak, and the RMS at the temples.
_PATCHES = 100
_SETTLE = 3.0  # Seconds of noise that fill the filters before the first sample.


@dataclass(frozen=True)
class Scene:
    """A stretch of time in which the person does one thing."""

    seconds: float
    marker: str | None = None
    gains: Mapping[str, float] = field(default_factory=dict)
    """Rhythms' amplitudes, as multiples of those at rest."""
    flicker: float | None = None
    """The rate of the light being watched, in Hz."""
    waves: Sequence[Wave] = ()
    """The response to whatever opens the scene."""
    lag: float = 0.0
    """Seconds by which that came before the scene."""
    cue_seconds: float | None = None
    """The marker's duration, if the scene is only the start of what it cues."""
    gesture: SwitchName | None = None
    """Made as the scene opens."""


class Person:
    """Wears `CAP`, and any more electrodes asked for, referenced to the mastoids."""

    def __init__(self, more_channels: Iterable[str] = (), seed: int | None = None) -> None:
        more = [canonical(name) for name in more_channels if position(name) is not None]
        self.layout = Layout("Simulated person", SFREQ, tuple(dict.fromkeys([*CAP, *more])))
        self._rng = rng = np.random.default_rng(seed)
        self._electrodes = head.sites([*self.layout.ch_names, *REFERENCE])
        n_channels = len(self.layout.ch_names)

        background = self._referenced(head.lead_field(self._electrodes, head.cortex(_PATCHES)))
        self._background_mix = background * BACKGROUND / np.linalg.norm(background, axis=1).mean()
        self._background = _Noise(_pink(), _PATCHES, rng)
        self._rhythm_mix = np.column_stack(
            [self._under(at) * rms for at, _, rms in RHYTHMS.values()]
        )
        self._rhythms = [
            _Noise(butter(2, band, "bandpass", fs=SFREQ, output="sos"), 1, rng)
            for _, band, _ in RHYTHMS.values()
        ]
        self._patterns = {at: self._under(at) for at, *_ in (*SEEN, *ATTENDED)}
        self._visual = self._under(("Oz", "O1", "O2", "POz"))
        self._eyes = self._referenced(head.eyes(self._electrodes))
        self._mains = MAINS * rng.uniform(0.3, 1, n_channels)
        self._offsets = rng.normal(0, 20, (n_channels, 1))
        self._gains = np.ones((len(RHYTHMS), 1))
        self._flicker: tuple[float | None, float] = (None, 0.0)
        """The rate being watched, and since when."""
        self._lingering = np.zeros((n_channels, round(GESTURE * SFREQ)))
        """What earlier flashes, blinks and gestures will add to the next seconds."""
        self._busy = 0.0
        """Seconds left of a gesture, in which they don't blink by themselves."""

    def live(self, scenes: Iterable[Scene]) -> Iterator[Chunk | Marker]:
        """Each scene's marker and then its signal, timed from 0."""
        start = 0
        for scene in scenes:
            stop = start + round(scene.seconds * SFREQ)
            if scene.marker:
                yield Marker(start / SFREQ, scene.marker, scene.cue_seconds or scene.seconds)
            times = np.arange(start, stop) / SFREQ
            brain = self._ongoing(scene, times) + self._transients(scene, len(times))
            yield Chunk(brain + self._amplifier(times), times)
            start = stop

    def _ongoing(self, scene: Scene, times: Array) -> Array:
        # Rhythms take a few tenths of a second to wax and wane.
        wanted = np.array([[scene.gains.get(name, 1.0)] for name in RHYTHMS])
        gains = wanted + (self._gains - wanted) * np.exp((times[0] - times) / 0.25)
        self._gains = gains[:, -1:]
        rhythms = np.vstack([rhythm(len(times)) for rhythm in self._rhythms])
        signal: Array = self._background_mix @ self._background(len(times))
        signal += self._rhythm_mix @ (gains * rhythms)
        if scene.flicker != self._flicker[0]:
            self._flicker = (scene.flicker, times[0])
        if scene.flicker:
            phase = 2 * np.pi * scene.flicker * times
            wave = sum(size * np.sin(n * phase) for n, size in enumerate(FLICKER, 1))
            signal += np.outer(self._visual, wave * (1 - np.exp((self._flicker[1] - times) / 0.2)))
        return signal

    def _transients(self, scene: Scene, size: int) -> Array:
        signal = np.pad(self._lingering, ((0, 0), (0, size)))
        since = np.arange(signal.shape[1]) / SFREQ

        def add(pattern: Array, at: float, width: float, peak: float) -> None:
            signal[:] += np.outer(pattern, peak * np.exp(-0.5 * ((since - at) / width) ** 2))

        late = self._rng.normal(0, 0.04)  # No two responses take quite as long.
        for at, latency, width, peak in scene.waves:
            add(self._patterns[at], latency * (1 + late) - scene.lag, width, peak)
        if scene.gesture:
            signal += self._gesture(scene.gesture, since)
            self._busy = GESTURE
        blinks = 0 if self._busy > 0 else self._rng.poisson(BLINKS_PER_SECOND * scene.seconds)
        self._busy -= scene.seconds
        for onset in self._rng.uniform(0, scene.seconds, blinks):
            add(self._eyes, onset + 0.3, 0.07, BLINK * self._rng.uniform(0.7, 1.3))
        self._lingering = signal[:, size:]
        return signal[:, :size]

    def _gesture(self, name: SwitchName, since: Array) -> Array:
        seconds = {"blink": 0.15, "long_blink": 0.9, "clench": 0.6}[name]
        held = (np.tanh((since - 0.15) / 0.04) - np.tanh((since - 0.15 - seconds) / 0.06)) / 2
        if name != "clench":
            return np.outer(self._eyes, DELIBERATE_BLINK * held)
        # The jaw's muscles lie under the temples, and show all over the scalp.
        sides = np.maximum(0, self._electrodes[: len(self._eyes), :1] * [-1, 1])
        muscles = self._rng.standard_normal((2, len(since)))
        return np.asarray(CLENCH * (0.2 + 0.8 * sides**2) @ muscles * held)

    def _amplifier(self, times: Array) -> Array:
        hum = np.outer(self._mains, np.sin(2 * np.pi * 50 * times))
        return np.asarray(hum + self._offsets + self._rng.normal(0, SENSOR, hum.shape))

    def _under(self, sites: Sequence[str]) -> Array:
        """The scalp pattern of the cortex beneath some sites, with a peak of 1."""
        potentials = head.lead_field(self._electrodes, head.sites(sites)).sum(axis=1)
        pattern = self._referenced(potentials)
        return np.asarray(pattern / pattern.max())

    def _referenced(self, potentials: Array) -> Array:
        n = len(REFERENCE)
        return np.asarray(potentials[:-n] - potentials[-n:].mean(axis=0))


class _Noise:
    """Endless filtered noise of unit variance."""

    def __init__(self, sos: Array, n_sources: int, rng: np.random.Generator) -> None:
        self._sos, self._rng = sos, rng
        self._state = np.zeros((len(sos), n_sources, 2))
        settle = round(_SETTLE * SFREQ)
        self._gain = 1 / np.linalg.norm(sosfilt(sos, np.eye(1, settle)))
        self(settle)

    def __call__(self, size: int) -> Array:
        white = self._rng.standard_normal((self._state.shape[1], size))
        noise, self._state = sosfilt(self._sos, white, zi=self._state)
        return np.asarray(noise * self._gain)


def _pink() -> Array:
    """Power falling as 1/f^1.4, about as real EEG's does: each zero cancels a pole 70% along."""
    poles = 0.5 * 4.0 ** np.arange(4)
    zeros = poles * 4.0**0.7
    return np.asarray(zpk2sos(*(np.exp(-2 * np.pi * hz / SFREQ) for hz in (zeros, poles)), 1))
