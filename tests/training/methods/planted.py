"""Windows of noise with a rhythm planted in them, as training data."""

import numpy as np

from bci_training.windows import TrainingData, Windows


def planted_data(spec, plant, n_people, n_trials, seed=0):
    """`plant(window, label, person, rng)` adds to one window of unit noise, in place."""
    rng = np.random.default_rng(seed)
    sessions = []
    for person in range(n_people):
        labels = rng.permutation(np.arange(n_trials) % len(spec.classes))
        data = rng.standard_normal((n_trials, *spec.preprocessing.shape), np.float32)
        for window, label in zip(data, labels, strict=True):
            plant(window, label, person, rng)
        texts = {"markers": "", "quality": "good", "people": f"{person:02}", "sessions": ""}
        sessions.append(
            Windows(
                data=data,
                labels=labels,
                trials=np.arange(n_trials),
                since_cue=np.zeros(n_trials),
                start=8.0 * np.arange(n_trials),
                present=np.ones((n_trials, data.shape[2]), np.float32),
                copies=np.full(n_trials, ""),
                **{name: np.full(n_trials, text) for name, text in texts.items()},
            )
        )
    return TrainingData(spec, sessions, seed)


def tone(frequency, preprocessing, rng):
    times = np.arange(preprocessing.n_samples) / preprocessing.sfreq
    return np.sin(2 * np.pi * (frequency * times + rng.random()))


def accuracy(fitted, data):
    rows = data.stack()
    return (fitted.scores({"windows": rows.data}).argmax(1) == rows.labels).mean()
