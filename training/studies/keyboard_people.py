"""People for the keyboard's typist. Each makes signal as one who wants a certain key would.

`show` says what reaches the screen now, and `read` gives the signal that follows. The signal is
real EEG, rearranged: what is measured with it is simulated, and is no live rate.
"""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.signal import butter, sosfiltfilt

from bci_server.pipeline.data import Array, Layout
from bci_server.recordings import Recording

RESPONSE = 0.8  # Seconds.
GAPS = (0.19, 0.38, 0.57, 0.76, 0.95, 1.32, 2.0)
"""Seconds since the last target: the upper ends of the bins in which the response is measured."""
USUAL_SIZES = (0.42, 0.56, 0.67, 0.8, 0.83, 0.91, 0.97)  # In each, the median of `p300_uam`.


def signal(recording: Recording) -> Array:
    return np.hstack([chunk.data for chunk in recording.chunks(60)]).astype(float)


class Person:
    layout: Layout

    def show(self, answers: list[str]) -> None:
        """A prompt appears. These are its ways of answering that hold the wanted key."""

    def pause(self) -> None:
        """A key has been typed, and they read the text."""

    def read(self, n_samples: int) -> Array:
        raise NotImplementedError

    def until_press(self) -> float:
        """Seconds until they next press a button."""
        return np.inf

    def presses(self) -> bool:
        """Whether they press a button at this moment."""
        return False


class Flashed(Person):
    """A speller's recording with its target response regressed out, to be put back on demand.

    What any flash evokes is moved in the same way. The rest plays round and round.
    """

    def __init__(self, recordings: list[Recording]) -> None:
        self.layout = recordings[0].layout
        sfreq = self.layout.sfreq
        data, flashes, targets, at = [signal(each) for each in recordings], [], [], 0
        for recording, part in zip(recordings, data, strict=True):
            times = [(at + round(m.time * sfreq), m.text) for m in recording.markers]
            flashes += [time for time, text in times if "target" in text]
            targets += [time for time, text in times if text.startswith("target")]
            at += part.shape[1]
        eeg, length = np.hstack(data), round(RESPONSE * sfreq)
        slow = sosfiltfilt(butter(2, 0.5, "high", fs=sfreq, output="sos"), eeg)

        def design(onsets: Array, sizes: Array | float = 1.0) -> sparse.csr_array:
            rows = np.minimum(np.add.outer(onsets, np.arange(length)), at - 1).ravel()
            values = np.broadcast_to(sizes, len(onsets)).repeat(length)
            columns = np.tile(np.arange(length), len(onsets))
            return sparse.csr_array((values, (rows, columns)), shape=(at, length))

        onsets = np.array(targets)
        bins = np.searchsorted(GAPS, np.diff(onsets, prepend=-at) / sfreq - 1 / sfreq)
        self.sizes = np.ones(len(GAPS) + 1)
        """The response's size in each bin of `GAPS` and beyond, against that of the last two."""
        for _ in range(3):  # The response's shape given its sizes, and its sizes given its shape.
            both = sparse.hstack([design(np.array(flashes)), design(onsets, self.sizes[bins])])
            gram = (both.T @ both).toarray()
            shapes = np.linalg.solve(gram + 0.1 * np.eye(len(gram)), both.T @ slow.T)
            seen, response = shapes[:length], shapes[length:]
            rest = slow.T - design(np.array(flashes)) @ seen
            white = np.linalg.pinv(np.cov(rest.T) + 0.05 * np.diag(rest.var(axis=0)))
            parts = [design(onsets[bins == each]) @ response for each in range(len(self.sizes))]
            products = [[np.vdot(a, b) for a in [*parts, rest]] for b in (p @ white for p in parts)]
            table = np.array(products)
            sizes = np.linalg.lstsq(table[:, :-1], table[:, -1])[0]
            full = sizes[bins[bins >= len(GAPS) - 1]].mean()
            self.sizes, response = sizes / full, response * full
        # Some displays never flashed a target twice so soon.
        unmeasured = np.setdiff1d(range(len(GAPS)), bins)
        self.sizes[unmeasured] = np.take(USUAL_SIZES, unmeasured)
        self._response, self._seen = response.T, seen.T
        explained = design(np.array(flashes)) @ seen + design(onsets, self.sizes[bins]) @ response
        # Only while it flashed: some sets' pauses are invented.
        busy = design(np.array(flashes)).sum(axis=1) > 0
        self._background = (eeg - explained.T)[:, busy]
        self._coming = np.zeros_like(self._response)
        self._now, self._last_target = 0, -at

    def show(self, answers: list[str]) -> None:
        self._coming += self._seen
        if answers:
            gap = (self._now - self._last_target - 1) / self.layout.sfreq
            self._coming += self.sizes[np.searchsorted(GAPS, gap)] * self._response
            self._last_target = self._now

    def read(self, n_samples: int) -> Array:
        coming = np.pad(self._coming, ((0, 0), (0, n_samples)))
        part = self._background.take(range(self._now, self._now + n_samples), 1, mode="wrap")
        self._coming, self._now = coming[:, n_samples:], self._now + n_samples
        return np.asarray(part + coming[:, :n_samples])


class Cued(Person):
    """Takes a second to find their key, and then gives one of their real trials of its class.

    While they look for the key or read, they give `rest`, or trials of any class if there is none.
    """

    FIND = 1.0

    def __init__(self, recordings: list[Recording], labels: dict[str, str], seed: int) -> None:
        self.layout, self._random = recordings[0].layout, np.random.default_rng(seed)
        sfreq, trials = self.layout.sfreq, defaultdict(list)
        for recording in recordings:
            # Without its drift, so that the joins are no steps.
            eeg = sosfiltfilt(butter(2, 2, "high", fs=sfreq, output="sos"), signal(recording))
            for marker in recording.markers:
                start, length = round(marker.time * sfreq), round(marker.duration * sfreq)
                if length and start + length <= eeg.shape[1]:
                    trials[labels.get(marker.text, marker.text)].append(eeg[:, start:][:, :length])
        trials.setdefault("rest", [trial for each in trials.values() for trial in each])
        self._trials = {name: self._shuffled(each) for name, each in trials.items()}
        self.pause()

    def show(self, answers: list[str]) -> None:
        self._task = answers[0] if answers else "rest"
        self._coming = next(self._trials["rest"])[:, -round(self.FIND * self.layout.sfreq) :]

    def pause(self) -> None:
        self.show([])

    def read(self, n_samples: int) -> Array:
        while self._coming.shape[1] < n_samples:
            self._coming = np.hstack([self._coming, next(self._trials[self._task])])
        part, self._coming = self._coming[:, :n_samples], self._coming[:, n_samples:]
        return part

    def _shuffled(self, trials: list[Array]) -> Iterator[Array]:
        while True:
            yield from (trials[index] for index in self._random.permutation(len(trials)))


class Presser(Person):
    """Presses a button 0.5 ± 0.2 s after their key is lit, and misses one time in ten."""

    def __init__(self, recording: Recording, seed: int) -> None:
        self.layout, self._random = recording.layout, np.random.default_rng(seed)
        self._background, self._now = signal(recording), 0
        self._due: list[float] = []

    def show(self, answers: list[str]) -> None:
        if answers and self._random.random() >= 0.1:
            self._due.append(self._now + self._random.normal(0.5, 0.2) * self.layout.sfreq)

    def read(self, n_samples: int) -> Array:
        self._now += n_samples
        return self._background.take(range(self._now - n_samples, self._now), 1, mode="wrap")

    def until_press(self) -> float:
        return max(min(self._due, default=np.inf) - self._now, 1) / self.layout.sfreq

    def presses(self) -> bool:
        before, self._due = self._due, [time for time in self._due if time > self._now]
        return len(self._due) < len(before)
